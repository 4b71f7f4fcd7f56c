"""The Hamiltonian expanded into a dimod model, and the way back from its samples."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._formulation.encoding import Encoding
from alf_ray._formulation.setting import Setting
from alf_ray._problems.problem import sign

if TYPE_CHECKING:
    import dimod
    import pandas as pd

_DECODED_VALUES = 2**22  # reads × constraints that are held at once


def check_qubo(encoding: Encoding) -> None:
    if encoding.rows[np.flatnonzero(encoding.hinged)].nnz:
        raise InputError("`slack: none` is not a QUBO, so only the built-in annealer takes it. Use log, lean or drop.")


def expand(encoding: Encoding, setting: Setting, labels: list | None = None) -> "dimod.BinaryQuadraticModel":
    """H over `labels`, or 0, 1, …: x, then the slack bits. Its energies equal H, constant included."""
    import dimod

    problem = encoding.problem
    check_qubo(encoding)
    n, m, size = len(problem.variables), len(problem.constraints), encoding.size
    rows, constant = encoding.state_rows, encoding.state_constant  # ρ = constant + rows·state
    squares, slopes = encoding.terms(setting.mus(m), setting.multipliers(m))
    slopes = slopes + encoding.tight * squares
    square = rows.T @ rows.multiply(2 * squares[:, None]).tocsr()
    linear = square.diagonal() / 2 + rows.T @ (2 * squares * constant - slopes)
    linear[:n] += sign(problem) * problem.linear
    objective = sign(problem) * problem.quadratic
    objective.resize((size, size))
    pairs = sparse.coo_array(sparse.triu(square, k=1) + objective)
    offset = sign(problem) * problem.offset + (squares * constant**2 - slopes * constant).sum()
    return dimod.BinaryQuadraticModel.from_numpy_vectors(
        linear, (pairs.row, pairs.col, pairs.data), offset, dimod.BINARY, variable_order=labels or range(size)
    )


def states_of(samples: "dimod.SampleSet", labels: list) -> np.ndarray:
    """One row of 0 and 1 per read, with columns in the order of `labels`, whatever the sampler's was."""
    if missing := [label for label in labels if label not in samples.variables]:
        raise InputError(f"the samples have no variable {missing[0]!r}")
    columns = [samples.variables.index(label) for label in labels]
    states = samples.record.sample[:, columns] > 0  # binary or spin
    return np.repeat(states, samples.record.num_occurrences, axis=0).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Qubo:
    """A Hamiltonian for any dimod sampler. `bqm` has the problem's variables, in their order, and then slack bits."""

    bqm: "dimod.BinaryQuadraticModel"
    _encoding: Encoding
    _labels: Sequence[Hashable]
    schedule: dict[str, Any]  # keywords for dwave-samplers' SimulatedAnnealingSampler
    source: str  # "exact" or "rule" from a recipe, else "given"

    def decode(self, samples: "dimod.SampleSet") -> "pd.DataFrame":
        """One row per read, best first: `objective`, `feasible`, `violated` (names) and `solution`."""
        import pandas as pd

        problem = self._encoding.problem
        x = states_of(samples, list(self._labels))
        parts = np.array_split(x, 1 + len(x) * len(problem.constraints) // _DECODED_VALUES)
        flags = (row for part in parts for row in problem.violated(part))
        violated = [[problem.constraints[k] for k in np.flatnonzero(row)] for row in flags]
        frame = pd.DataFrame(
            {
                "objective": problem.objective(x),
                "feasible": np.array([not names for names in violated], bool),
                "violated": violated,
                "solution": [dict(zip(self._labels, row.tolist(), strict=True)) for row in x],
            }
        )
        order = [False, problem.sense == "min"]
        return frame.sort_values(["feasible", "objective"], ascending=order, ignore_index=True)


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


def named_qubo(encoding: Encoding, setting: Setting, labels: Sequence[Hashable], source: str = "given") -> Qubo:
    bits = _last_in_order(encoding) if setting.by_label else _bit_names(encoding)
    schedule: dict[str, Any] = {"num_sweeps": setting.sweeps} if setting.sweeps else {}
    if setting.hot and setting.cold:
        schedule |= {"beta_range": (1 / setting.hot, 1 / setting.cold), "beta_schedule_type": "geometric"}
    return Qubo(expand(encoding, setting, [*labels, *bits]), encoding, labels, schedule, source)
