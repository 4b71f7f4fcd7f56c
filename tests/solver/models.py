"""Models that the solver's tests share, and their optima by enumeration."""

import dimod
import numpy as np

from alf_ray._model.generators import families
from tests.support import all_states

UNPROVABLE = families.quadratic_assignment(9, 1)  # it has too many products for HiGHS to be tried


def enumerated_optimum(problem):
    """Return the best objective of all feasible states."""
    states = all_states(len(problem.variables))
    is_feasible = ~problem.violated(states).any(axis=1)
    objectives = problem.objective(states[is_feasible])
    return objectives.min() if problem.sense == "min" else objectives.max()


def model_with_reductions(seed):
    """Return a random dimod model with an integer, a one-hot group, a quadratic constraint and a soft constraint."""
    random = np.random.default_rng(seed)
    a, b, c, d = dimod.Binaries("abcd")
    n = dimod.Integer("n", lower_bound=-2, upper_bound=3)
    variables = [a, b, c, d, n]

    def random_quadratic():
        first, second = random.choice(len(variables), 2, replace=False)
        coefficients = random.integers(-5, 6, len(variables)).tolist()
        linear = sum(coefficient * variable for coefficient, variable in zip(coefficients, variables, strict=True))
        return linear + 3 * variables[first] * variables[second]

    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(random_quadratic())
    model.add_constraint(a + b + c == 1)
    model.add_constraint(random_quadratic() <= 5)
    model.add_constraint(a + d + n <= 1, weight=2.5)
    return model
