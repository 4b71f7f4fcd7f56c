"""A Hamiltonian for another machine, and the way back from its samples."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._exchange.samples import Table, from_python
from alf_ray._formulation.encoding import Encoding
from alf_ray._formulation.expansion import expand
from alf_ray._formulation.setting import Setting
from alf_ray._problems.wholes import solutions
from alf_ray._text import some, warn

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

    def decode(self, samples: Any) -> "pd.DataFrame":
        """One row per read, best first: `objective`, `feasible`, `violated` (names) and `solution`.

        `samples` is a SampleSet; a mapping from variables to 0/1 or ±1, or a list of them; or an array with a row for
        each read, and the columns of `bqm.variables`. Slack bits may be left out.
        """
        table, n = from_python(samples, self._labels), len(self._encoding.problem.variables)
        if table.labels is None:
            check_width(table, {n, len(self._labels)})
            return decoded(self, table.bits(range(n))).reset_index(drop=True)
        places = {label: place for place, label in enumerate(table.labels)}
        if missing := [label for label in self._labels[:n] if label not in places]:
            raise InputError(f"the samples have no variable {missing[0]!r}")
        if strangers := [repr(label) for label in places.keys() - {*self._labels, *self.bqm.variables}]:
            warn(f"the samples may be another model's: this QUBO has no variable {some(sorted(strangers))}.")
        return decoded(self, table.bits([places[label] for label in self._labels[:n]])).reset_index(drop=True)


def check_width(table: Table, widths: set[int]) -> None:
    if (found := table.values.shape[1]) not in widths:
        raise InputError(
            f"{table.where}: {found:,} values in a read, but this QUBO has {max(widths):,} variables. "
            "They may be samples of another model, or of another setting's slack bits."
        )


def decoded(qubo: Qubo, x: np.ndarray) -> "pd.DataFrame":
    """From the problem's bits. The index has each read's place in x."""
    import pandas as pd

    problem = qubo._encoding.problem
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


def named_qubo(encoding: Encoding, setting: Setting, source: str = "given") -> Qubo:
    """One from a recipe has the model's own labels, and any other their text."""
    labelled, problem = source != "given", encoding.problem
    bits = _last_in_order(encoding) if setting.by_label else _bit_names(encoding)
    schedule: dict[str, Any] = {"num_sweeps": setting.sweeps} if setting.sweeps else {}
    if setting.hot and setting.cold:
        schedule |= {"beta_range": (1 / setting.hot, 1 / setting.cold), "beta_schedule_type": "geometric"}
    labels = [*((labelled and problem.labels) or problem.variables), *bits]
    return Qubo(expand(encoding, setting, labels), encoding, labels, labelled, schedule, source)
