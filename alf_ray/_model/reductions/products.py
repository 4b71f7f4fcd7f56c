"""Lowering the degree: a product of two bits becomes a new bit, and the pair that most monomials share goes first."""

import heapq
from collections import defaultdict
from collections.abc import Collection
from itertools import combinations
from typing import NamedTuple

from alf_ray._model.reductions.polynomials import Monomial


class Lowered(NamedTuple):
    factors: list[Monomial]  # of each new bit
    linear: dict[Monomial, Monomial]  # what stands for each monomial
    quadratic: dict[Monomial, Monomial]


def lowered(linear: Collection[Monomial], quadratic: Collection[Monomial], bits: int) -> Lowered:
    """The monomials are to have these degrees. New bits are numbered from `bits` on."""
    left, degrees = [set(monomial) for monomial in (*linear, *quadratic)], [1] * len(linear) + [2] * len(quadratic)
    holders: dict[Monomial, set[int]] = defaultdict(set)
    pair: Monomial
    for index, monomial in enumerate((*linear, *quadratic)):
        for pair in combinations(monomial, 2):
            holders[pair].add(index)

    def rank(pair: Monomial) -> tuple[bool, int, Monomial]:
        return pair not in linear, -len(holders[pair]), pair  # a pair that needs a bit in any case costs nothing

    queue, factors = sorted(map(rank, holders)), list[Monomial]()
    while queue:
        *_, pair = queued = heapq.heappop(queue)
        if queued != rank(pair):
            if holders[pair]:
                heapq.heappush(queue, rank(pair))
            continue
        new, partners = bits + len(factors), set()
        factors.append(pair)
        for index in holders.pop(pair):
            left[index].difference_update(pair)
            for other in left[index]:
                for gone in pair:
                    holders[min(other, gone), max(other, gone)].discard(index)
                if len(left[index]) >= degrees[index]:
                    holders[other, new].add(index)
                    partners.add(other)
            left[index].add(new)
        for other in partners:
            heapq.heappush(queue, rank((other, new)))
    found = iter(tuple(sorted(monomial)) for monomial in left)
    return Lowered(factors, dict(zip(linear, found, strict=False)), dict(zip(quadratic, found, strict=True)))
