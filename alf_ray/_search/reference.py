"""f*, the optimum that reads are scored against, and where it comes from."""

import numpy as np

from alf_ray._annealing.sampler import DEFAULT_SWEEPS, Builtin
from alf_ray._errors import InputError
from alf_ray._formulation.encoding import encode
from alf_ray._problems.catalogue import identify
from alf_ray._problems.exact import prove_optimum
from alf_ray._problems.problem import Problem, rounding, sign
from alf_ray._scoring.point import Point, Request, Study
from alf_ray._search.auto import Auto
from alf_ray._search.strategy import Context

_SEARCH_FLIPS = 200_000  # attempted in one read of the bounded search


def known_optimum(problem: Problem, given: float | None) -> tuple[float, str] | None:
    if given is not None:
        return given, "given"
    if problem.stated_optimum is not None:
        return problem.stated_optimum, "instance file"
    if entry := identify(problem):
        return entry[1], "catalogue"
    return None


def search_optimum(problem: Problem) -> tuple[float | None, str]:
    """A proof by HiGHS if it comes quickly, else the best value that a seeded, slack-free `auto` meets."""
    value, source = prove_optimum(problem), "proved"
    if value is None:
        value, source = _best_found(problem), "best-found"
    return 0.0 if value is not None and abs(value) <= rounding(problem, 0.0) else value, source


def _best_found(problem: Problem) -> float | None:
    sweeps = min(DEFAULT_SWEEPS, max(50, _SEARCH_FLIPS // len(problem.variables)))
    auto, sampler = Auto(kind="auto"), Builtin()
    context = Context(encode(problem, "none"), sweeps, epsilon=0.01, reads=sampler.reads)
    history: list[Point] = []
    for step, [probe] in zip(range(auto.steps()), auto.plan({}, history, context), strict=False):
        request = Request(Study("", "", 0), "", 0, step, {}, probe.setting, sampler.reads)
        reads = sampler.evaluate(context.encoding, probe.setting, sampler.reads, step)
        history.append(Point(request, reads, lambda: context.encoding))
    values = [point.reads.best_value for point in history if point.reads.best_value is not None]
    return min(values, key=lambda value: sign(problem) * value, default=None)


def zero_optimum_advice(problem: Problem) -> str:
    """Why f* is probably 0, and what to do."""
    costs = [*(sign(problem) * problem.linear), *(sign(problem) * problem.quadratic.data)]
    other = "max" if problem.sense == "min" else "min"
    nothing = np.zeros(len(problem.variables))
    if any(costs) and min(costs) >= 0 and not problem.offset and not problem.violated(nothing).any():
        cause = (
            f"With sense {problem.sense}, selecting nothing is best, so the sense is probably wrong (a file that "
            f"states none is minimised). Try `--sense {other}`, or `sense: {other}` in a sweep file."
        )
    else:
        cause = "Adding a constant to the objective gives ε a scale."
    return (
        f"the optimum is 0, which has no relative error. {cause} "
        "Or, to count only exact hits as successes, state `optimum: 0` (--optimum 0)."
    )


def reference(problem: Problem, given: float | None) -> tuple[float, str]:
    """f* for scoring, which must exist and may be 0 only if the user says so."""
    value, source = known_optimum(problem, given) or search_optimum(problem)
    if value is None:
        raise InputError(
            f"{problem.name}: a short search met no feasible selection, so there is no optimum to score "
            "against. Check the constraints, or state an estimate with `optimum` (--optimum)."
        )
    if given is None and value == 0:
        raise InputError(f"{problem.name}: {zero_optimum_advice(problem)}")
    return value, source
