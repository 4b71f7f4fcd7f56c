"""Defines `Qubo`: a Hamiltonian for another machine, with the way back from that machine's samples."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from alf_ray._model.problem import Problem
from alf_ray._model.reductions.integers import decode_solutions
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.expansion import expand
from alf_ray._qubo.io.names import LabelledQubo, variable_headings
from alf_ray._qubo.io.readings import Order, choose_reading
from alf_ray._qubo.io.sample_files import table_from_file
from alf_ray._qubo.io.samples import table_from_python
from alf_ray._qubo.io.table import Table
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.presolve import before_presolve
from alf_ray._qubo.setting import Setting

if TYPE_CHECKING:
    import dimod
    import pandas as pd

_BATCH_VALUES = 2**22  # the most reads × constraints that are judged at once


@dataclass(frozen=True, eq=False)
class Qubo:
    """A Hamiltonian for any dimod sampler. `bqm` has the problem's bits, in their order, and then slack bits."""

    bqm: "dimod.BinaryQuadraticModel"
    _encoding: Encoding
    _labels: Sequence[Hashable]  # of all its variables. The user may change `bqm`
    _labelled: bool  # whether they are the model's own labels, and not their text
    schedule: dict[str, Any]  # keywords for dwave-samplers' SimulatedAnnealingSampler
    source: str  # "exact" or "rule" from a recipe, else "given"

    def decode(self, samples: Any, *, order: Order | None = None) -> "pd.DataFrame":
        """Judge a sampler's reads on the model, and spell them in the model's own variables.

        Args:
            samples: A SampleSet; a mapping from variables to 0/1 or ±1, or a list of them; a pandas frame or Series;
                counts of bit strings; or an array with a row for each read, and the columns of `bqm.variables`. Slack
                bits may be left out.
            order: Which variable a column or a number stands for. "model" follows `bqm.variables`, "file" follows the
                QUBO's files, and "reversed" has the first variable last, as Qiskit does. "labels" takes numbers for
                labels.

        Returns:
            A frame with one row for each read, the best first. Its columns are `objective`, `feasible`, `violated`
            (the constraints' names) and `solution`.
        """
        table = table_from_python(samples, variable_headings(labelled_qubo(self)))
        return _judged_reads(self, table, order).reset_index(drop=True)


def named_qubo(
    encoding: Encoding, setting: Setting, source: str = "given", machine: Machine | None = None, by_label: bool = False
) -> Qubo:
    """Return the QUBO of a setting. One from a recipe has the model's own labels, and any other has their text.

    `by_label` says that the setting was measured in the order of the labels. Then the slack bits' names sort last.
    """
    problem = encoding.problem
    has_own_labels = source != "given"
    bit_labels = problem.labels if has_own_labels and problem.labels else problem.variables
    slack_labels = _slack_names_that_sort_last(encoding) if by_label else _readable_slack_names(encoding)
    labels = [*bit_labels, *slack_labels]

    coefficients = expand(encoding, setting)
    scale = 1.0
    if machine:
        coefficients, scale = machine.scale_and_round(coefficients)
    return Qubo(
        bqm=coefficients.bqm(labels),
        _encoding=encoding,
        _labels=labels,
        _labelled=has_own_labels,
        schedule=_sampler_keywords(setting, scale),
        source=source,
    )


def labelled_qubo(qubo: Qubo) -> LabelledQubo:
    """Return the parts of a QUBO that say what its variables are called."""
    return LabelledQubo(qubo.bqm, qubo._encoding.problem, qubo._labels)


def decode_file(qubo: Qubo, path: Path, order: Order | None = None) -> "pd.DataFrame":
    """Decode a file as `Qubo.decode` does samples, but keep each read's place among the samples as the index."""
    table = table_from_file(path, variable_headings(labelled_qubo(qubo)), qubo_size=len(qubo._labels))
    return _judged_reads(qubo, table, order)


def _judged_reads(qubo: Qubo, table: Table, order: Order | None) -> "pd.DataFrame":
    """Return a frame of the table's reads, the best first. Its `attrs` say which order of the columns was used."""
    import pandas as pd

    problem = before_presolve(qubo._encoding.problem)
    reading = choose_reading(labelled_qubo(qubo), table, order)
    x = reading.bits if table.counts is None else np.repeat(reading.bits, table.counts, axis=0)
    violated = _violated_names(problem, x)
    frame = pd.DataFrame(
        {
            "objective": problem.objective(x),
            "feasible": np.array([not names for names in violated], bool),
            "violated": violated,
            "solution": decode_solutions(problem, x, qubo._labelled),
        }
    )
    frame.attrs["order"] = reading.order
    return frame.sort_values(["feasible", "objective"], ascending=[False, problem.sense == "min"])


def _violated_names(problem: Problem, x: np.ndarray) -> list[list[str]]:
    """Return for each read the names of the constraints that it violates."""
    batch_count = 1 + len(x) * len(problem.constraints) // _BATCH_VALUES
    names = []
    for batch in np.array_split(x, batch_count):
        for is_violated in problem.violated(batch):
            names.append([problem.constraints[k] for k in np.flatnonzero(is_violated)])
    return names


def _sampler_keywords(setting: Setting, scale: float) -> dict[str, Any]:
    """Return the setting's schedule in dwave-samplers' words, for a QUBO whose energies are `scale` times H's."""
    keywords: dict[str, Any] = {}
    if setting.sweeps:
        keywords["num_sweeps"] = setting.sweeps
    if setting.hot and setting.cold:
        keywords["beta_range"] = (1 / (scale * setting.hot), 1 / (scale * setting.cold))
        keywords["beta_schedule_type"] = "geometric"
    if "chain_strength" in setting.options:
        keywords["chain_strength"] = scale * setting.options["chain_strength"]
    return keywords


def _readable_slack_names(encoding: Encoding) -> list[str]:
    """Return names such as slack[capacity][0], which none of the problem's bits has."""
    problem = encoding.problem
    prefix = "slack"
    while any(name.startswith(f"{prefix}[") for name in problem.variables):
        prefix += "_"
    names = []
    for constraint, bit_count in zip(problem.constraints, encoding.slack_bit_counts, strict=True):
        names += [f"{prefix}[{constraint}][{d}]" for d in range(bit_count)]
    return names


def _slack_names_that_sort_last(encoding: Encoding) -> list[str]:
    """Return names that sort after those of the problem's bits, in the order in which the built-in annealer goes."""
    last_name = max(encoding.problem.variables)
    prefix = "~slack" if last_name < "~" else f"{last_name}~slack"
    width = len(str(len(encoding.slack_bit_counts)))  # with leading zeros, numbers sort rightly as text
    names = []
    for k, bit_count in enumerate(encoding.slack_bit_counts):
        names += [f"{prefix}[{k:0{width}}][{d:02}]" for d in range(bit_count)]
    return names
