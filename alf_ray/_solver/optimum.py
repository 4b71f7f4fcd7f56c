"""f*, the optimum that reads are scored against, and where it comes from."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem, rounding, sign
from alf_ray._model.readers.catalogue import identify
from alf_ray._solver.best_found import best_found
from alf_ray._solver.proofs import PROOF_SECONDS, prove
from alf_ray._text import warn


class Optimum(NamedTuple):
    value: float | None  # None if a search met no feasible selection
    source: str
    solution: str | None = None  # its bits, packed, in hexadecimal


class Limits(NamedTuple):
    """In seconds. A search that is cut short is not reproducible."""

    proof: float = PROOF_SECONDS
    search: float = math.inf


USUAL_LIMITS = Limits()


def known_optimum(problem: Problem, given: float | None) -> Optimum | None:
    if given is not None:
        return Optimum(given, "given")
    if problem.stated_optimum is not None:
        return Optimum(problem.stated_optimum, "instance file")
    if entry := identify(problem):
        return Optimum(entry[1], "catalogue")
    return None


def search_optimum(
    problem: Problem, limits: Limits = USUAL_LIMITS, show: Callable[[float | None, float], None] | None = None
) -> Optimum:
    """A proof by HiGHS if it comes in time, else the best value that a seeded search meets."""
    proof = prove(problem, limits.proof)
    x, source = (proof.x, "proved") if proof else (best_found(problem, limits.search, show), "best-found")
    if x is None:
        return Optimum(None, source)
    value = float(problem.objective(x)[0])
    return Optimum(value * (abs(value) > rounding(problem, 0.0)) + 0.0, source, np.packbits(x > 0).tobytes().hex())


def zero_optimum_advice(problem: Problem) -> str:
    """Why f* is probably 0, and what to do."""
    other = "max" if problem.sense == "min" else "min"
    if _nothing_is_best(problem):
        cause = (
            f"With sense {problem.sense}, selecting nothing is best, so the sense is probably wrong (a file that "
            f"states none is minimised). Try `--sense {other}`, or `sense: {other}` in an experiment file."
        )
    else:
        cause = "Adding a constant to the objective gives ε a scale."
    return (
        f"the optimum is 0, which has no relative error. {cause} "
        "Or, to count only exact hits as successes, state `optimum: 0` (--optimum 0)."
    )


def _nothing_is_best(problem: Problem) -> bool:
    costs = sign(problem) * np.concatenate([problem.linear, problem.quadratic.data])
    allowed = not problem.violated(np.zeros(len(problem.variables))).any()
    return bool(costs.any() and costs.min() >= 0 and not problem.offset and allowed)


def reference(problem: Problem, found: Optimum, zero_is_fine: bool = False) -> Optimum:
    """f* for scoring, which must exist. It may be 0 if the user says so, or if that is fine and no slip."""
    value, source, _ = found
    if value is None:
        raise InputError(
            f"{problem.name}: the search met no feasible selection, so there is no optimum to score "
            "against. `alf-ray solve` names the constraints that break. Or state "
            "an estimate with `optimum` (--optimum)."
        )
    if source != "given" and value == 0:
        if not zero_is_fine or _nothing_is_best(problem):
            raise InputError(f"{problem.name}: {zero_optimum_advice(problem)}")
        warn(f"{problem.name}: the optimum is 0, which has no relative error, so only exact hits count as successes.")
    return found
