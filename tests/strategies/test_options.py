"""Any Optuna sampler, a sampler for each strategy, and a machine's own options as axes."""

import dimod
import optuna
import pytest
from dwave.samplers import SimulatedAnnealingSampler

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._cli import show
from alf_ray._driver.drive import failures
from tests.support import GRID, TPE, assert_mlflow_level, mlflow_runs, records, run_here, sweep

TABU = {"kind": "dimod", "class": "dwave.samplers.TabuSampler", "options": {"timeout": 1}, "reads": 2}


class Upward(optuna.samplers.RandomSampler):
    def sample_independent(self, study, trial, name, distribution):
        return distribution.low + trial.number / 100


@pytest.mark.parametrize("optimizer", [Upward(), Upward, {"class": "tests.strategies.test_options.Upward"}])
def test_the_picks_are_the_given_samplers(tmp_path, optimizer):
    run_here(sweep({"mine": TPE | {"trials": 3, "optimizer": optimizer}}), tmp_path)
    assert list(alf_ray.export(tmp_path)["lambda"]) == [0, 0.01, 0.02]


def test_a_class_is_seeded_from_the_study(tmp_path):
    qmc = {"class": "optuna.samplers.QMCSampler", "init": {"scramble": True}}
    for name in "ab":
        run_here(sweep({"qmc": TPE | {"trials": 5, "optimizer": qmc, "repeats": 2}}), tmp_path / name)
    first, second = (alf_ray.export(tmp_path / name).mu for name in "ab")
    assert first.equals(second) and first.is_unique


def test_a_sampler_that_runs_out_ends_its_study(tmp_path):
    brute = GRID | {"kind": "tpe", "trials": 50, "optimizer": {"class": "optuna.samplers.BruteForceSampler"}}
    run_here(sweep({"brute": brute}), tmp_path)
    points = alf_ray.export(tmp_path)
    assert len(points.groupby(["mu", "lambda"])) == 6 and len(points) < 10
    assert alf_ray.status(tmp_path).state[0] == "finished"


def test_a_sampler_that_raises_fails_its_study_alone(tmp_path):
    class Broken(optuna.samplers.RandomSampler):
        def sample_independent(self, *_):
            raise KeyError("lost")

    results = run_here(sweep({"mine": TPE | {"optimizer": Broken()}, "grid": GRID}), tmp_path)
    assert "its optimizer failed: KeyError" in failures(results) and len(alf_ray.export(tmp_path)) == 6


def test_two_samplers_are_compared_in_seconds(tmp_path, capsys):
    options = {"tenure": [1, 5], "initial_states_generator": "random"}
    tabu = {"kind": "grid", "mu": 0.5, "lambda": 20, "options": options, "sampler": TABU}
    picks = TPE | {"trials": 4, "options": {"tenure": {"low": 1, "high": 9}}, "sampler": TABU}
    keys = sweep({"grid": GRID, "tabu": tabu, "picks": picks})
    show.summary(run_here(keys, tmp_path, views=True))
    assert "cpu for grid; wall for tabu, picks" in capsys.readouterr().out
    points = alf_ray.export(tmp_path).set_index("strategy")
    assert list(points.loc["tabu"].option_tenure) == [1, 5] and points.loc["grid"].option_tenure.isna().all()
    assert set(points.loc["tabu"].option_initial_states_generator) == {"random"}
    assert points.loc["tabu"].sweeps.isna().all() and set(points.loc["grid"].sweeps) == {60}
    assert alf_ray.export(tmp_path, "leaderboard").tte_sweeps.isna().all()
    assert_mlflow_level(tmp_path)
    assert {"1", "5"} <= {run.data.params.get("option_tenure") for run in mlflow_runs(tmp_path)[2]}
    before, options["tenure"] = len(alf_ray.export(tmp_path)), [1, 5, 7]
    run_here(keys, tmp_path)
    assert len(alf_ray.export(tmp_path)) == before + 1
    with pytest.raises(InputError, match="strategies.tabu.sampler.reads"):
        run_here(sweep({"tabu": tabu | {"sampler": TABU | {"reads": 3}}}), tmp_path)


def embedded():
    from dwave.system import EmbeddingComposite
    from dwave.system.testing import MockDWaveSampler

    chimera = MockDWaveSampler(topology_type="chimera", topology_shape=[3, 3, 4])
    return EmbeddingComposite(dimod.StructureComposite(SimulatedAnnealingSampler(), chimera.nodelist, chimera.edgelist))


def test_weak_chains_break(tmp_path):
    pytest.importorskip("dwave.system")
    problem = Problem.from_arrays(range(1, 9), [1] * 8, "=", 4, sense="max")
    grid = {"kind": "grid", "mu": 10, "options": {"chain_strength": [0.01, 40]}}
    sampler = {"class": "tests.strategies.test_options.embedded", "reads": 20, "sweeps": 100}
    run_here(sweep({"grid": grid}, instances=[problem], sampler=sampler), tmp_path)
    weak, strong = alf_ray.export(tmp_path).itertuples()
    assert (weak.option_chain_strength, strong.option_chain_strength) == (0.01, 40)
    assert weak.chain_break_fraction > 0.3 and strong.chain_break_fraction < 0.05


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (GRID | {"options": {"tenure": [1]}}, "strategies.a: options.tenure: the built-in annealer has no options"),
        (GRID | {"options": {"tenur": [1]}, "sampler": TABU}, "Did you mean 'tenure'"),
        (GRID | {"options": {"tenure": {"low": 1, "high": 2}}, "sampler": TABU}, "options.tenure: a range is for"),
        (TPE | {"optimizer": "cma"}, "Did you mean 'cmaes'"),
        (TPE | {"optimizer": {"class": "optuna.samplers.Nothing"}}, "optimizer.class: cannot import"),
        (TPE | {"optimizer": {"class": "dimod.ExactSolver"}}, "is not an Optuna sampler"),
    ],
)
def test_mistakes(tmp_path, strategy, message):
    with pytest.raises(InputError, match=message):
        run_here(sweep({"a": strategy}), tmp_path)
    assert not records(tmp_path)
