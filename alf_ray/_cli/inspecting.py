"""What `alf-ray inspect` does."""

import json
import sys
from typing import Any

from alf_ray._driver.progress import Reporter
from alf_ray._model.problem import Problem, original_of
from alf_ray._solver.optimum import known_optimum, search_optimum, zero_optimum_advice
from alf_ray._text import printable


def describe(problem: Problem, as_json: bool) -> None:
    with Reporter() as reporter:
        optimum, source, _ = known_optimum(problem, None) or search_optimum(problem, show=reporter.best)
    facts: dict[str, Any] = {
        "name": problem.name,
        "variables": len(problem.variables),
        "constraints": len(problem.constraints),
        "sense": problem.sense,
        "digest": problem.digest,
        "optimum": int(optimum) if optimum is not None and optimum % 1 == 0 else optimum,
        "optimum_source": None if optimum is None else source,
    }
    if problem.integers:
        facts |= {"variables": len(problem.integers), "bits": len(problem.variables)}
    if original := original_of(problem):
        facts |= {"constraints": original.constraints, "soft_constraints": len(original.penalties)}
        facts |= {"added_bits": len(problem.variables) - original.bits}
        facts |= {"added_rows": len(problem.constraints) - original.constraints, "on_a_grid": len(original.grids)}
    width = max(map(len, facts)) + 1
    lines = (f"{key:{width}}{'unknown' if value is None else value}" for key, value in facts.items())
    print(json.dumps(facts) if as_json else printable("\n".join(lines)))
    if optimum == 0:
        print(printable(f"Note: {zero_optimum_advice(problem)}"), file=sys.stderr)
