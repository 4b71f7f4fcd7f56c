"""Optuna picks a strategy's trials: with TPE, at random, with CMA-ES, or with any sampler of its own."""

import numpy as np
import optuna
import pytest

import alf_ray
from alf_ray import InputError, Problem, Setting
from alf_ray._driver.failures import failures
from alf_ray._qubo.encoding import encode
from alf_ray._samplers.score import Target
from alf_ray._strategies.strategy import StudyContext
from alf_ray._study.values import point_value, relative_violations
from tests.support import (
    GRID,
    TPE,
    assert_same_tables,
    point_of,
    reads_with,
    record_lines,
    replace_records,
    run_here,
    small_experiment,
)


def test_the_value_of_a_trial_slopes_toward_success():
    problem = Problem.from_arrays([1, 1], [[9, 9], [9, 9]], "<=", [10, 10], sense="max")
    context = StudyContext(encode(problem, "log"), sweeps=100, epsilon=0.05, reads=2)
    target = Target(optimum=100, sign=-1, epsilon=0.05, probability=0.99)

    def value_of(first_residual, objectives):
        residual = np.array([[first_residual, 0.0], [first_residual, 0.0]])
        reads = reads_with(objectives, residual, violated=residual < 0)
        return point_value(point_of(context.encoding, Setting(mu=1, sweeps=100), reads), target)

    values = [
        value_of(-30, objectives=[300, 300]),  # far from feasible
        value_of(-3, objectives=[110, 110]),  # nearly feasible
        value_of(1, objectives=[90, 90]),  # feasible, but more than ε off
        value_of(1, objectives=[90, 99]),  # one success
        value_of(1, objectives=[96, 96]),  # two successes
        value_of(1, objectives=[99, 99]),  # two better ones
    ]

    assert (np.diff(values) < 0).all()


def test_points_that_are_judged_together_get_the_values_that_they_get_alone(tmp_path):
    weak_grid = {"kind": "grid", "mu": [0.001, 0.01, 0.1], "lambda": [0, 0.1]}
    instances = [{"generate": {"family": "independent_set", "items": 30, "seed": [1, 2]}}]
    results = run_here(small_experiment({"grid": weak_grid}, instances=instances), tmp_path)
    points = [point for study in results.studies for point in results.store.log.load(results.store.log.entries(study))]

    violations = relative_violations(points)

    assert len(violations) == 12
    assert all(violation.any() for violation in violations.values())
    for point in points:
        target = results.targets[point.request.study.instance]
        assert point_value(point, target, violations=violations[point]) == point_value(point, target)


def test_tpe_learns(tmp_path):
    wide = TPE | {"trials": 50, "lambda": {"low": 0, "high": 300}, "sweeps": {"low": 10, "high": 100, "log": True}}

    run_here(small_experiment({"tpe": wide}), tmp_path)

    points = alf_ray.export(tmp_path)
    assert list(points.trial) == list(range(50))
    assert points.sweeps.nunique() > 10
    assert points.success_probability[25:].mean() > 2 * points.success_probability[:10].mean()


def test_random_picks_are_the_same_after_a_resume(tmp_path):
    experiment = small_experiment({"random": TPE | {"optimizer": "random"}})
    unbroken = tmp_path / "unbroken"
    cut = tmp_path / "cut"
    run_here(experiment, unbroken)
    run_here(experiment, cut)
    replace_records(cut, record_lines(cut)[:5])

    run_here(experiment, cut)

    assert_same_tables(cut, unbroken)
    assert alf_ray.export(cut).mu.nunique() == 14


def test_cmaes_closes_in_and_resumes_there(tmp_path):
    cmaes = TPE | {"optimizer": "cmaes", "trials": 60, "sweeps": [30, 60]}
    run_here(small_experiment({"cmaes": cmaes}), tmp_path)

    run_here(small_experiment({"cmaes": cmaes | {"trials": 72}, "random": cmaes | {"optimizer": "random"}}), tmp_path)

    successes = alf_ray.export(tmp_path).groupby("strategy").success_probability
    after_the_resume = successes.get_group("cmaes")[60:]
    assert after_the_resume.mean() > 2 * successes.get_group("random").mean()


class Upward(optuna.samplers.RandomSampler):
    """Picks the low end of each range, and 0.01 more in each later trial."""

    def sample_independent(self, study, trial, name, distribution):
        return distribution.low + trial.number / 100


@pytest.mark.parametrize(
    "optimizer",
    [Upward(), Upward, {"class": "tests.study.test_optimizer.Upward"}],
    ids=["object", "class", "import path"],
)
def test_the_picks_are_those_of_the_given_optimizer(tmp_path, optimizer):
    run_here(small_experiment({"mine": TPE | {"trials": 3, "optimizer": optimizer}}), tmp_path)

    assert list(alf_ray.export(tmp_path)["lambda"]) == [0, 0.01, 0.02]


def test_an_optimizer_class_is_seeded_from_the_study(tmp_path):
    qmc = {"class": "optuna.samplers.QMCSampler", "init": {"scramble": True}}
    experiment = small_experiment({"qmc": TPE | {"trials": 5, "optimizer": qmc, "repeats": 2}})

    run_here(experiment, tmp_path / "first")
    run_here(experiment, tmp_path / "second")

    first_picks = alf_ray.export(tmp_path / "first").mu
    second_picks = alf_ray.export(tmp_path / "second").mu
    assert first_picks.equals(second_picks)
    assert first_picks.is_unique  # The two repeats differ.


def test_an_optimizer_that_runs_out_of_picks_ends_its_study(tmp_path):
    brute_force = GRID | {"kind": "tpe", "trials": 50, "optimizer": {"class": "optuna.samplers.BruteForceSampler"}}

    run_here(small_experiment({"brute": brute_force}), tmp_path)

    points = alf_ray.export(tmp_path)
    assert len(points.groupby(["mu", "lambda"])) == 6
    assert len(points) < 10
    assert alf_ray.status(tmp_path).state[0] == "finished"


def test_an_optimizer_that_raises_fails_its_study_alone(tmp_path):
    class Raising(optuna.samplers.RandomSampler):
        def sample_independent(self, *_):
            raise KeyError("lost")

    results = run_here(small_experiment({"mine": TPE | {"optimizer": Raising()}, "grid": GRID}), tmp_path)

    assert "its optimizer failed: KeyError" in failures(results)
    assert len(alf_ray.export(tmp_path)) == 6


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        ({"kind": "alm", "optimizer": "random"}, "optimizer: needs `trials`"),
        ({"kind": "tpe", "trials": 3, "mu": [1, 2], "optimizer": "cmaes"}, "needs a range"),
        (TPE | {"optimizer": "cma"}, "Did you mean 'cmaes'"),
        (TPE | {"optimizer": {"class": "optuna.samplers.Nothing"}}, "optimizer.class: cannot import"),
        (TPE | {"optimizer": {"class": "dimod.ExactSolver"}}, "is not an Optuna sampler"),
    ],
)
def test_an_optimizer_that_cannot_work_is_refused_before_any_point(tmp_path, strategy, message):
    with pytest.raises(InputError, match=message):
        run_here(small_experiment({"a": strategy}), tmp_path)

    assert not record_lines(tmp_path)
