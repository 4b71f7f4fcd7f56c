import gzip
import json
import signal

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem, read_problem
from alf_ray._model.generators import families
from alf_ray._model.problem import sign
from alf_ray._solver.anneal import anneal
from alf_ray._solver.best_found import best_found
from alf_ray._solver.layout import prepare
from alf_ray._solver.optimum import Limits, search_optimum
from alf_ray._solver.search import Search
from benchmarks.families import colouring, facilities, general, tour
from examples import wider_models
from tests.processes import ROOT, cli, finish, start
from tests.support import Mixed, all_states, prove_optimum, run_here

pytestmark = pytest.mark.slow
LARGE = families.quadratic_assignment(9, 1)  # too many products for a proof


def enumerated(problem):
    x = all_states(len(problem.variables))
    return sign(problem) * (sign(problem) * problem.objective(x[~problem.violated(x).any(axis=1)])).min()


def wide_model(seed):
    """Integers, a one-hot group, a quadratic constraint and a soft one."""
    random, model = np.random.default_rng(seed), dimod.ConstrainedQuadraticModel()
    v = [*dimod.Binaries("abcd"), dimod.Integer("n", lower_bound=-2, upper_bound=3)]

    def form():
        i, j = random.choice(5, 2, replace=False)
        return sum(int(c) * one for c, one in zip(random.integers(-5, 6, 5), v, strict=True)) + 3 * v[i] * v[j]

    model.set_objective(form())
    model.add_constraint(v[0] + v[1] + v[2] == 1)
    model.add_constraint(form() <= 5)
    model.add_constraint(v[0] + v[3] + v[4] <= 1, weight=2.5)
    return model


@pytest.mark.parametrize("seed", range(20))
def test_the_search_reaches_the_enumerated_optimum(seed):
    cubic = dimod.BinaryPolynomial(
        {(i, (i + seed + 1) % 7, (3 * i + 2) % 7, 7): (-1) ** i * i for i in range(7)}, "BINARY"
    )
    for problem in (Mixed(seed, n=11).problem, read_problem(wide_model(seed)), read_problem(cubic)):
        x = best_found(problem)
        assert not problem.violated(x).any() and problem.objective(x)[0] == pytest.approx(enumerated(problem))


@pytest.mark.parametrize(
    "problem",
    [families.assignment(14, 3), families.cover(60, 1), facilities(8, 1, 4), general(40, 5), colouring(14, 1)],
)
def test_the_search_reaches_what_highs_proves(problem):
    assert problem.objective(best_found(problem))[0] == prove_optimum(problem)


def test_structure_is_found_whatever_the_order_and_units():
    problem, random = tour(6, 0), np.random.default_rng(0)
    rows, columns = random.permutation(12), random.permutation(36)
    objective = problem.quadratic[columns][:, columns]
    layout = prepare(Problem.from_arrays(objective, -7 * problem.matrix[rows][:, columns], "=", [-7] * 12)).layout
    assert sorted(layout.groups.member_in_role.ravel()) == list(range(36)) and layout.groups.member_in_role.shape == (
        6,
        6,
    )


def test_a_sparse_objective_past_the_table_is_followed_exactly():
    """A ring of 3,000 with a reward for each neighbour that differs, and a swap as its only feasible move."""
    n = 3000
    ring = np.zeros((n, n), np.int8)
    ring[np.arange(n), (np.arange(n) + 1) % n] = 2
    problem = Problem.from_arrays(ring - 2 * np.eye(n, dtype=np.int8), np.ones(n), "=", n // 2)
    search = Search(problem, 0)
    search.record(plan := search.plan()._replace(work=10**8, hot=1, cold=0.1), anneal(problem, plan))
    assert not len(prepare(problem).layout.couplings.table) and -n <= search.value < -0.95 * n


def test_a_proof_ends_it_and_the_answer_is_in_the_models_own_terms():
    model = wide_model(3)
    solved = alf_ray.solve(model, seconds=600)
    [judged] = dimod.SampleSet.from_samples_cqm(solved.solution, model).data()
    assert solved.proved and judged.is_feasible and judged.energy == solved.objective == enumerated(read_problem(model))


def test_without_a_proof_it_keeps_a_trace():
    solved = alf_ray.solve(LARGE, seconds=1)
    times, values = zip(*solved.trace, strict=True)
    assert not solved.proved and list(times) == sorted(times) and list(values) == sorted(set(values), reverse=True)
    assert (solved.seconds_to_best, solved.objective) == solved.trace[-1]
    assert LARGE.objective(list(solved.solution.values()))[0] == solved.objective == search_optimum(LARGE).value


def test_the_command_its_file_and_a_model_without_a_solution(tmp_path):
    out = cli("solve", ROOT / "examples/workshop.lp", "--output", tmp_path / "a.json")[0]
    saved = json.loads((tmp_path / "a.json").read_text())
    assert "209 (proved optimal)" in out and saved["solution"] == {"stools": 4, "desks": 5, "overtime": 1}
    odd = "min\n a\nst\n easy: a + b + c <= 3\n odd: 2 a + 2 b + 2 c = 3\nbin\n a b c\nend"
    (model := tmp_path / "m.lp").write_text(odd)
    out, err = cli("solve", model, "--json", code=1)
    assert json.loads(out)["objective"] is None and "Broken most often: odd." in err
    assert "new file" in cli("solve", model, "--output", model, code=2)[1] and model.read_text() == odd
    with pytest.warns(UserWarning, match="no feasible solution"):
        assert alf_ray.solve(model).solution is None
    with pytest.raises(InputError, match="above 0"):
        alf_ray.solve(model, seconds=0)


def saved(problem, folder):
    model, x = dimod.ConstrainedQuadraticModel(), problem.variables
    model.set_objective(dimod.BQM({(x[i], x[j]): c for (i, j), c in problem.quadratic.todok().items()}, "BINARY"))
    for row in problem.matrix.toarray():
        model.add_constraint([(x[i], 1) for i in np.flatnonzero(row)], "==", 1)
    (folder / "m.cqm").write_bytes(model.to_file().read())
    return folder / "m.cqm"


def test_ctrl_c_returns_the_best_so_far(tmp_path):
    process = start("solve", saved(LARGE, tmp_path), "--seconds", 600, "--json")
    shown = next(line for line in process.stderr if "best objective" in line)
    process.send_signal(signal.SIGINT)
    found = json.loads(finish(process, code=130)[0])
    assert found["cut_short"] and found["objective"] <= float(shown.split()[-1])


def test_on_a_cluster(tmp_path, cluster):
    out, err = cli("solve", saved(LARGE, tmp_path), "--seconds", 10, "--json", *cluster)
    assert json.loads(out)["objective"] == search_optimum(LARGE).value and "Warning" not in err


def test_the_best_found_optimum_is_reproducible_and_fit_keeps_its_solution(tmp_path):
    assert search_optimum(LARGE, Limits()) == search_optimum(LARGE, Limits())
    with pytest.warns(UserWarning):
        recipe = alf_ray.fit(LARGE, sweeps=1, points=8, reads=2, epsilon=0)
    row = recipe.results.iloc[0]
    assert row.optimum_source == "best-found" and not row.best_read_objective <= row.optimum == recipe.best_objective
    assert LARGE.objective(list(recipe.solution.values()))[0] == row.optimum


def test_a_stored_study_keeps_its_optimum(tmp_path):
    keys = {
        "instances": [LARGE],
        "sampler": {"sweeps": 1, "reads": 2},
        "strategies": {"g": {"kind": "grid", "mu": [0]}},
    }
    run_here(keys, tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["instances"][0] |= {"optimum": (earlier := manifest["instances"][0]["optimum"] + 2), "solution": None}
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    run_here(keys | {"strategies": {"g": {"kind": "grid", "mu": [0, 0.001]}}}, tmp_path)
    assert set(alf_ray.export(tmp_path).optimum) == {earlier}


def test_an_answer_stands_up_in_another_reader(data, tmp_path):
    scip = pytest.importorskip("pyscipopt").Model()
    (file := tmp_path / "m.lp").write_bytes(gzip.decompress((data / "qplib/QPLIB_2017.lp.gz").read_bytes()))
    solved = alf_ray.solve(file, seconds=2)
    scip.hideOutput()
    scip.readProblem(str(file))
    for variable in (variable for variable in scip.getVars() if variable.name in solved.solution):
        scip.fixVar(variable, solved.solution[variable.name])
    scip.optimize()
    assert scip.getStatus() == "optimal" and scip.getObjVal() == pytest.approx(solved.objective)


@pytest.mark.parametrize("example", [wider_models.portfolio, wider_models.rota, wider_models.three_sat])
def test_the_wider_examples_succeed_on_dwave_samplers(example):
    assert wider_models.success_probability(example()) >= 0.1
