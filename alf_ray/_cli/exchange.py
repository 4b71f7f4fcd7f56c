"""What `alf-ray qubo` and `alf-ray decode` do."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from alf_ray._analysis.rows import as_json
from alf_ray._analysis.tables import as_text
from alf_ray._api.fit.recipe import Recipe
from alf_ray._api.functions import to_qubo
from alf_ray._errors import InputError
from alf_ray._model.problem import Sense
from alf_ray._model.reductions.grids import Step
from alf_ray._model.reductions.integers import own_variables
from alf_ray._model.reductions.statement import distinct
from alf_ray._qubo.encoding import Slack, Weights
from alf_ray._qubo.io import files
from alf_ray._qubo.io.qubo import Qubo, decode_file
from alf_ray._qubo.io.readings import MEANINGS, Order
from alf_ray._store.manifest import write_atomically
from alf_ray._text import number, printable

_SOURCES = {
    "exact": "the recipe's setting for this very model",
    "rule": "the recipe's rule",
    "given": "the given μ and λ",
}


@dataclass(frozen=True, kw_only=True)
class QuboOptions:
    """The options that say which QUBO is meant. Each is None if it was not given."""

    recipe: Path | None
    mu: float | None  # this and the next three make a setting, in place of a recipe
    lambda_: float | None
    slack: Slack | None
    weights: Weights | None
    machine: Any
    step: Step
    sense: Sense | None


def chosen_qubo(file: Path, options: QuboOptions) -> Qubo:
    """Return the model's QUBO, at the recipe's setting or at the given one."""
    if options.recipe:
        flags = {
            "--mu": options.mu,
            "--lambda": options.lambda_,
            "--slack": options.slack,
            "--weights": options.weights,
        }
        for flag, value in flags.items():
            if value is not None:
                raise InputError(f"{flag} does not go with --recipe, which has its own setting")
        return Recipe.load(options.recipe).qubo(file, sense=options.sense, machine=options.machine, step=options.step)
    if options.mu is None:
        raise InputError("give the setting: --recipe from `alf-ray fit --save-recipe`, or --mu")
    return to_qubo(
        file,
        options.mu,
        options.lambda_ or 0.0,
        sense=options.sense,
        slack=options.slack or "log",
        weights=options.weights or "equal",
        machine=options.machine,
        step=options.step,
    )


def write(qubo: Qubo, output: Path, inputs: list[Path | None]) -> None:
    if any(output.resolve() == path.resolve() for path in inputs if path):
        raise InputError(f"{output}: --output would overwrite an input; name a new file for the QUBO")
    write_atomically(output, files.text_of(qubo, output).encode())
    bits, schedule = int(qubo._encoding.bits.sum()), qubo.schedule
    parts = [f"{number(schedule['num_sweeps'])} sweeps"] if "num_sweeps" in schedule else []
    if "beta_range" in schedule:
        parts.append("β from {} to {}, geometric".format(*map(number, schedule["beta_range"])))
    size = (
        f"{qubo.bqm.num_variables:,} variables ({bits:,} of them slack bits), {qubo.bqm.num_interactions:,} couplings"
    )
    lines = [f"Wrote {output}, from {_SOURCES[qubo.source]}.", f"{size}.", *files.ranges(qubo)]
    print(printable("\n  ".join([*lines, f"Schedule: {', '.join(parts) or 'left to the sampler'}."])))


def decode(qubo: Qubo, samples: Path, order: Order | None = None) -> str:
    """CSV, best first, with a column for each of the model's variables."""
    reads, problem = decode_file(qubo, samples, order), qubo._encoding.problem
    names = list(map(str, own_variables(problem, labelled=False)))
    frame = pd.DataFrame([list(solution.values()) for solution in reads.solution], columns=range(len(names)))
    violated = [as_json(found) if found else None for found in reads.violated]
    front = pd.DataFrame(
        {
            "read": reads.index,
            "objective": list(reads.objective),
            "feasible": list(reads.feasible),
            "violated": violated,
        }
    )
    print(f"Order: {reads.attrs['order']} ({MEANINGS[reads.attrs['order']]}).", file=sys.stderr)
    best = f"; the best has the objective {reads.objective.iloc[0]:.12g}" if reads.feasible.any() else ""
    print(f"{int(reads.feasible.sum()):,} of {len(reads):,} reads are feasible{best}.", file=sys.stderr)
    heading = list(as_text(pd.Series(distinct([*front.columns, *names]))))
    return front.join(frame).to_csv(index=False, header=heading, lineterminator="\n")
