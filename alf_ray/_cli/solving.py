"""Prints and saves the answer of `alf-ray solve`."""

import json
import sys
from pathlib import Path
from typing import Any

from alf_ray._api.solve import SolveAnswer
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import Interrupted
from alf_ray._store.manifest import write_atomically
from alf_ray._text import printable

_NAMED_VARIABLES = 30


def check_answer_path(output: Path | None, model: Path) -> None:
    """Refuse an output that is a folder or the model itself, before the search takes its time."""
    if output and (output.is_dir() or output.resolve() == model.resolve()):
        raise InputError(f"{output}: --output should name a new file for the answer, such as answer.json")


def report_answer(answer: SolveAnswer, output: Path | None, as_json: bool) -> None:
    """Print the answer, and save it to any output. Then raise an error if it is cut short or has no solution."""
    solved = answer.solved
    solution = None
    if solved.solution is not None:  # the keys of JSON are text, whatever the model's labels are
        solution = {str(label): value for label, value in solved.solution.items()}
    json_text = json.dumps(vars(solved) | {"solution": solution})

    if as_json:
        print(json_text)
    elif solution is not None:
        print(printable("\n".join(_summary_lines(answer, solution))))
    if output:
        write_atomically(output, json_text.encode() + b"\n")
        print(printable(f"The answer is in {output}."), file=sys.stderr)

    if solved.cut_short:
        raise Interrupted("Interrupted." if solution is not None else f"Interrupted. {answer.failure}")
    if solution is None:
        raise RunError(answer.failure)


def _summary_lines(answer: SolveAnswer, solution: dict[str, Any]) -> list[str]:
    """Return the objective, when it was found, and the first of the variables that are not 0."""
    solved = answer.solved
    status = "proved optimal" if solved.proved else "the best found, not proved optimal"
    if answer.on_grid:
        status += " on the grid"
    headline = f"{solved.instance}: objective {solved.objective:.12g} ({status})."
    if solved.cut_short:
        headline += " Cut short."

    nonzeros = [f"{name}={value}" for name, value in solution.items() if value]
    nonzeros_text = " ".join(nonzeros[:_NAMED_VARIABLES]) or "none"
    if len(nonzeros) > _NAMED_VARIABLES:
        nonzeros_text += f" and {len(nonzeros) - _NAMED_VARIABLES:,} more; --json has all"
    return [
        headline,
        f"  Found after {solved.seconds_to_best:.2f} s of {solved.seconds:.2f} s. It meets every constraint.",
        f"  Other than 0: {nonzeros_text}",
    ]
