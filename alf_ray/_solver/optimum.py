"""Find f*, the optimum that reads are scored against, and check that it can serve for that.

In order of preference, f* is given by the user, stated in the model's file, listed in the catalogue, proved by HiGHS,
or the best value that a search finds.
"""

import math
from typing import NamedTuple

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem, objective_rounding, objective_sign
from alf_ray._model.readers.catalogue import find_in_catalogue
from alf_ray._solver.best_found import ShowProgress, best_found
from alf_ray._solver.proofs import PROOF_SECONDS, prove
from alf_ray._text import warn


class Optimum(NamedTuple):
    """The value of f*, and where it comes from."""

    value: float | None  # None if a search found no feasible solution
    source: str  # "given", "instance file", "catalogue", "proved" or "best-found"
    solution: str | None = None  # the bits of a solution with that value, packed, in hexadecimal


class OptimumLimits(NamedTuple):
    """The seconds allowed for the proof and for the search. A search that is cut short is not reproducible."""

    proof: float = PROOF_SECONDS
    search: float = math.inf


DEFAULT_LIMITS = OptimumLimits()


def known_optimum(problem: Problem, given: float | None) -> Optimum | None:
    """Return f* if the user, the model's file or the catalogue states it."""
    if given is not None:
        return Optimum(given, "given")
    if problem.stated_optimum is not None:
        return Optimum(problem.stated_optimum, "instance file")
    if entry := find_in_catalogue(problem):
        return Optimum(entry.optimum, "catalogue")
    return None


def search_optimum(
    problem: Problem, limits: OptimumLimits = DEFAULT_LIMITS, show: ShowProgress | None = None
) -> Optimum:
    """Return the optimum that HiGHS proves, if it does so in time, and else the best that a seeded search finds."""
    proof = prove(problem, limits.proof)
    if proof:
        x = proof.x
        source = "proved"
    else:
        x = best_found(problem, limits.search, show)
        source = "best-found"
    if x is None:
        return Optimum(None, source)

    value = float(problem.objective(x)[0])
    if abs(value) <= objective_rounding(problem, 0.0):  # so that an optimum of 0 is recognised as such
        value = 0.0
    return Optimum(value, source, solution=np.packbits(x > 0).tobytes().hex())


def checked_optimum(problem: Problem, optimum: Optimum, zero_is_fine: bool = False) -> Optimum:
    """Return the optimum if reads can be scored against it, and raise InputError if they cannot.

    An optimum of 0 has no relative error, and often comes from a wrong sense. It is accepted if the user gave it. With
    `zero_is_fine` it is also accepted, with a warning, unless the sense looks wrong.
    """
    if optimum.value is None:
        raise InputError(
            f"{problem.name}: the search met no feasible selection, so there is no optimum to score "
            "against. `alf-ray solve` names the constraints that break. Or state "
            "an estimate with `optimum` (--optimum)."
        )
    if optimum.value == 0 and optimum.source != "given":
        if not zero_is_fine or _is_selecting_nothing_best(problem):
            raise InputError(f"{problem.name}: {zero_optimum_advice(problem)}")
        warn(f"{problem.name}: the optimum is 0, which has no relative error, so only exact hits count as successes.")
    return optimum


def zero_optimum_advice(problem: Problem) -> str:
    """Return a message that says why f* is probably 0, and what to do about it."""
    if _is_selecting_nothing_best(problem):
        other = "max" if problem.sense == "min" else "min"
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


def _is_selecting_nothing_best(problem: Problem) -> bool:
    """Return whether x = 0 is feasible with objective 0, and every term of the objective can only make that worse."""
    costs = objective_sign(problem) * np.concatenate([problem.linear, problem.quadratic.data])
    zero_is_feasible = not problem.violated(np.zeros(len(problem.variables))).any()
    has_only_costs = costs.any() and costs.min() >= 0
    return bool(has_only_costs and not problem.offset and zero_is_feasible)
