"""`solve`, from Python and as a command."""

import gzip
import json
import signal

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, read_problem
from alf_ray._solver.optimum import search_optimum
from tests.processes import ROOT, finish, run_cli, start_cli
from tests.solver.models import UNPROVABLE, enumerated_optimum, model_with_reductions

pytestmark = pytest.mark.slow

INFEASIBLE_LP = """\
min
 a
st
 easy: a + b + c <= 3
 odd: 2 a + 2 b + 2 c = 3
bin
 a b c
end"""


@pytest.fixture
def infeasible_file(tmp_path):
    path = tmp_path / "infeasible.lp"
    path.write_text(INFEASIBLE_LP)
    return path


@pytest.fixture
def unprovable_file(tmp_path):
    """Return the path of UNPROVABLE as a file of dimod's. All its constraints are one-hot."""
    names = UNPROVABLE.variables
    couplings = {(names[i], names[j]): value for (i, j), value in UNPROVABLE.quadratic.todok().items()}
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(dimod.BQM(couplings, "BINARY"))
    for coefficients in UNPROVABLE.matrix.toarray():
        model.add_constraint([(names[i], 1) for i in np.flatnonzero(coefficients)], "==", 1)
    path = tmp_path / "unprovable.cqm"
    path.write_bytes(model.to_file().read())
    return path


def test_a_proof_ends_it_and_the_answer_is_in_the_models_own_terms():
    model = model_with_reductions(3)
    solved = alf_ray.solve(model, seconds=600)

    assert solved.proved
    assert solved.objective == enumerated_optimum(read_problem(model))
    [judged_by_dimod] = dimod.SampleSet.from_samples_cqm(solved.solution, model).data()
    assert judged_by_dimod.is_feasible
    assert judged_by_dimod.energy == solved.objective


def test_without_a_proof_it_keeps_a_trace_of_ever_better_solutions():
    solved = alf_ray.solve(UNPROVABLE, seconds=1)

    assert not solved.proved
    times = [seconds for seconds, _ in solved.trace]
    objectives = [objective for _, objective in solved.trace]
    assert times == sorted(times)
    assert objectives == sorted(set(objectives), reverse=True)
    assert solved.trace[-1] == (solved.seconds_to_best, solved.objective)
    assert solved.objective == UNPROVABLE.objective(list(solved.solution.values()))[0]
    assert solved.objective == search_optimum(UNPROVABLE).value


def test_the_command_prints_the_optimum_and_saves_the_solution(tmp_path):
    answer_file = tmp_path / "answer.json"
    out, _ = run_cli("solve", ROOT / "examples/workshop.lp", "--output", answer_file)

    assert "209 (proved optimal)" in out
    assert json.loads(answer_file.read_text())["solution"] == {"stools": 4, "desks": 5, "overtime": 1}


def test_the_command_names_the_violated_constraint_of_a_model_without_a_solution(infeasible_file):
    out, err = run_cli("solve", infeasible_file, "--json", code=1)

    assert json.loads(out)["objective"] is None
    assert "Broken most often: odd." in err


def test_the_command_does_not_write_its_answer_over_the_model(infeasible_file):
    _, err = run_cli("solve", infeasible_file, "--output", infeasible_file, code=2)

    assert "new file" in err
    assert infeasible_file.read_text() == INFEASIBLE_LP


def test_the_function_warns_of_a_model_without_a_solution(infeasible_file):
    with pytest.warns(UserWarning, match="no feasible solution"):
        solved = alf_ray.solve(infeasible_file)
    assert solved.solution is None


def test_a_limit_of_no_seconds_is_refused(infeasible_file):
    with pytest.raises(InputError, match="above 0"):
        alf_ray.solve(infeasible_file, seconds=0)


def test_ctrl_c_returns_the_best_so_far(unprovable_file):
    process = start_cli("solve", unprovable_file, "--seconds", 600, "--json")
    progress_line = next(line for line in process.stderr if "best objective" in line)
    shown_objective = float(progress_line.split()[-1])

    process.send_signal(signal.SIGINT)
    out, _ = finish(process, code=130)

    answer = json.loads(out)
    assert answer["cut_short"]
    assert answer["objective"] <= shown_objective


def test_a_cluster_reaches_the_best_found_optimum(unprovable_file, cluster):
    out, err = run_cli("solve", unprovable_file, "--seconds", 10, "--json", *cluster)

    assert json.loads(out)["objective"] == search_optimum(UNPROVABLE).value
    assert "Warning" not in err


def test_scip_reads_the_same_file_and_confirms_the_answer(data, tmp_path):
    pyscipopt = pytest.importorskip("pyscipopt")
    model_file = tmp_path / "model.lp"
    model_file.write_bytes(gzip.decompress((data / "qplib/QPLIB_2017.lp.gz").read_bytes()))
    solved = alf_ray.solve(model_file, seconds=2)

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(model_file))
    for variable in scip.getVars():
        if variable.name in solved.solution:
            scip.fixVar(variable, solved.solution[variable.name])
    scip.optimize()

    assert scip.getStatus() == "optimal"
    assert scip.getObjVal() == pytest.approx(solved.objective)
