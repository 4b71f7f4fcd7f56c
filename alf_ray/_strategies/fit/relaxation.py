"""The relaxation: the model with each variable free to lie anywhere from 0 to 1.

Its dual values tell what each constraint is worth. It is solved by Frank and Wolfe's method, which walks to a local
minimum of a quadratic objective by a series of linear programmes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.highs import MAX_HIGHS_CONSTRAINTS, run_highs
from alf_ray._strategies.fit.tuning import TUNING


class Constraints(NamedTuple):
    """Linear constraints in one form: slack = constant + matrix·x must be 0 for an equality, and else at least 0."""

    matrix: sparse.csr_array
    constant: np.ndarray
    is_equality: np.ndarray

    def slack_at(self, x: np.ndarray) -> np.ndarray:
        """Return each constraint's slack at x."""
        return self.constant + self.matrix @ x


class Relaxation(NamedTuple):
    """A local minimum of the relaxation."""

    x: np.ndarray
    gradient: np.ndarray  # of f at x
    dual_values: np.ndarray  # by how much f would fall if a constraint gave one more unit of slack


def relax(linear: np.ndarray, couplings: sparse.csr_array, constraints: Constraints) -> Relaxation:
    """Minimise f = linear·x + ½ xᵀ couplings x under the constraints, with x anywhere from 0 to 1.

    The dual values are those of the last linear programme. They are 0 if that is too large, or has no solution.
    """

    def gradient_at(x: np.ndarray) -> np.ndarray:
        return linear + couplings @ x

    x = np.full(len(linear), 0.5)
    no_dual_values = np.zeros(len(constraints.constant))
    if not _is_worth_solving(constraints):
        return Relaxation(x, gradient_at(x), no_dual_values)

    programme = _LinearProgramme(constraints, cost_unit=abs(gradient_at(x)).max() or 1.0)
    is_quadratic = couplings.nnz > 0
    if is_quadratic:
        for step in range(TUNING.relaxation_steps):
            if programme.minimise(gradient_at(x)):
                step_size = 2 / (step + 2)  # Frank and Wolfe's usual schedule
                x += step_size * (programme.solution() - x)

    programme.use_interior_point_method()
    if not programme.minimise(gradient_at(x)):
        return Relaxation(x, gradient_at(x), no_dual_values)
    if not is_quadratic:  # then that one programme is the whole relaxation
        x = np.clip(programme.solution(), 0, 1)
    return Relaxation(x, gradient_at(x), programme.dual_values())


def _is_worth_solving(constraints: Constraints) -> bool:
    """Return whether there are any constraints, and few enough for HiGHS to be quick."""
    has_few_terms = constraints.matrix.nnz <= TUNING.most_relaxation_terms
    return 0 < len(constraints.constant) <= MAX_HIGHS_CONSTRAINTS and has_few_terms


class _LinearProgramme:
    """The constraints, held in HiGHS so that they can be solved for one cost after another.

    Costs are divided by `cost_unit`, because HiGHS's tolerances are absolute.
    """

    def __init__(self, constraints: Constraints, cost_unit: float) -> None:
        import highspy

        matrix = constraints.matrix
        constraint_count, variable_count = matrix.shape
        lower = -TUNING.relaxation_tolerance - constraints.constant
        upper = np.where(constraints.is_equality, TUNING.relaxation_tolerance - constraints.constant, np.inf)

        self._cost_unit = cost_unit
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.addVars(variable_count, np.zeros(variable_count), np.ones(variable_count))
        self._highs.addRows(constraint_count, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def use_interior_point_method(self) -> None:
        """Switch methods. Where many dual values would do, this one gives the central ones, whatever the order."""
        self._highs.clearSolver()
        self._highs.setOptionValue("solver", "ipm")
        self._highs.setOptionValue("run_crossover", "off")
        self._highs.setOptionValue("presolve", "off")

    def minimise(self, costs: np.ndarray) -> bool:
        """Minimise costs·x, and return whether an optimum was found."""
        self._highs.changeColsCost(len(costs), np.arange(len(costs)), costs / self._cost_unit)
        run_highs(self._highs)
        return self._highs.getModelStatus() == self._optimal

    def solution(self) -> np.ndarray:
        return np.array(self._highs.getSolution().col_value)

    def dual_values(self) -> np.ndarray:
        return self._cost_unit * np.array(self._highs.getSolution().row_dual)
