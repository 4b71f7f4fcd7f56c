"""Lowers the degrees of a model over bits, until its constraints are linear and its objective is quadratic.

A *product bit* takes the place of a pair of bits in every monomial that has both. The pair that most monomials share
goes first, so that few product bits are needed.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import combinations
from typing import NamedTuple

from alf_ray._model.original import Link
from alf_ray._model.problem import check_size
from alf_ray._model.reductions.bit_model import BitModel
from alf_ray._model.reductions.polynomials import Monomial, Polynomial, check_expansion
from alf_ray._model.reductions.statement import Constraint

_Pair = tuple[int, int]  # two bits, the lower first


class _Plan(NamedTuple):
    """Which product bits a model gets, and what then takes the place of each monomial whose degree is too high."""

    pairs: list[_Pair]  # the factors of each product bit
    in_constraints: dict[Monomial, Monomial]
    in_objective: dict[Monomial, Monomial]


class _Priority(NamedTuple):
    """The pair with the least of these is replaced first."""

    is_avoidable: bool  # a pair that is itself a term of a constraint needs a bit in any case, and so costs nothing
    minus_monomial_count: int
    pair: _Pair


def lower_degrees(model: BitModel, where: str) -> list[Link]:
    """Give the model product bits, and the constraints that tie each to its factors. Return their links."""
    in_constraints: dict[Monomial, None] = {}  # a set that keeps its order
    for constraint in model.constraints:
        in_constraints |= dict.fromkeys(monomial for monomial in constraint.terms if len(monomial) > 1)
    in_objective = [monomial for monomial in model.objective if len(monomial) > 2]

    _check_before_planning(in_constraints, in_objective, model.bit_count, where)
    plan = _Planner(in_constraints, in_objective, first_new_bit=model.bit_count).plan()
    check_size(f"{where}, with {len(plan.pairs):,} product bits", model.bit_count + len(plan.pairs))

    model.objective = _with_replacements(model.objective, plan.in_objective)
    model.constraints = [
        constraint._replace(terms=_with_replacements(constraint.terms, plan.in_constraints))
        for constraint in model.constraints
    ]
    return [_add_product_bit(model, pair, f"product {number}") for number, pair in enumerate(plan.pairs, 1)]


def _check_before_planning(
    in_constraints: Collection[Monomial], in_objective: Collection[Monomial], bit_count: int, where: str
) -> None:
    """Refuse a model that is sure to be too large, since planning its product bits would take long."""
    if in_objective:
        least_count = sum(1 for monomial in in_constraints if len(monomial) == 2)
        check_size(f"{where}, with at least {least_count:,} product bits", bit_count + least_count)
    else:
        least_count = len(in_constraints)  # each needs a bit of its own
        check_size(f"{where}, with {least_count:,} product bits", bit_count + least_count)
    # The planner lists each monomial's pairs, of which there are about degree² / 2. Four count as one term.
    check_expansion(where, sum(len(monomial) ** 2 // 8 for monomial in (*in_constraints, *in_objective)))


def _with_replacements(terms: Polynomial, replacements: Mapping[Monomial, Monomial]) -> Polynomial:
    return {replacements.get(monomial, monomial): coefficient for monomial, coefficient in terms.items()}


def _add_product_bit(model: BitModel, pair: _Pair, name: str) -> Link:
    x, y = pair
    z = model.add_helper_bit("product")
    link = Link(bit=z, first_factor=x, second_factor=y, first_constraint=len(model.constraints))
    model.constraints += [
        Constraint(f"{name}:1", {(z,): 1, (x,): -1}, "<="),  # z ≤ x
        Constraint(f"{name}:2", {(z,): 1, (y,): -1}, "<="),  # z ≤ y
        Constraint(f"{name}:3", {(x,): 1, (y,): 1, (z,): -1, (): -1}, "<="),  # x + y − z ≤ 1
    ]
    return link


class _Planner:
    """Replaces pairs one at a time, until each monomial is down to its target degree."""

    def __init__(
        self, in_constraints: Collection[Monomial], in_objective: Collection[Monomial], first_new_bit: int
    ) -> None:
        self._in_constraints = in_constraints
        self._in_objective = in_objective
        self._first_new_bit = first_new_bit

        # A monomial is known by its index in these lists.
        monomials = [*in_constraints, *in_objective]
        self._factors = [set(monomial) for monomial in monomials]  # as they are after the replacements so far
        self._target_degrees = [1] * len(in_constraints) + [2] * len(in_objective)

        self._monomials_with: dict[_Pair, set[int]] = defaultdict(set)  # only those whose degree is still too high
        for index, monomial in enumerate(monomials):
            for pair in combinations(monomial, 2):
                self._monomials_with[pair].add(index)

    def plan(self) -> _Plan:
        pairs: list[_Pair] = []
        heap = sorted(map(self._priority, self._monomials_with))
        while heap:
            queued = heapq.heappop(heap)
            current = self._priority(queued.pair)
            if queued != current:  # the pair has lost monomials since it was queued
                if self._monomials_with[queued.pair]:
                    heapq.heappush(heap, current)
                continue
            new_bit = self._first_new_bit + len(pairs)
            pairs.append(queued.pair)
            for new_pair in self._replace(queued.pair, new_bit):
                heapq.heappush(heap, self._priority(new_pair))

        lowered = [tuple(sorted(factors)) for factors in self._factors]
        split = len(self._in_constraints)
        return _Plan(
            pairs,
            in_constraints=dict(zip(self._in_constraints, lowered[:split], strict=True)),
            in_objective=dict(zip(self._in_objective, lowered[split:], strict=True)),
        )

    def _priority(self, pair: _Pair) -> _Priority:
        is_avoidable = pair not in self._in_constraints
        return _Priority(is_avoidable, -len(self._monomials_with[pair]), pair)

    def _replace(self, pair: _Pair, new_bit: int) -> set[_Pair]:
        """Put a new bit in place of the pair, in each monomial that has it. Return the new bit's pairs."""
        monomials_with = self._monomials_with
        new_pairs = set()
        for index in monomials_with.pop(pair):
            others = self._factors[index].difference(pair)
            self._factors[index] = others | {new_bit}
            is_still_too_high = len(others) + 1 > self._target_degrees[index]
            for other in others:
                for replaced in pair:
                    monomials_with[min(other, replaced), max(other, replaced)].discard(index)
                if is_still_too_high:
                    monomials_with[other, new_bit].add(index)
                    new_pairs.add((other, new_bit))
        return new_pairs
