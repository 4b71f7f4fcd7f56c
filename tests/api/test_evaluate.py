"""`evaluate` measures one setting, for a user's own Optuna objective."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Setting
from alf_ray._analysis.rows import SCORE_COLUMNS
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from tests.support import PlainProblem, run_here, small_experiment

KNAPSACK = random_knapsack(30, 0.5, 3)
GOOD = Setting(mu=0.5, lambda_=30)


def test_the_scores_follow_from_the_reads_and_the_true_optimum():
    plain = PlainProblem(seed=1, n=10)

    point = alf_ray.evaluate(plain.problem, Setting(mu=20), reads=200, sweeps=5, epsilon=0.02)

    optimum = plain.optimum()
    p = np.mean(point.feasible & (abs(point.objectives - optimum) <= 0.02 * optimum))
    assert 0 < p < 0.99
    assert point.optimum == optimum
    assert point.success_probability == p
    assert point.tte_sweeps == pytest.approx(5 * math.log(0.01) / math.log(1 - p))
    assert point.value == pytest.approx(math.log10(point.tte_sweeps), abs=1e-3)


def test_the_point_has_every_score_of_the_points_table():
    point = alf_ray.evaluate(KNAPSACK, GOOD, reads=20)

    assert isinstance(point, alf_ray.Point)
    assert point.reads == 20
    assert None not in [getattr(point, column) for column in SCORE_COLUMNS]


def test_the_seed_decides_the_reads():
    first, again, other = (alf_ray.evaluate(KNAPSACK, GOOD, sweeps=10, seed=seed).objectives for seed in (1, 1, 2))

    assert list(first) == list(again)
    assert list(first) != list(other)


def test_the_settings_own_reads_and_sweeps_come_first():
    point = alf_ray.evaluate(KNAPSACK, Setting(mu=1, sweeps=7, reads=3), reads=50, sweeps=100)

    assert point.reads == 3
    assert point.setting.sweeps == 7


def test_without_a_success_the_value_still_tells_settings_apart():
    one_of_ten = alf_ray.Problem.from_arrays(np.ones(10), [np.ones(10)], "<=", [1], sense="max")

    far, near = (alf_ray.evaluate(one_of_ten, Setting(mu=mu, hot=0.01, cold=0.001)) for mu in (0.01, 0.4))

    assert far.tte_sweeps is near.tte_sweeps is None
    assert far.value > near.value > 100


def test_a_read_that_beats_the_given_optimum_is_reported():
    with pytest.warns(UserWarning, match="a read beat f. = 10"):
        point = alf_ray.evaluate(KNAPSACK, GOOD, optimum=10)

    assert point.optimum == point.best_incumbent


def test_a_dimod_sampler_can_make_the_reads():
    point = alf_ray.evaluate(KNAPSACK, GOOD, reads=4, sampler="dimod.RandomSampler")

    assert point.reads == 4
    assert point.tte_sweeps_low is None
    assert point.tte_seconds_low > 0


def test_it_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    alf_ray.evaluate(KNAPSACK, GOOD)

    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("setting", "keywords", "message"),
    [
        ({"mu": 1}, {}, "not an alf_ray.Setting"),
        (Setting(mu=[1, 2]), {}, "mu has 2 values, but the model has 1"),
        (Setting(mu=1, options={"chain_strength": 2}), {}, "has no options"),
        (GOOD, {"reads": 0}, "reads"),
        (GOOD, {"epsilon": -1}, "epsilon"),
    ],
)
def test_bad_input_is_named(setting, keywords, message):
    with pytest.raises(InputError, match=message):
        alf_ray.evaluate(KNAPSACK, setting, **keywords)


def test_a_custom_strategy_gets_the_public_types(tmp_path):
    seen = []

    def strategy(study):
        point = yield GOOD
        seen.extend([study, point])

    run_here(small_experiment({"mine": {"kind": "custom", "function": strategy}}), tmp_path)

    study, point = seen
    assert isinstance(study, alf_ray.StudyContext)
    assert isinstance(point, alf_ray.Point)
    assert not hasattr(point, "success_probability")  # A strategy is not told f*.


def test_the_example_finds_a_setting_that_mostly_succeeds():
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_objective.py"))

    assert names["fresh"].success_probability > 0.5
