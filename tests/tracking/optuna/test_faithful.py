"""The stored Optuna studies are those that the loop had, and Optuna's own tools work on them."""

import json
import shutil
import time

import matplotlib.pyplot as plt
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.trial import TrialState
from optuna.visualization import matplotlib as plots

import alf_ray
from alf_ray._samplers.point import Study
from alf_ray._strategies.grid import Grid
from alf_ray._study.distributions import search_space
from alf_ray._study.optimizer import Optimizer
from tests.processes import ROOT, write_yaml
from tests.support import EVERY_KIND, TPE, record_lines, run_here, small_experiment
from tests.tracking.stored_studies import load_studies, open_storage

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")]

WIDE_GRID = {"kind": "grid", "mu": [0.1, 0.5, 1, 2], "lambda": [0, 10, 20, 30, 40]}
SLOW_ALM = {"kind": "alm", "mu0": [0.001, 0.003, 0.01], "alpha": [1.1, 1.3, 1.5], "max_steps": 18}
STRATEGIES = EVERY_KIND | {
    "pruned grid": WIDE_GRID | {"pruner": "halving"},
    "pruned tpe": TPE | {"trials": 24, "pruner": "median"},
    "pruned alm": SLOW_ALM | {"pruner": "halving"},
    "fit": {"kind": "fit", "points": 30},
    "custom": {"kind": "custom", "function": f"{__file__}:two_generations", "sweeps": [30, 60]},
}


def two_generations(study):
    yield [alf_ray.Setting(0.5, 10), alf_ray.Setting(0.5, 20)]
    yield alf_ray.Setting(2, 0)


def sync_experiment(strategies, folder, **keys):
    """Run the experiment with its views, and return the stored studies."""
    run_here(small_experiment(strategies, **keys), folder, views=True, report=False)
    return load_studies(folder)


def told(study):
    """Return what Optuna was told of each trial, in an order that does not depend on when the trials ended."""
    trials = [
        (sorted(trial.params.items()), trial.intermediate_values, trial.state, trial.value, trial.distributions)
        for trial in study.trials
    ]
    return sorted(trials, key=lambda trial: (trial[0], trial[3]))


def distributions_of(study):
    """Return the distribution of each param, and assert that all trials with that param have the same."""
    distributions = {}
    for trial in study.trials:
        for name, distribution in trial.distributions.items():
            assert distributions.setdefault(name, distribution) == distribution
    return distributions


@pytest.fixture(scope="module")
def folder_and_loops(tmp_path_factory):
    """A finished folder, and by label the in-memory studies on which its searches ran."""
    folder = tmp_path_factory.mktemp("faithful")
    optimizers = []
    create = Optimizer.__init__

    def create_and_keep(optimizer, *arguments):
        create(optimizer, *arguments)
        optimizers.append(optimizer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Optimizer, "__init__", create_and_keep)
        results = run_here(small_experiment(STRATEGIES, epsilon=0.05), folder, views=True, report=False)
    loops = {}
    for label, strategy in results.store.settings.strategies.items():
        loops[label] = next(optimizer._study for optimizer in optimizers if optimizer._strategy == strategy)
    return folder, loops


@pytest.mark.parametrize("label", STRATEGIES)
def test_a_stored_study_is_the_one_that_the_loop_had(folder_and_loops, label):
    folder, loops = folder_and_loops
    stored = load_studies(folder)[f"{label}/0"]

    assert told(stored) == told(loops[label])
    assert all(trial.intermediate_values for trial in stored.trials)
    has_pruned_trials = any(trial.state == TrialState.PRUNED for trial in stored.trials)
    assert has_pruned_trials == ("pruner" in STRATEGIES[label])


def test_a_trial_has_the_times_of_its_records(folder_and_loops):
    folder, _ = folder_and_loops
    records = [json.loads(line)["record"] for line in record_lines(folder)]
    first, *_, last = [record for record in records if record["study"][1] == "auto" and not record["fresh"]]

    [trial] = load_studies(folder)["auto/0"].trials

    assert trial.datetime_complete.timestamp() == pytest.approx(last["time"], rel=0, abs=1e-5)
    assert first["time"] - 60 < trial.datetime_start.timestamp() < first["time"]


def test_a_database_gets_the_same_trials_as_the_journal(folder_and_loops, tmp_path):
    folder, _ = folder_and_loops
    copy = shutil.copytree(folder, tmp_path / "copy")
    url = f"sqlite:///{tmp_path}/optuna.db"

    alf_ray.sync(copy, conf=write_yaml(tmp_path / "conf.yaml", {"optuna": {"storage": url}}))

    def content(study):
        return told(study), sorted((trial.datetime_start, trial.datetime_complete) for trial in study.trials)

    in_database = {name: content(study) for name, study in load_studies(copy, url).items()}
    assert in_database == {name: content(study) for name, study in load_studies(folder).items()}


def test_a_second_sync_writes_nothing(folder_and_loops, tmp_path):
    folder, _ = folder_and_loops
    copy = shutil.copytree(folder, tmp_path / "copy")

    run_here(small_experiment(STRATEGIES, epsilon=0.05), copy, views=True, report=False)

    assert (copy / "optuna.journal").read_bytes() == (folder / "optuna.journal").read_bytes()


@pytest.mark.parametrize("label", ["grid", "pruned grid", "alm-tpe", "pruned alm"])
def test_optunas_plots_have_something_to_show(folder_and_loops, label):
    folder, _ = folder_and_loops
    study = load_studies(folder)[f"{label}/0"]
    try:
        assert len(plots.plot_intermediate_values(study).lines) == len(study.trials)
        assert plots.plot_optimization_history(study).has_data()
        assert plots.plot_timeline(study).has_data()
        assert plots.plot_param_importances(study).has_data()
        assert all(axes.has_data() for axes in plots.plot_slice(study))
    finally:
        plt.close("all")


def test_mu_has_nearly_all_the_importance_where_lambda_is_too_small_to_matter(tmp_path):
    mus = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30]
    grid = {"kind": "grid", "mu": mus, "lambda": {"start": 0, "stop": 19e-9, "step": 1e-9}}
    study = sync_experiment({"grid": grid}, tmp_path, sampler={"reads": 64, "sweeps": 60})["grid/0"]

    assert optuna.importance.get_param_importances(study)["mu"] > 0.9


def test_all_trials_share_their_distributions_as_the_axes_change(tmp_path):
    sync_experiment({"grid": {"kind": "grid", "mu": [1, 2]}, "alm": {"kind": "alm", "mu0": 1}}, tmp_path)

    grid = {"kind": "grid", "mu": [3, 2], "sweeps": [30], "hot": [500]}
    studies = sync_experiment({"grid": grid, "alm": {"kind": "alm", "mu0": 1, "lambda0": [5]}}, tmp_path)

    assert studies.keys() == {"grid/0", "alm/0"}
    grid_space = {
        "mu": FloatDistribution(1, 3, step=1),
        "lambda": CategoricalDistribution([0]),
        "sweeps": FloatDistribution(30, 60, step=30),
        "hot": CategoricalDistribution([500]),
    }
    assert distributions_of(studies["grid/0"]) == grid_space
    assert [trial.params["sweeps"] for trial in studies["grid/0"].trials] == [60, 60, 30, 30]
    assert [trial.params.get("hot") for trial in studies["grid/0"].trials] == [None, None, 500, 500]
    assert distributions_of(studies["alm/0"])["lambda0"] == FloatDistribution(0, 5, step=5)
    assert [trial.params["lambda0"] for trial in studies["alm/0"].trials] == [0, 5]

    studies = sync_experiment({"grid": {"kind": "grid", "mu": 3}, "alm": {"kind": "alm", "mu0": 1}}, tmp_path)

    assert distributions_of(studies["grid/0"]) == grid_space
    assert studies["grid/0"].trials[-1].params == {"mu": 3, "lambda": 0, "sweeps": 60}
    assert [trial.params["lambda0"] for trial in studies["alm/0"].trials] == [0, 5]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0.3, 0.1, 0.2], FloatDistribution(0.1, 0.3, step=0.1)),
        ([0.01, 0.1, 1], FloatDistribution(0.01, 1, log=True)),
        ([30, 0, 10], CategoricalDistribution([0, 10, 30])),
        ([number**2 for number in range(33)], FloatDistribution(0, 1024)),
        ([1000.000001, 1000.000002, 1000.000003], CategoricalDistribution([1000.000001, 1000.000002, 1000.000003])),
        ([1 / 30, 0.3], CategoricalDistribution([1 / 30, 0.3])),
    ],
)
def test_a_listed_axis_has_a_distribution_that_takes_all_its_values(values, expected):
    distribution = search_space(Grid(kind="grid", mu=values))["mu"]

    assert distribution == expected
    for value in values:  # Optuna raises an error for a value that is not in the distribution.
        optuna.trial.create_trial(value=0, params={"mu": value}, distributions={"mu": distribution})


def test_a_long_axis_is_not_listed_with_each_trial(tmp_path):
    study = sync_experiment({"grid": {"kind": "grid", "mu": {"start": 1, "stop": 200, "step": 1}}}, tmp_path)["grid/0"]

    assert distributions_of(study)["mu"] == FloatDistribution(1, 200, step=1)
    assert (tmp_path / "optuna.journal").stat().st_size < 700 * len(study.trials)


@pytest.mark.parametrize(("before", "after"), [({"max_steps": 2}, {"max_steps": 4}), ({}, {"stop_at": 1})])
def test_longer_trajectories_replace_the_stored_ones(tmp_path, before, after):
    alm = {"kind": "alm", "mu0": [0.001, 0.01], "alpha": 1.1}
    short_trials = sync_experiment({"alm": alm | before}, tmp_path)["alm/0"].trials

    studies = sync_experiment({"alm": alm | after}, tmp_path)

    assert studies.keys() == {"alm/0"}
    step_counts = [len(trial.intermediate_values) for trial in studies["alm/0"].trials]
    assert step_counts == list(alf_ray.export(tmp_path).groupby("trial").size())
    assert sum(step_counts) > sum(len(trial.intermediate_values) for trial in short_trials)


def test_a_study_as_the_release_wrote_it_is_replaced(tmp_path):
    strategies = {"grid": {"kind": "grid", "mu": [1, 2]}}
    results = run_here(small_experiment(strategies), tmp_path)
    name = f"{results.store.settings.name} ({results.store.manifest.id[:8]})/generated_30_50_3/grid/0"
    old_study = optuna.create_study(study_name=name, storage=open_storage(tmp_path))
    old_study.set_user_attr("stamp", repr((1, results.store.initial_target("generated_30_50_3"))))
    for number, mu in enumerate([1.0, 2.0]):
        params = {"mu": mu, "lambda": 0.0}
        one_value_each = {key: FloatDistribution(value, value) for key, value in params.items()}
        attrs = {"trial": number, "points": 1}
        old_study.add_trial(
            optuna.trial.create_trial(value=1, params=params, distributions=one_value_each, user_attrs=attrs)
        )

    [study] = sync_experiment({"grid": strategies["grid"] | {"sweeps": [60, 30]}}, tmp_path).values()

    assert study.study_name == name
    assert len(study.trials) == 4
    assert distributions_of(study)["mu"] == FloatDistribution(1, 2, step=1)


@pytest.mark.parametrize("fixture", ["format-1/store", "format-2/finished", "format-3/finished"])
def test_an_old_folder_gets_faithful_studies(tmp_path, fixture):
    folder = shutil.copytree(ROOT / "tests/fixtures" / fixture, tmp_path / "old")
    synced_at = time.time()

    alf_ray.sync(folder)

    points = alf_ray.export(folder).groupby(list(Study._fields))
    storage = open_storage(folder)
    names = optuna.get_all_study_names(storage)
    assert len(names) > 2
    for name in names:
        study = optuna.load_study(study_name=name, storage=storage)
        _, instance, label, repeat = name.split("/")
        step_counts = points.get_group((instance, label, int(repeat))).groupby("trial").size().to_dict()
        assert {trial.user_attrs["trial"]: len(trial.intermediate_values) for trial in study.trials} == step_counts
        assert all(trial.distributions == distributions_of(study) for trial in study.trials)
        assert all(trial.datetime_complete.timestamp() < synced_at for trial in study.trials)
