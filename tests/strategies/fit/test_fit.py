"""`fit` on one model: from Python, as a strategy in an experiment, and from the command line."""

import json
import re
import shutil

import dimod
import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler, SteepestDescentSolver

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._driver.drive import resume_experiment
from alf_ray._driver.options import RunOptions
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from alf_ray._samplers.dimod_sampler import Dimod
from benchmarks import families
from benchmarks.fitting import disguised_problem
from tests.driver.test_dispatch import use_pool
from tests.processes import ROOT, run_cli
from tests.strategies.fit.results import assert_same_success_rate, only_row, reads_on_another_annealer
from tests.support import (
    assert_mlflow_matches_tables,
    assert_same_tables,
    prove_optimum,
    record_lines,
    run_here,
    small_experiment,
    untimed_table,
)

MODELS = {
    "independent set": families.independent_set(50, 5, 6, 9),
    "assignment": families.assignment(15, 5, 3),
    "cover": families.set_cover(80, 5, 6),
    "knapsacks": families.multi_knapsack(30, 5, 3),
    "general": families.general(30, 5),
}
EXPERIMENT = small_experiment(
    {"fit": {"kind": "fit", "points": 80}}, instances=[MODELS["assignment"]], sampler={"reads": 64}
)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    """The output folder of `EXPERIMENT`, run in one go."""
    return run_here(EXPERIMENT, tmp_path_factory.mktemp("uninterrupted")).store.folder


@pytest.mark.parametrize("name", MODELS)
def test_fit_solves_the_model_in_any_units_and_order(name):
    optimum = prove_optimum(MODELS[name])
    for problem, objective_factor in [(MODELS[name], 1), (disguised_problem(MODELS[name]), 1000)]:
        recipe = alf_ray.fit(problem, sweeps=300)

        x = np.array([recipe.solution[label] for label in problem.variables])
        assert only_row(recipe).success_probability > 0.3
        assert only_row(recipe).evaluations <= 150
        assert problem.objective(x)[0] == recipe.best_objective
        assert recipe.best_objective == pytest.approx(objective_factor * optimum, rel=0.01)
        assert not problem.violated(x).any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_short_reads_keep_their_success_rate_on_dwave_samplers(seed):
    """That annealer visits x10 before x2, and in a read of a few sweeps the order changes the success rate."""
    problem = random_knapsack(120, 0.5, seed)
    recipe = alf_ray.fit(problem, epsilon=0.02)
    row = only_row(recipe)
    qubo = recipe.qubo(problem)
    assert qubo.source == "exact"
    assert qubo.schedule["num_sweeps"] == row.sweeps
    assert row.sweeps < 100

    reads = reads_on_another_annealer(qubo, 512)
    assert_same_success_rate(row, reads.feasible & (reads.objective >= 0.98 * row.optimum))


def test_without_a_success_the_reads_grow_longer(tmp_path):
    out_of_reach = {"problem": families.quadratic_assignment(16, 1), "optimum": 1}
    run_here(small_experiment({"fit": {"kind": "fit", "points": 60}}, instances=[out_of_reach], epsilon=0), tmp_path)
    assert alf_ray.export(tmp_path).sweeps.max() > 1000


def test_the_search_never_sees_the_optimum():
    problem = MODELS["cover"]
    right = alf_ray.fit(problem, points=40)
    with pytest.warns(UserWarning, match="the fit failed: none of 512 .* Try"):
        wrong = alf_ray.fit(problem, points=40, optimum=1)
    assert right.qubo(problem).bqm == wrong.qubo(problem).bqm
    assert only_row(wrong).success_probability == 0
    assert only_row(right).success_probability > 0


def test_a_cqm_keeps_its_labels_and_the_sense_that_it_was_given(tmp_path):
    variables = {weight: dimod.Binary((weight, "a")) for weight in (10, 2, 7, 1)}
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(sum((3 + weight) * x for weight, x in variables.items()))
    model.add_constraint(sum(weight * x for weight, x in variables.items()) <= 10)

    alf_ray.fit(model, sense="max", points=40, output=tmp_path / "r.json")
    recipe = alf_ray.Recipe.load(tmp_path / "r.json")
    assert model.check_feasible(recipe.solution)
    assert model.objective.energy(recipe.solution) == 19

    qubo = recipe.qubo(model)
    best_read = reads_on_another_annealer(qubo, 99).iloc[0]
    assert qubo.source == "exact"
    assert best_read.solution == recipe.solution


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        pytest.param(Problem.from_arrays([[-1, 3], [0, -2]]), -2, id="no constraint"),
        pytest.param(Problem.from_arrays([-1, -2], [1, 1], "<=", 5), -3, id="a constraint that always holds"),
        pytest.param(Problem.from_arrays([-3, -4, -5], [np.pi, np.e, 2**0.5], "<=", 5), -9, id="irrational weights"),
        pytest.param(Problem.from_arrays([0, 0, 0], [1, 1, 1], "=", 2), 0, id="no objective"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the optimum is 0")
def test_an_odd_model_is_solved(problem, optimum):
    recipe = alf_ray.fit(problem, points=30, reads=32)
    assert recipe.best_objective == optimum
    assert only_row(recipe).success_probability > 0.2


MISLEADING_PRODUCTS = [[-0.5, 1, -2, 0], [0, -0.7, -2, 5], [0, 0, 0.3, -5], [0, 0, 0, -0.2]]


@pytest.mark.parametrize(
    "problem",
    [
        Problem.from_arrays(MISLEADING_PRODUCTS, [5, -2, 1, 0], "=", 5),
        Problem.from_arrays([-4, -2, 8], [[-1, 1, -1], [0, 6, -2]], "=", [0, 4]),
    ],
)
def test_where_the_relaxation_misleads_the_plain_penalty_takes_over(problem):
    row = only_row(alf_ray.fit(problem))
    assert row.success_probability > 0.1
    assert row.tte_sweeps < 1000


@pytest.mark.parametrize("points", [8, 13, 25, 61])
def test_any_number_of_points_is_kept_to(points):
    row = only_row(alf_ray.fit(MODELS["assignment"], points=points, sweeps=100))
    assert points - 8 <= row.evaluations <= points


@pytest.mark.slow
def test_a_memorised_solution_is_warned_of():
    with pytest.warns(UserWarning, match="one solution that the search had already found"):
        row = only_row(alf_ray.fit(families.set_cover(45, 1, 3, 1), sweeps=200))
    assert row.memorised
    assert row.success_probability > row.rule_success_probability


@pytest.mark.slow
def test_a_fit_per_kind_is_its_rule_and_holds_no_solution(tmp_path):
    problem = families.set_cover(45, 1, 3, 1)
    path = tmp_path / "r.json"
    recipe = alf_ray.fit(problem, sweeps=200, per="kind", save_recipe=path)
    row = only_row(recipe)
    assert not row.memorised
    assert row.rule_tte_sweeps_low == row.tte_sweeps_low

    without_exact_setting = json.loads(path.read_text()) | {"instances": []}
    path.write_text(json.dumps(without_exact_setting))
    by_rule = alf_ray.Recipe.load(path).qubo(problem)
    assert by_rule.source == "rule"
    assert by_rule.bqm.is_almost_equal(recipe.qubo(problem).bqm, places=3)


@pytest.mark.slow
def test_a_model_with_fixed_charges_is_solved_and_judged_on_its_own_constraints(tmp_path):
    problem = families.facilities(12, 7, 5)
    recipe = alf_ray.fit(problem, sweeps=500, save_recipe=tmp_path / "r.json", sweep_dir=tmp_path / "out")
    assert only_row(recipe).success_probability > 0.1
    assert len(alf_ray.export(tmp_path / "out", "reads")) > 0

    qubo = alf_ray.Recipe.load(tmp_path / "r.json").qubo(problem)
    reads = reads_on_another_annealer(qubo, 256)
    optimum = prove_optimum(problem)
    assert (reads.feasible & (abs(reads.objective - optimum) <= 0.05 * optimum)).mean() > 0.1

    # All 12 customers go to the first of the 5 sites, which stays closed.
    sample = dict.fromkeys(problem.variables, 0) | dict.fromkeys(problem.variables[:60:5], 1)
    [violated] = qubo.decode(sample).violated
    assert violated == ["c12"]


def test_the_tables_are_the_same_on_any_number_of_workers(tmp_path, monkeypatch, uninterrupted):
    use_pool(monkeypatch, 40)
    run_here(EXPERIMENT, tmp_path)
    assert_same_tables(tmp_path, uninterrupted)


@pytest.mark.parametrize("kept_points", [3, 31, 70, 79])
def test_a_resumed_search_gives_the_same_tables(tmp_path, uninterrupted, kept_points):
    folder = shutil.copytree(uninterrupted, tmp_path / "out")
    (folder / "points.jsonl").write_bytes(b"".join(record_lines(uninterrupted)[:kept_points]))
    assert alf_ray.export(folder, "strategies").outcome[0] == "unfinished"

    resume_experiment(folder, RunOptions(progress=False, threads=True, views=False))
    assert_same_tables(folder, uninterrupted)


def test_a_hinge_probe_is_never_the_answer(uninterrupted):
    points = alf_ray.export(uninterrupted)
    [study] = alf_ray.export(uninterrupted, "strategies").itertuples()
    is_probe = points.slacks.str.contains("none").fillna(False)
    assert is_probe.sum() == 4
    assert "none" not in f"{study.slack} {study.slacks}"
    assert alf_ray.status(uninterrupted).tte_sweeps[0] == points[~is_probe].tte_sweeps.min()


def test_a_search_opens_with_a_few_short_reads(uninterrupted):
    points = alf_ray.export(uninterrupted)
    assert points.reads.min() == 4
    assert points.sweeps[0] == 6


@pytest.mark.parametrize(
    ("sampler_class", "tuned_keywords"),
    [
        (SimulatedAnnealingSampler, {"num_sweeps", "beta_range", "beta_schedule_type"}),
        (SteepestDescentSolver, set()),
    ],
)
def test_another_sampler_is_tuned_in_what_it_takes_within_the_stated_calls(
    monkeypatch, capsys, sampler_class, tuned_keywords
):
    calls = []
    real_sample = Dimod.sample

    def counted_sample(*arguments):
        calls.append(1)
        return real_sample(*arguments)

    monkeypatch.setattr(Dimod, "sample", counted_sample)
    problem = MODELS["independent set"]
    sampler = {"kind": "dimod", "class": f"dwave.samplers.{sampler_class.__name__}"}
    recipe = alf_ray.fit(problem, points=40, reads=16, epsilon=0.1, sampler=sampler)

    promised = int(re.search(r"at most (\d+) calls", capsys.readouterr().err)[1])
    assert promised <= 50
    assert promised - 8 <= len(calls) <= promised
    assert only_row(recipe).success_probability > 0.1

    qubo = recipe.qubo(problem)
    assert set(qubo.schedule) == tuned_keywords
    assert len(sampler_class().sample(qubo.bqm, **qubo.schedule)) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": []}, "no model"),
        ({"model": list(MODELS.values()), "optimum": 3}, "describes one model"),
        ({"sampler": object()}, "should be a dimod sampler"),
        ({"points": 2}, "points: should be greater"),
        ({"reads": 0}, "reads: should be greater"),
        ({"sampler": "dwave.samplers.TabuSampler", "sweeps": 9}, "takes no number of sweeps"),
        ({"model": Problem.from_arrays([1, 2], [1, 1], "<=", 1)}, "--sense max"),
    ],
)
def test_a_bad_argument_is_refused(arguments, message):
    arguments = {"model": MODELS["cover"]} | arguments
    with pytest.raises(InputError, match=message):
        alf_ray.fit(**arguments)


def write_large_independent_set(path):
    """Write a model with many constraints, whose names look like the terminal's markup."""
    names = [f"x{i}" for i in range(90)]
    constraints = []
    for i in range(90):
        for j in range(i):
            if (i * j + i) % 5 == 1:
                constraints.append(f"[red]{i}_{j}: x{i} + x{j} <= 1")
    path.write_text("\n".join(["max", " + ".join(names), "st", *constraints, "bin", " ".join(names), "end"]))
    return path


def test_the_command_fits_one_screen_and_prints_json(tmp_path):
    model = write_large_independent_set(tmp_path / "large.lp")

    text, _ = run_cli("fit", model, "--points", 40, "--output", tmp_path / "r.json")
    lines = text.splitlines()
    assert len(lines) < 20
    assert max(len(line) for line in lines) < 110
    assert lines[0].startswith("large: TTε = ")
    assert "<= unit tight" in text
    assert "dimod's own weight" in text

    text, _ = run_cli("fit", model, "--points", 40, "--json")
    printed = json.loads(text)
    assert set(printed) >= {"success_probability", "tte_sweeps", "sweeps", "evaluations", "best_objective", "solution"}
    assert printed["solution"] == alf_ray.Recipe.load(tmp_path / "r.json").solution


def test_the_command_tune_fits_one_screen_and_points_to_fit(tmp_path):
    model = write_large_independent_set(tmp_path / "large.lp")
    text, _ = run_cli("tune", model, "--sweeps", 20)
    assert len(text.splitlines()) < 20
    assert "alf-ray fit" in text


def test_the_command_refuses_to_save_the_recipe_over_the_model(tmp_path):
    model = write_large_independent_set(tmp_path / "large.lp")
    _, error = run_cli("fit", model, "--output", model, code=2)
    assert "should name a new file" in error


@pytest.mark.slow
def test_a_fit_on_a_cluster_is_the_same_and_has_mlflow_runs_and_a_report(tmp_path, cluster):
    model = ROOT / "examples/depots.lp"
    run_cli("fit", model, "--points", 30, "--out", tmp_path / "ray", *cluster)
    alf_ray.fit(model, points=30, out=tmp_path / "here")

    assert untimed_table(tmp_path / "ray").equals(untimed_table(tmp_path / "here"))
    assert_mlflow_matches_tables(tmp_path / "ray")
    assert "Best: μ=" in (tmp_path / "ray/report.html").read_text()
