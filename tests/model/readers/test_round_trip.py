"""What real tools write must read back as the model that they were given."""

import pytest

from alf_ray import read_problem
from tests.model.readers import writers
from tests.support import all_states

WRITERS = [
    (writers.by_dimod, "dimod", ".lp"),
    (writers.by_docplex, "docplex", ".lp"),  # it needs CPLEX itself to write MPS
    *((writers.by_pulp, "pulp", suffix) for suffix in (".lp", ".mps")),
    *((writers.by_pyomo, "pyomo", suffix) for suffix in (".lp", ".mps")),
    *((writers.by_scip, "pyscipopt", suffix) for suffix in (".lp", ".mps")),
    *((writers.by_highs, "pyomo", suffix) for suffix in (".lp", ".mps")),
]


@pytest.mark.filterwarnings("error::alf_ray._errors.Doubt")
@pytest.mark.parametrize(("write", "package", "suffix"), WRITERS)
def test_same_objective_and_feasibility_on_every_x(tmp_path, write, package, suffix):
    pytest.importorskip(package)
    for seed in range(30):
        path = tmp_path / f"{seed}{suffix}"
        model = write(writers.Model.random(seed), path)
        problem, states = read_problem(path), all_states(6)
        assert (problem.sense, set(problem.variables)) == (model.sense, set(model.names)), path.read_text()
        x = states[:, [model.names.index(name) for name in problem.variables]]
        size = max(map(abs, model.costs))
        expected = [model.objective(state) for state in states.tolist()]
        assert problem.objective(x) == pytest.approx(expected, rel=0, abs=1e-12 * size), path.read_text()
        assert list(~problem.violated(x).any(axis=1)) == list(map(model.feasible, states.tolist())), path.read_text()
