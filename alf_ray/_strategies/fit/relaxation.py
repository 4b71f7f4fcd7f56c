"""What each constraint is worth, by the relaxation in which x may lie anywhere from 0 to 1."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.highs import SOLVER_ROWS, run_highs

_STEPS = 40  # the last of them moves x by a twentieth of the way
_GIVE = 1e-3  # the room by which each row may be missed. Without any, a dual can be as large as it likes
_TERMS = 2_000_000  # past these a linear programme can take minutes


class Relaxed(NamedTuple):
    x: np.ndarray
    gradient: np.ndarray  # of f there
    prices: np.ndarray  # by how much f would fall if a constraint gave one more unit of room


def relax(
    linear: np.ndarray, couplings: sparse.csr_array, rows: sparse.csr_array, constant: np.ndarray, equality: np.ndarray
) -> Relaxed:
    """Minimise linear·x + ½ xᵀ couplings x, with room = constant + rows·x at or above 0, and 0 for an equality.

    Frank and Wolfe's method walks to a local minimum by linear programmes. The prices are the duals of the last one,
    from the interior-point method: where many duals would do, it gives the central ones, whatever the rows' order.
    They are 0 if the programme is too large, or has no solution.
    """
    import highspy

    n, m = len(linear), len(constant)
    x = np.full(n, 0.5)
    if not 0 < m <= SOLVER_ROWS or rows.nnz > _TERMS:
        return Relaxed(x, linear + couplings @ x, np.zeros(m))
    highs, size = highspy.Highs(), abs(linear + couplings @ x).max() or 1.0  # HiGHS's tolerances are absolute
    highs.silent()
    highs.addVars(n, np.zeros(n), np.ones(n))
    upper = np.where(equality, _GIVE - constant, np.inf)
    highs.addRows(m, -_GIVE - constant, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def solve() -> bool:
        highs.changeColsCost(n, np.arange(n), (linear + couplings @ x) / size)
        run_highs(highs)
        return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    for step in range(_STEPS if couplings.nnz else 0):
        if solve():
            x += 2 / (step + 2) * (np.array(highs.getSolution().col_value) - x)
    highs.clearSolver()
    for option, value in [("solver", "ipm"), ("run_crossover", "off"), ("presolve", "off")]:
        highs.setOptionValue(option, value)
    if not solve():
        return Relaxed(x, linear + couplings @ x, np.zeros(m))
    solution = highs.getSolution()
    x = x if couplings.nnz else np.clip(solution.col_value, 0, 1)
    return Relaxed(x, linear + couplings @ x, size * np.array(solution.row_dual))
