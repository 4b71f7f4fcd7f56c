"""The best value that the same method meets when it need not stay a QUBO: the stand-in for an unknown f*."""

import math
from dataclasses import replace
from functools import partial

from alf_ray._annealing.sampler import DEFAULT_SWEEPS, Builtin
from alf_ray._fitting.ground import Ground, ground_of
from alf_ray._fitting.method import Fitting, Terms
from alf_ray._interrupts import threads
from alf_ray._problems.problem import Problem, sign
from alf_ray._scoring.point import Point, Request, Study, derive_seed

_SEARCHES = 2  # a search clings to its first good solution, so two short ones find more than one long one
_POINTS, _FEWEST_POINTS, _READS = 90, 20, 64
_EPSILON = 0.02  # small enough to reward better solutions, and wide enough for many reads to count
# These keep a large model to about a minute: the terms that one read goes through, and the rows that a search judges.
_READ_TERMS, _JUDGED_ROWS = 12_000_000, 2_000_000


def best_found(problem: Problem) -> float | None:
    with threads(_SEARCHES) as pool:
        found = pool.map(partial(_search, ground_of(problem)), range(_SEARCHES))
        return min((value for values in found for value in values), key=lambda v: sign(problem) * v, default=None)


def sweeps_in_all(problem: Problem) -> int:
    """At most, over all reads."""
    return _SEARCHES * _READS * math.prod(_budget(problem))


def _budget(problem: Problem) -> tuple[int, int]:
    """The sweeps of a read, and the points of a search."""
    # An attempt costs about eight terms, and vector adds take the products two at a time.
    terms = 8 * len(problem.variables) + problem.matrix.nnz + problem.quadratic.nnz // 2
    sweeps = min(DEFAULT_SWEEPS, max(50, _READ_TERMS // terms))
    return sweeps, min(_POINTS, max(_FEWEST_POINTS, _JUDGED_ROWS // max(1, len(problem.constraints))))


def _search(ground: Ground, seed: int) -> list[float]:
    sweeps, points = _budget(ground.encoding.problem)
    limits = Terms(points, _READS, _EPSILON, seed, sweeps, free_sweeps=False, temperatures=True, hinge=True, qubo=False)
    seen: list[Point] = []
    for generation in Fitting(ground, limits, seen).generations():
        for ask in generation:
            setting = replace(ask.setting, by_label=False)  # f* must not depend on names
            reads = Builtin().evaluate(ground.encoding, setting, ask.reads, derive_seed(seed, len(seen)))
            request = Request(Study("", "", 0), "", 0, len(seen), {}, setting, ask.reads)
            seen.append(Point(request, reads, lambda: ground.encoding))
    return [point.reads.best_value for point in seen if point.reads.best_value is not None]
