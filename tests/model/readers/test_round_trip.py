"""What real tools write must read back as the model that they were given."""

import pytest

from alf_ray import read_problem
from tests.model.readers import writers
from tests.support import all_states

# Each writer with the package that it needs, and the suffix of the file that it writes.
WRITERS = [
    (writers.by_dimod, "dimod", ".lp"),
    (writers.by_docplex, "docplex", ".lp"),  # it needs CPLEX itself to write MPS
    (writers.by_pulp, "pulp", ".lp"),
    (writers.by_pulp, "pulp", ".mps"),
    (writers.by_pyomo, "pyomo", ".lp"),
    (writers.by_pyomo, "pyomo", ".mps"),
    (writers.by_scip, "pyscipopt", ".lp"),
    (writers.by_scip, "pyscipopt", ".mps"),
    (writers.by_highs, "pyomo", ".lp"),
    (writers.by_highs, "pyomo", ".mps"),
]


@pytest.mark.filterwarnings("error::alf_ray._errors.DoubtWarning")
@pytest.mark.parametrize(("write", "package", "suffix"), WRITERS)
def test_same_objective_and_feasibility_on_every_x(tmp_path, write, package, suffix):
    pytest.importorskip(package)
    states = all_states(writers.VARIABLE_COUNT)
    for seed in range(30):
        path = tmp_path / f"{seed}{suffix}"
        model = write(writers.random_model(seed), path)
        problem = read_problem(path)
        text = path.read_text()
        assert problem.sense == model.sense, text
        assert set(problem.variables) == set(model.names), text

        # The file may list the variables in another order than the model.
        x = states[:, [model.names.index(name) for name in problem.variables]]
        tolerance = 1e-12 * max(abs(cost) for cost in model.costs)
        expected_objectives = [model.objective(state) for state in states.tolist()]
        expected_feasibility = [model.is_feasible(state) for state in states.tolist()]
        assert problem.objective(x) == pytest.approx(expected_objectives, rel=0, abs=tolerance), text
        assert list(~problem.violated(x).any(axis=1)) == expected_feasibility, text
