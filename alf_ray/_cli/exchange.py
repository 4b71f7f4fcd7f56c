"""Carries out `alf-ray qubo` and `alf-ray decode`, which hand a QUBO to another machine and read its samples."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from alf_ray._analysis.rows import as_json
from alf_ray._analysis.tables import escape_formulas
from alf_ray._api.fit.recipe import Recipe
from alf_ray._api.functions import to_qubo
from alf_ray._errors import InputError
from alf_ray._model.problem import Sense
from alf_ray._model.reductions.grids import Step
from alf_ray._model.reductions.integers import own_variables
from alf_ray._model.reductions.statement import with_repeats_numbered
from alf_ray._qubo.encoding import SlackMode, WeightsMode
from alf_ray._qubo.io import files
from alf_ray._qubo.io.qubo import Qubo, decode_file
from alf_ray._qubo.io.readings import ORDER_MEANINGS, Order
from alf_ray._store.manifest import write_atomically
from alf_ray._text import number, printable

_SOURCE_IN_WORDS = {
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
    slack: SlackMode | None
    weights: WeightsMode | None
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


def write_qubo(qubo: Qubo, output: Path, inputs: list[Path | None]) -> None:
    """Write the QUBO in the format that the output's suffix names, and describe it. No input is overwritten."""
    if any(output.resolve() == path.resolve() for path in inputs if path):
        raise InputError(f"{output}: --output would overwrite an input; name a new file for the QUBO")
    write_atomically(output, files.qubo_file_text(qubo, output).encode())

    bqm = qubo.bqm
    slack_bits = int(qubo._encoding.slack_bit_counts.sum())
    lines = [
        f"Wrote {output}, from {_SOURCE_IN_WORDS[qubo.source]}.",
        f"{bqm.num_variables:,} variables ({slack_bits:,} of them slack bits), {bqm.num_interactions:,} couplings.",
        *files.describe_coefficient_ranges(qubo),
        f"Schedule: {_schedule_text(qubo.schedule)}.",
    ]
    print(printable("\n  ".join(lines)))


def _schedule_text(schedule: dict[str, Any]) -> str:
    """Return as much of a QUBO's schedule as is known."""
    parts = []
    if "num_sweeps" in schedule:
        parts.append(f"{number(schedule['num_sweeps'])} sweeps")
    if "beta_range" in schedule:
        first_beta, last_beta = schedule["beta_range"]
        parts.append(f"β from {number(first_beta)} to {number(last_beta)}, geometric")
    return ", ".join(parts) or "left to the sampler"


def decoded_csv(qubo: Qubo, samples: Path, order: Order | None = None) -> str:
    """Return the samples as CSV, best first, with a column for each of the model's variables.

    The order of the columns that was assumed, and the number of feasible reads, go to stderr.
    """
    reads = decode_file(qubo, samples, order)
    _print_decoding_notes(reads)
    verdicts = pd.DataFrame(
        {
            "read": reads.index,
            "objective": list(reads.objective),
            "feasible": list(reads.feasible),
            "violated": [as_json(constraints) if constraints else None for constraints in reads.violated],
        }
    )
    # The variables' columns are numbered until the CSV is written, since a variable may be called "objective" too.
    names = [str(name) for name in own_variables(qubo._encoding.problem, labelled=False)]
    values = pd.DataFrame([list(solution.values()) for solution in reads.solution], columns=range(len(names)))
    headings = escape_formulas(pd.Series(with_repeats_numbered([*verdicts.columns, *names])))
    return verdicts.join(values).to_csv(index=False, header=list(headings), lineterminator="\n")


def _print_decoding_notes(reads: pd.DataFrame) -> None:
    """Say on stderr how the samples were read, and how good they are."""
    order = reads.attrs["order"]
    print(f"Order: {order} ({ORDER_MEANINGS[order]}).", file=sys.stderr)
    feasible_count = int(reads.feasible.sum())
    note = f"{feasible_count:,} of {len(reads):,} reads are feasible"
    if feasible_count:
        note += f"; the best has the objective {reads.objective.iloc[0]:.12g}"
    print(f"{note}.", file=sys.stderr)
