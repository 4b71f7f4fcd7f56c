"""Carries out `alf-ray inspect`: prints a problem's size and its optimum."""

import json
import sys
from typing import Any

from alf_ray._driver.progress import ProgressReporter
from alf_ray._model.problem import Problem, original_of
from alf_ray._solver.optimum import Optimum, known_optimum, search_optimum, zero_optimum_advice
from alf_ray._text import printable


def print_description(problem: Problem, as_json: bool) -> None:
    """Print the facts about a problem. Its f* is searched for if it is not known."""
    with ProgressReporter() as reporter:
        optimum = known_optimum(problem, None) or search_optimum(problem, show=reporter.show_best_objective)
    facts = _facts(problem, optimum)
    if as_json:
        print(json.dumps(facts))
    else:
        width = max(len(name) for name in facts)
        for name, value in facts.items():
            text = "unknown" if value is None else value
            print(printable(f"{name:{width}} {text}"))
    if optimum.value == 0:
        print(printable(f"Note: {zero_optimum_advice(problem)}"), file=sys.stderr)


def _facts(problem: Problem, optimum: Optimum) -> dict[str, Any]:
    """Return the facts by name. The variables and constraints that they count are the model's own."""
    value = optimum.value
    if value is not None and value % 1 == 0:
        value = int(value)
    facts: dict[str, Any] = {
        "name": problem.name,
        "variables": len(problem.variables),
        "constraints": len(problem.constraints),
        "sense": problem.sense,
        "digest": problem.digest,
        "optimum": value,
        "optimum_source": None if value is None else optimum.source,
    }
    if problem.integers:  # its own variables are spelled in bits
        facts["variables"] = len(problem.integers)
        facts["bits"] = len(problem.variables)
    if original := original_of(problem):  # a reduction has added helper bits and constraints
        facts["constraints"] = original.hard_constraint_count
        facts["soft_constraints"] = len(original.penalties)
        facts["added_bits"] = len(problem.variables) - original.bit_count
        facts["added_rows"] = len(problem.constraints) - original.hard_constraint_count
        facts["on_a_grid"] = len(original.grids)
    return facts
