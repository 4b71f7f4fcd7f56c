"""What `alf-ray solve` prints and saves."""

import json
import sys
from pathlib import Path

from alf_ray._api.solve import Answer
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import Interrupted
from alf_ray._store.manifest import write_atomically
from alf_ray._text import printable

_SHOWN = 30  # variables


def check_output(output: Path | None, model: Path) -> None:
    if output and (output.is_dir() or output.resolve() == model.resolve()):
        raise InputError(f"{output}: --output should name a new file for the answer, such as answer.json")


def show(answer: Answer, output: Path | None, as_json: bool) -> None:
    solved = answer.solved
    solution = solved.solution and {str(label): value for label, value in solved.solution.items()}
    text = json.dumps(vars(solved) | {"solution": solution})
    if as_json:
        print(text)
    elif solution is not None:
        status = "proved optimal" if solved.proved else "the best found, not proved optimal"
        if answer.on_grid:
            status += " on the grid"
        head = f"{solved.instance}: objective {solved.objective:.12g} ({status})." + " Cut short." * solved.cut_short
        times = f"  Found after {solved.seconds_to_best:.2f} s of {solved.seconds:.2f} s. It meets every constraint."
        others = [f"{name}={value}" for name, value in solution.items() if value]
        more = f" and {len(others) - _SHOWN:,} more; --json has all" * (len(others) > _SHOWN)
        print(printable("\n".join([head, times, f"  Other than 0: {' '.join(others[:_SHOWN]) or 'none'}{more}"])))
    if output:
        write_atomically(output, text.encode() + b"\n")
        print(printable(f"The answer is in {output}."), file=sys.stderr)
    if solved.cut_short:
        raise Interrupted("Interrupted." if solution is not None else f"Interrupted. {answer.failure}")
    if solution is None:
        raise RunError(answer.failure)
