"""The strategy `rule`: one point, at the weight that a published formula gives for the QUBO with slack bits.

Each formula gives the weight w in H = f + w·g, where f is the objective and g = Σ r² is the penalty. So μ = 2w and
λ = 0. The papers call W_f the most that one variable's flip can change f by, and W_g the same for g.
docs/strategies.md says where each formula comes from.
"""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from alf_ray._qubo.encoding import Encoding, minimised_objective
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params
from alf_ray._strategies.strategy import StrategyFormulation, StudyContext, TrialGenerator, WithAxes, only_formulation

_QISKIT_WEIGHT_WITH_FRACTIONS = 1e5  # Qiskit falls back on this if a constraint has a number that is no integer.
_PAIRS_AT_ONCE = 2**22  # A long constraint makes the couplings of g dense, so only so many are held in memory.


def _dimod(encoding: Encoding) -> float:
    """Return the default of `dimod.cqm_to_bqm`."""
    return 10 * _objective_coefficient_sizes(encoding).max()


def _qiskit(encoding: Encoding) -> float:
    """Return the default of Qiskit Optimization."""
    problem = encoding.problem
    has_fractions = (problem.matrix.data % 1).any() or (problem.bounds % 1).any()
    if has_fractions:
        return _QISKIT_WEIGHT_WITH_FRACTIONS
    return 1 + _objective_coefficient_sizes(encoding).sum()


def _mqc(encoding: Encoding) -> float:
    """Return the "maximum QUBO coefficient"."""
    return _objective_coefficient_sizes(encoding).max()


def _vlm(encoding: Encoding) -> float:
    """Return the weight of Verma and Lewis: the largest W_f."""
    return _objective_flips(encoding).max()


def _momc(encoding: Encoding) -> float:
    """Return Ayodele's MOMC: the largest W_f ÷ the least W_g above 0."""
    objective_flips = _objective_flips(encoding)
    penalty_flips = _penalty_flips(encoding)
    is_penalised = penalty_flips > 0
    return objective_flips.max() / penalty_flips[is_penalised].min(initial=np.inf)


def _moc(encoding: Encoding) -> float:
    """Return Ayodele's MOC: the largest W_f ÷ W_g of any one variable."""
    objective_flips = _objective_flips(encoding)
    penalty_flips = _penalty_flips(encoding)
    is_penalised = penalty_flips > 0
    return (objective_flips[is_penalised] / penalty_flips[is_penalised]).max(initial=0)


FORMULAS: dict[str, Callable[[Encoding], float]] = {
    "dimod": _dimod,
    "qiskit": _qiskit,
    "mqc": _mqc,
    "vlm": _vlm,
    "momc": _momc,
    "moc": _moc,
}


class Formula(WithAxes):
    """Each trial is a single point, with the weight that the named formula gives."""

    formulation: Annotated[StrategyFormulation, *only_formulation("log")]
    name: Literal["dimod", "qiskit", "mqc", "vlm", "momc", "moc"] = Field(alias="rule")

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        weight = float(FORMULAS[self.name](study.encoding))
        if weight == 0:  # Without an objective any weight will do, but 0 would switch the constraints off.
            weight = 1.0
        yield Setting(mu=2 * weight)
        return None


def _objective_coefficient_sizes(encoding: Encoding) -> np.ndarray:
    """Return the absolute values of the objective's linear and quadratic coefficients."""
    problem = encoding.problem
    return abs(np.concatenate([problem.linear, problem.quadratic.data]))


def _objective_flips(encoding: Encoding) -> np.ndarray:
    """Return W_f for each variable and then for each slack bit, whose W_f is 0."""
    linear, couplings = minimised_objective(encoding.problem)
    slack_bit_count = int(encoding.slack_bit_counts.sum())
    return np.pad(_largest_flips(linear, couplings), (0, slack_bit_count))


def _penalty_flips(encoding: Encoding) -> np.ndarray:
    """Return W_g for each variable and then for each slack bit.

    With r = c + a·x and x_i² = x_i, a constraint adds a_i² + 2·a_i·c to the linear term of x_i, and 2·a_i·a_j to the
    coupling of x_i and x_j.
    """
    scaled_rows = encoding.residual_matrix.multiply(1 / encoding.steps_per_unit[:, None])
    coefficients = sparse.csr_array(scaled_rows.T)  # a, as [variable, constraint]
    constants = encoding.residual_constant / encoding.steps_per_unit  # c

    flips = []
    block_size = max(1, _PAIRS_AT_ONCE // encoding.size)
    for start in range(0, encoding.size, block_size):
        block = coefficients[start : start + block_size]
        linear = block.power(2).sum(axis=1) + 2 * (block @ constants)
        couplings = sparse.coo_array(block @ coefficients.T)
        is_diagonal = couplings.col == couplings.row + start
        couplings.data = np.where(is_diagonal, 0.0, 2 * couplings.data)
        flips.append(_largest_flips(linear, couplings.tocsr()))
    return np.concatenate(flips)


def _largest_flips(linear: np.ndarray, couplings: sparse.csr_array) -> np.ndarray:
    """Return the most that each variable's flip can change a QUBO by, in either direction."""
    largest_rise = linear + couplings.maximum(0).sum(axis=1)
    largest_fall = -linear - couplings.minimum(0).sum(axis=1)
    return np.maximum(largest_rise, largest_fall)
