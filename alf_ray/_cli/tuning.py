"""Prints the result of `alf-ray tune`."""

import json

import numpy as np

from alf_ray._analysis.rows import range_text
from alf_ray._api.tune import Tuned
from alf_ray._cli.terminal import print_lines, print_table
from alf_ray._text import number

# The most of each that are listed by name. `--json` has all.
_NAMED_MULTIPLIERS = 5
_NAMED_CONSTRAINTS = 5
_NAMED_VARIABLES = 20
_POOR_SUCCESS = 0.5  # below this success probability, `fit` is suggested


def print_tuned(tuned: Tuned, as_json: bool) -> None:
    """Print the recommended setting, how it did on fresh reads, and the best solution."""
    if as_json:
        # `lambda_` is "lambda" in JSON.
        public_fields = {name.rstrip("_"): value for name, value in vars(tuned).items() if not name.startswith("_")}
        print(json.dumps(public_fields))
        return

    heading = f"{tuned.instance}: slack {tuned.slack}"
    if tuned.sweeps:
        heading += f", {number(tuned.sweeps)} sweeps"
    print_lines(f"{heading}, {tuned.evaluations} points tried", "")
    rows = [
        ["μ", f"{tuned.mu:.6g}"],
        *_multiplier_rows(tuned),
        ["success", f"{tuned.success_probability:.1%} of {tuned.reads} fresh reads, at ε = {tuned.epsilon:g}"],
        ["feasibility", f"{tuned.feasibility:.1%}"],
        ["TTε", _tte_text(tuned)],
        ["f*", f"{tuned.optimum:.12g} ({tuned.optimum_source})"],
        *_violation_rows(tuned),
        *_solution_rows(tuned),
    ]
    print_table(rows)
    if tuned.success_probability < _POOR_SUCCESS:
        print_lines("", "`alf-ray fit` also tunes each constraint's own weight, the slack and the schedule. Try it.")


def _multiplier_rows(tuned: Tuned) -> list[list[str]]:
    """Return a row for each λ, or one with their range if there are many."""
    multipliers = tuned.lambda_
    if not isinstance(multipliers, list):
        return [["λ", f"{multipliers:.6g}"]]
    if len(multipliers) > _NAMED_MULTIPLIERS:
        return [["λ", f"{range_text(np.array(multipliers))} over {len(multipliers):,} constraints; --json has each"]]
    by_constraint = zip(tuned._problem.constraints, multipliers, strict=True)
    return [[f"λ[{constraint}]", f"{multiplier:.6g}"] for constraint, multiplier in by_constraint]


def _tte_text(tuned: Tuned) -> str:
    """Return TTε with its interval, in sweeps if the sampler has them. Without a success, return its lower limit."""
    if tuned.sweeps:
        unit = "sweeps"
        figures = [tuned.tte_sweeps, tuned.tte_sweeps_low, tuned.tte_sweeps_high]
    else:
        clock = tuned.timing if tuned.timing.endswith("_time") else f"{tuned.timing} time"
        unit = f"s of {clock}"
        figures = [tuned.tte_seconds, tuned.tte_seconds_low, tuned.tte_seconds_high]
    tte, low, high = map(number, figures)
    if not tuned.success_probability:
        return f"> {low} {unit}"
    return f"{tte} {unit} (95% interval {low}–{high})"


def _violation_rows(tuned: Tuned) -> list[list[str]]:
    """Return a row on the constraints that were violated most often, if any were."""
    shares = tuned.violated
    if not shares:
        return []
    most_violated = sorted(shares, key=lambda constraint: -shares[constraint])[:_NAMED_CONSTRAINTS]
    return [["most violated", ", ".join(f"{constraint} ({shares[constraint]:.1%})" for constraint in most_violated)]]


def _solution_rows(tuned: Tuned) -> list[list[str]]:
    """Return rows on the best solution, if any: its objective, and the first of its variables that are not 0."""
    if tuned.solution is None:
        return []
    if tuned._problem.integers:
        heading = "its nonzeros"
        nonzeros = [f"{name}={value}" for name, value in tuned.solution.items() if value]
    else:
        heading = "its ones"
        nonzeros = [name for name, value in tuned.solution.items() if value]
    text = " ".join(nonzeros[:_NAMED_VARIABLES]) or "none"
    if len(nonzeros) > _NAMED_VARIABLES:
        text += f" and {len(nonzeros) - _NAMED_VARIABLES:,} more; --json has all"
    return [["best objective", f"{tuned.best_objective:.12g}"], [heading, text]]
