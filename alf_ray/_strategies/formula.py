"""`rule`: the weight that another tool or paper would give, on the standard QUBO with slack bits."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from scipy import sparse

from alf_ray._qubo.encoding import Encoding, minimised
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params
from alf_ray._strategies.strategy import Context, Method, OwnFormulation, WithAxes, always

_QISKIT_WITH_FRACTIONS = 1e5
_PAIRS_AT_ONCE = 2**22  # of the penalty's couplings, which a long row makes dense


def _coefficients(encoding: Encoding) -> np.ndarray:
    return abs(np.concatenate([encoding.problem.linear, encoding.problem.quadratic.data]))


def _flip_bounds(linear: np.ndarray, couplings: sparse.csr_array) -> np.ndarray:
    """The most that each variable's flip can change a QUBO by, in either direction."""
    return np.maximum(linear + couplings.maximum(0).sum(axis=1), -linear - couplings.minimum(0).sum(axis=1))


def _objective_flips(encoding: Encoding) -> np.ndarray:
    """W_f. It is 0 for a slack bit."""
    return np.pad(_flip_bounds(*minimised(encoding.problem)), (0, int(encoding.bits.sum())))


def _penalty_flips(encoding: Encoding) -> np.ndarray:
    """W_g, for g = Σ r²."""
    columns = sparse.csr_array(encoding.state_rows.multiply(1 / encoding.per_unit[:, None]).T)
    constant, found = encoding.state_constant / encoding.per_unit, []
    step = max(1, _PAIRS_AT_ONCE // encoding.size)
    for start in range(0, encoding.size, step):
        own = columns[start : start + step]
        products = sparse.coo_array(own @ columns.T)
        products.data = np.where(products.col == products.row + start, 0.0, 2 * products.data)
        found.append(_flip_bounds(own.power(2).sum(axis=1) + 2 * (own @ constant), products.tocsr()))
    return np.concatenate(found)


def _qiskit(encoding: Encoding) -> float:
    problem = encoding.problem
    fractions = (problem.matrix.data % 1).any() or (problem.bounds % 1).any()
    return _QISKIT_WITH_FRACTIONS if fractions else 1 + _coefficients(encoding).sum()


def _momc(encoding: Encoding) -> float:
    penalty = _penalty_flips(encoding)
    return _objective_flips(encoding).max() / penalty[penalty > 0].min(initial=np.inf)


def _moc(encoding: Encoding) -> float:
    penalty = _penalty_flips(encoding)
    return (_objective_flips(encoding)[penalty > 0] / penalty[penalty > 0]).max(initial=0)


# Each gives the weight w of r², which is μ/2. docs/strategies.md says whose they are.
WEIGHTS: dict[str, Callable[[Encoding], float]] = {
    "dimod": lambda encoding: 10 * _coefficients(encoding).max(),
    "qiskit": _qiskit,
    "mqc": lambda encoding: _coefficients(encoding).max(),
    "vlm": lambda encoding: _objective_flips(encoding).max(),
    "momc": _momc,
    "moc": _moc,
}


class ByRule(WithAxes):
    formulation: Annotated[OwnFormulation, *always("log")]
    rule: Literal["dimod", "qiskit", "mqc", "vlm", "momc", "moc"]

    def run(self, study: Context, params: Params) -> Method:
        # Without an objective any weight will do, but 0 would switch the constraints off.
        yield Setting(2 * (float(WEIGHTS[self.rule](study.encoding)) or 1.0))
        return None
