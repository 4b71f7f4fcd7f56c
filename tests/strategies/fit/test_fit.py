import json
import re
import shutil

import dimod
import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler
from scipy import stats

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._driver.drive import resume_sweep
from alf_ray._driver.options import Options
from alf_ray._model.generators.quadratic_knapsack import generate
from benchmarks import families
from benchmarks.fitting import _disguised
from tests.driver.test_dispatch import use_pool
from tests.processes import ROOT, cli
from tests.support import assert_mlflow_level, assert_same_tables, prove_optimum, records, run_here, sweep, untimed

MODELS = {
    "independent set": families.independent_set(50, 5, 6, 9),
    "assignment": families.assignment(15, 5, 3),
    "cover": families.cover(80, 5, 6),
    "knapsacks": families.knapsacks(30, 5, 3),
    "general": families.general(30, 5),
}


def figures(recipe):
    [row] = recipe.results.itertuples()
    return row


@pytest.mark.parametrize("name", MODELS)
def test_fit_solves_the_model_in_any_units_and_order(name):
    optimum = prove_optimum(MODELS[name])
    for problem, factor in [(MODELS[name], 1), (_disguised(MODELS[name]), 1000)]:
        recipe = alf_ray.fit(problem, sweeps=300)
        x = np.array([recipe.solution[label] for label in problem.variables])
        assert figures(recipe).success_probability > 0.3 and figures(recipe).evaluations <= 150
        assert problem.objective(x)[0] == recipe.best_objective == pytest.approx(factor * optimum, rel=0.01)
        assert not problem.violated(x).any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_short_budget_keeps_its_promise_on_dwave_samplers(seed):
    """x10 comes before x2 there, and in a few sweeps that changes p."""
    problem = generate(120, 0.5, seed)
    recipe = alf_ray.fit(problem, epsilon=0.02)
    qubo, row = recipe.qubo(problem), figures(recipe)
    assert qubo.source == "exact" and qubo.schedule["num_sweeps"] == row.sweeps < 100
    reads = qubo.decode(SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=512, seed=1, **qubo.schedule))
    counts = round(512 * row.success_probability), (reads.feasible & (reads.objective >= 0.98 * row.optimum)).sum()
    assert stats.fisher_exact([[count, 512 - count] for count in counts]).pvalue > 1e-3


def test_without_a_success_the_anneals_grow(tmp_path):
    problem = families.quadratic_assignment(16, 1)
    run_here(
        sweep({"fit": {"kind": "fit", "points": 60}}, instances=[{"problem": problem, "optimum": 1}], epsilon=0),
        tmp_path,
    )
    assert alf_ray.export(tmp_path).sweeps.max() > 1000


def test_the_search_never_sees_the_optimum():
    right = alf_ray.fit(MODELS["cover"], points=40)
    with pytest.warns(UserWarning, match="the fit failed: none of 512 .* Try"):
        wrong = alf_ray.fit(MODELS["cover"], points=40, optimum=1)
    assert right.qubo(MODELS["cover"]).bqm == wrong.qubo(MODELS["cover"]).bqm
    assert figures(wrong).success_probability == 0 < figures(right).success_probability


def test_a_cqm_keeps_its_labels_and_the_sense_that_it_was_given(tmp_path):
    x, model = {(k, "a"): dimod.Binary((k, "a")) for k in (10, 2, 7, 1)}, dimod.ConstrainedQuadraticModel()
    model.set_objective(sum((3 + k) * x[k, letter] for k, letter in x))
    model.add_constraint(sum(k * x[k, letter] for k, letter in x) <= 10)
    alf_ray.fit(model, sense="max", points=40, output=tmp_path / "r.json")
    recipe = alf_ray.Recipe.load(tmp_path / "r.json")
    assert model.check_feasible(recipe.solution) and model.objective.energy(recipe.solution) == 19
    qubo = recipe.qubo(model)
    best = qubo.decode(SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=99, seed=1, **qubo.schedule)).iloc[0]
    assert qubo.source == "exact" and best.solution == recipe.solution


@pytest.mark.parametrize(
    ("problem", "best"),
    [
        (Problem.from_arrays([[-1, 3], [0, -2]]), -2),
        (Problem.from_arrays([-1, -2], [1, 1], "<=", 5), -3),
        (Problem.from_arrays([-3, -4, -5], [np.pi, np.e, 2**0.5], "<=", 5), -9),
        (Problem.from_arrays([0, 0, 0], [1, 1, 1], "=", 2), 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the optimum is 0")
def test_odd_model(problem, best):
    recipe = alf_ray.fit(problem, points=30, reads=32)
    assert recipe.best_objective == best and figures(recipe).success_probability > 0.2


@pytest.mark.parametrize(
    "problem",
    [
        Problem.from_arrays(
            [[-0.5, 1, -2, 0], [0, -0.7, -2, 5], [0, 0, 0.3, -5], [0, 0, 0, -0.2]], [5, -2, 1, 0], "=", 5
        ),
        Problem.from_arrays([-4, -2, 8], [[-1, 1, -1], [0, 6, -2]], "=", [0, 4]),
    ],
)
def test_where_the_relaxation_misleads_the_plain_penalty_takes_over(problem):
    row = figures(alf_ray.fit(problem))
    assert row.success_probability > 0.1 and row.tte_sweeps < 1000


@pytest.mark.parametrize("points", [8, 13, 25, 61])
def test_any_number_of_points_is_kept_to(points):
    assert figures(alf_ray.fit(MODELS["assignment"], points=points, sweeps=100)).evaluations in range(
        points - 8, points + 1
    )


FIT = sweep({"fit": {"kind": "fit", "points": 80}}, instances=[MODELS["assignment"]], sampler={"reads": 64})


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run_here(FIT, tmp_path_factory.mktemp("unbroken")).store.folder


def test_the_same_table_on_any_number_of_workers(tmp_path, monkeypatch, unbroken):
    use_pool(monkeypatch, 40)
    run_here(FIT, tmp_path)
    assert_same_tables(tmp_path, unbroken)


@pytest.mark.parametrize("kept", [3, 31, 70, 79])
def test_resume(tmp_path, unbroken, kept):
    folder = shutil.copytree(unbroken, tmp_path / "out")
    (folder / "points.jsonl").write_bytes(b"".join(records(unbroken)[:kept]))
    assert alf_ray.export(folder, "strategies").outcome[0] == "unfinished"
    resume_sweep(folder, Options(progress=False, threads=True, views=False))
    assert_same_tables(folder, unbroken)


def test_a_hinge_probe_is_never_the_answer(unbroken):
    points, [study] = alf_ray.export(unbroken), alf_ray.export(unbroken, "strategies").itertuples()
    probes = points.slacks.str.contains("none").fillna(False)
    assert probes.sum() == 4 and "none" not in f"{study.slack} {study.slacks}"
    assert alf_ray.status(unbroken).tte_sweeps[0] == points[~probes].tte_sweeps.min()
    assert points.reads.min() == 4 and points.sweeps[0] == 6


@pytest.mark.parametrize(
    ("sampler", "tuned"),
    [
        ({"class": "dwave.samplers.SimulatedAnnealingSampler"}, {"num_sweeps", "beta_range", "beta_schedule_type"}),
        ({"class": "dwave.samplers.SteepestDescentSolver"}, set()),
    ],
)
def test_another_sampler_is_tuned_in_what_it_takes_within_the_stated_calls(monkeypatch, capsys, sampler, tuned):
    from dwave import samplers

    from alf_ray._samplers.dimod_sampler import Dimod

    calls, real = [], Dimod.sample
    monkeypatch.setattr(Dimod, "sample", lambda *arguments: calls.append(1) or real(*arguments))
    problem = MODELS["independent set"]
    recipe = alf_ray.fit(problem, points=40, reads=16, epsilon=0.1, sampler={"kind": "dimod"} | sampler)
    promised = int(re.search(r"at most (\d+) calls", capsys.readouterr().err)[1])
    assert promised - 8 <= len(calls) <= promised <= 50
    qubo = recipe.qubo(problem)
    assert set(qubo.schedule) == tuned and figures(recipe).success_probability > 0.1
    assert len(getattr(samplers, sampler["class"].split(".")[-1])().sample(qubo.bqm, **qubo.schedule)) == 1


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
def test_bad_call(arguments, message):
    with pytest.raises(InputError, match=message):
        alf_ray.fit(**{"model": MODELS["cover"]} | arguments)


def test_the_command_fits_one_screen_and_prints_json(tmp_path):
    model = tmp_path / "large.lp"
    pairs = "\n".join(f"[red]{i}_{j}: x{i} + x{j} <= 1" for i in range(90) for j in range(i) if (i * j + i) % 5 == 1)
    names = [f"x{i}" for i in range(90)]
    model.write_text(f"max\n{' + '.join(names)}\nst\n{pairs}\nbin\n{' '.join(names)}\nend")
    lines = cli("fit", model, "--points", 40, "--output", tmp_path / "r.json")[0].splitlines()
    assert len(lines) < 20 and max(map(len, lines)) < 110 and lines[0].startswith("large: TTε = ")
    assert "<= unit tight" in "".join(lines) and any("dimod's own weight" in line for line in lines)
    found = json.loads(cli("fit", model, "--points", 40, "--json")[0])
    assert set(found) >= {"success_probability", "tte_sweeps", "sweeps", "evaluations", "best_objective", "solution"}
    assert found["solution"] == alf_ray.Recipe.load(tmp_path / "r.json").solution
    summary = cli("tune", model, "--sweeps", 20)[0]
    assert len(summary.splitlines()) < 20 and "alf-ray fit" in summary
    assert "should name a new file" in cli("fit", model, "--output", model, code=2)[1]


@pytest.mark.slow
def test_on_a_cluster_with_mlflow_and_the_report(tmp_path, cluster):
    fit = ["fit", ROOT / "examples/depots.lp", "--points", 30, "--out"]
    cli(*fit, tmp_path / "ray", *cluster)
    alf_ray.fit(fit[1], points=30, out=tmp_path / "here")
    assert untimed(tmp_path / "ray").equals(untimed(tmp_path / "here"))
    assert_mlflow_level(tmp_path / "ray")
    assert "Best: μ=" in (tmp_path / "ray/report.html").read_text()
