"""A Hamiltonian for another machine, and the way back from its samples."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from alf_ray._model.reductions.integers import solutions
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.expansion import expand
from alf_ray._qubo.io.names import LabelledQubo, headings
from alf_ray._qubo.io.readings import Order, choose_reading
from alf_ray._qubo.io.sample_files import from_file
from alf_ray._qubo.io.samples import from_python
from alf_ray._qubo.io.table import Table
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.presolve import before_presolve
from alf_ray._qubo.setting import Setting

if TYPE_CHECKING:
    import dimod
    import pandas as pd

_DECODED_VALUES = 2**22  # reads × constraints that are held at once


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
        """One row per read, best first: `objective`, `feasible`, `violated` (names) and `solution`.

        `samples` is a SampleSet; a mapping from variables to 0/1 or ±1, or a list of them; a pandas frame or Series;
        counts of bit strings; or an array with a row for each read, and the columns of `bqm.variables`. Slack bits may
        be left out.

        `order` says which variable a column or a number stands for: "model" follows `bqm.variables`, "file" the QUBO's
        files, and "reversed" has the first variable last, as Qiskit does. "labels" takes numbers for labels.
        """
        return _decoded(self, from_python(samples, headings(labelled_qubo(self))), order).reset_index(drop=True)


def labelled_qubo(qubo: Qubo) -> LabelledQubo:
    """Return the parts of a QUBO that say what its variables are called."""
    return LabelledQubo(qubo.bqm, qubo._encoding.problem, qubo._labels)


def decode_file(qubo: Qubo, path: Path, order: Order | None = None) -> "pd.DataFrame":
    """The index has each read's place among the samples."""
    return _decoded(qubo, from_file(path, headings(labelled_qubo(qubo)), len(qubo._labels)), order)


def _decoded(qubo: Qubo, table: Table, order: Order | None) -> "pd.DataFrame":
    import pandas as pd

    problem = before_presolve(qubo._encoding.problem)
    reading = choose_reading(labelled_qubo(qubo), table, order)
    x = np.repeat(reading.bits, 1 if table.counts is None else table.counts, axis=0)
    parts = np.array_split(x, 1 + len(x) * len(problem.constraints) // _DECODED_VALUES)
    flags = (row for part in parts for row in problem.violated(part))
    violated = [[problem.constraints[k] for k in np.flatnonzero(row)] for row in flags]
    frame = pd.DataFrame(
        {
            "objective": problem.objective(x),
            "feasible": np.array([not names for names in violated], bool),
            "violated": violated,
            "solution": solutions(problem, x, qubo._labelled),
        }
    )
    frame.attrs["order"] = reading.order
    return frame.sort_values(["feasible", "objective"], ascending=[False, problem.sense == "min"])


def _bit_names(encoding: Encoding) -> list[str]:
    problem, prefix = encoding.problem, "slack"
    while any(name.startswith(f"{prefix}[") for name in problem.variables):
        prefix += "_"
    counts = zip(problem.constraints, encoding.bits, strict=True)
    return [f"{prefix}[{name}][{d}]" for name, count in counts for d in range(count)]


def _last_in_order(encoding: Encoding) -> list[str]:
    """Names that sort after the variables', in the order in which the built-in annealer visits the bits."""
    last, digits = max(encoding.problem.variables), len(str(len(encoding.bits)))
    prefix = "~slack" if last < "~" else f"{last}~slack"
    return [f"{prefix}[{k:0{digits}}][{d:02}]" for k, count in enumerate(encoding.bits) for d in range(count)]


def named_qubo(
    encoding: Encoding, setting: Setting, source: str = "given", machine: Machine | None = None, by_label: bool = False
) -> Qubo:
    """One from a recipe has the model's own labels, and any other their text.

    `by_label` says that the setting was measured in the order of the labels. Then the slack bits' names sort last.
    """
    labelled, problem = source != "given", encoding.problem
    bits = _last_in_order(encoding) if by_label else _bit_names(encoding)
    schedule: dict[str, Any] = {"num_sweeps": setting.sweeps} if setting.sweeps else {}
    labels = [*((labelled and problem.labels) or problem.variables), *bits]
    exact = expand(encoding, setting)
    held, scale = machine.held(exact) if machine else (exact, 1.0)
    if setting.hot and setting.cold:
        betas = 1 / (scale * setting.hot), 1 / (scale * setting.cold)
        schedule |= {"beta_range": betas, "beta_schedule_type": "geometric"}
    if "chain_strength" in setting.options:
        schedule["chain_strength"] = scale * setting.options["chain_strength"]
    return Qubo(held.bqm(labels), encoding, labels, labelled, schedule, source)
