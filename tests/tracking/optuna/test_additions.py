"""What a user adds to alf-ray's Optuna studies is never deleted."""

from typing import NamedTuple

import optuna
import pytest

import alf_ray
from tests.processes import write_yaml
from tests.support import TPE, record_lines, run_here, small_experiment
from tests.tracking.stored_studies import load_studies

pytestmark = pytest.mark.slow

SUCCESSOR = "alf_ray.continued_in"


def optimise(study):
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=1)


def add_a_trial_like_ours(study):
    ours = study.trials[0]
    lookalike = optuna.trial.create_trial(
        value=-1, params=ours.params, distributions=ours.distributions, user_attrs=ours.user_attrs
    )
    study.add_trial(lookalike)


def have_a_trial_pruned(study):
    trial = study.ask()
    trial.report(1.0, step=0)
    study.tell(trial, state=optuna.trial.TrialState.PRUNED)


def write_a_dashboard_note(study):
    trial_id = study.trials[0]._trial_id
    study._storage.set_study_system_attr(study._study_id, f"dashboard:{trial_id}:note_str:0", "good")


ADDITIONS = {
    "attribute": lambda study: study.set_user_attr("owner", "me"),
    "optimised": optimise,
    "added": lambda study: study.add_trial(optuna.trial.create_trial(value=1, user_attrs={"trial": ["mine"]})),
    "alike": add_a_trial_like_ours,
    "enqueued": lambda study: study.enqueue_trial({"mu": 3}),
    "running": lambda study: study.ask(),
    "pruned": have_a_trial_pruned,
    "note": write_a_dashboard_note,
}


class StudyContent(NamedTuple):
    trials: list
    user_attrs: dict  # without those that alf-ray may change
    system_attrs: dict


def content_of(study):
    user_attrs = {key: value for key, value in study.user_attrs.items() if key not in ("mark", SUCCESSOR)}
    return StudyContent(study.trials, user_attrs, study._storage.get_study_system_attrs(study._study_id))


@pytest.mark.parametrize("in_database", [False, True])
def test_additions_outlive_a_new_optimum(tmp_path, capsys, in_database):
    url = f"sqlite:///{tmp_path}/optuna.db" if in_database else None
    conf = write_yaml(tmp_path / "conf.yaml", {"optuna": {"storage": url}})
    out = tmp_path / "out"

    # Each kind of addition gets a study of its own, with two trials.
    strategies = {label: {"kind": "grid", "mu": [0.5, 1], "lambda": 20} for label in [*ADDITIONS, "untouched"]}
    strategies["optimised"] = {"kind": "alm", "mu0": [0.1, 0.3]}
    experiment = small_experiment(strategies, epsilon=0.2)
    run_here(experiment, out, views=True, report=False, conf=conf)
    for label, add_to in ADDITIONS.items():
        add_to(load_studies(out, url)[f"{label}/0"])
    before = {name: content_of(study) for name, study in load_studies(out, url).items()}
    assert min(trial.value for trial in before["untouched/0"].trials) < 100

    experiment["instances"][0]["optimum"] = 10**6  # No read comes near it, so every trial's value rises.
    run_here(experiment, out, views=True, report=False)
    assert "of yours are kept" in capsys.readouterr().err
    alf_ray.sync(out)
    assert "of yours are kept" not in capsys.readouterr().err

    after = load_studies(out, url)
    current_names = {"untouched/0", *(f"{label}/0 (copy 2)" for label in ADDITIONS)}
    assert after.keys() == current_names | before.keys()
    for label in ADDITIONS:
        old_study = after[f"{label}/0"]
        assert content_of(old_study) == before[f"{label}/0"]
        assert old_study.user_attrs[SUCCESSOR] == after[f"{label}/0 (copy 2)"].study_name
    for name in current_names:
        values = [trial.value for trial in after[name].trials]
        assert len(values) == 2
        assert min(values) > 100


def test_a_study_that_only_gains_trials_keeps_its_name_and_the_additions(tmp_path):
    run_here(small_experiment({"tpe": TPE | {"trials": 1}}), tmp_path, views=True, report=False)
    for label in ("attribute", "optimised", "added", "enqueued", "note"):
        add_to = ADDITIONS[label]
        add_to(load_studies(tmp_path)["tpe/0"])
    trials_before = load_studies(tmp_path)["tpe/0"].trials

    run_here(small_experiment({"tpe": TPE | {"trials": 2}}), tmp_path, views=True, report=False)

    [study] = load_studies(tmp_path).values()
    *old_trials, new_trial = study.trials
    assert old_trials == trials_before
    assert new_trial.user_attrs["trial"] == 1
    assert study.user_attrs["owner"] == "me"


def test_additions_outlive_a_longer_axis_and_longer_trajectories(tmp_path):
    alm = {"kind": "alm", "mu0": 0.001, "alpha": 1.1, "max_steps": 2}
    run_here(small_experiment({"grid": {"kind": "grid", "mu": 1}, "alm": alm}), tmp_path, views=True, report=False)
    for study in load_studies(tmp_path).values():
        write_a_dashboard_note(study)
    before = {name: content_of(study) for name, study in load_studies(tmp_path).items()}

    grown = {"grid": {"kind": "grid", "mu": [1, 2]}, "alm": alm | {"max_steps": 3}}
    run_here(small_experiment(grown), tmp_path, views=True, report=False)

    after = load_studies(tmp_path)
    assert {name: content_of(after[name]) for name in before} == before
    assert [trial.params["mu"] for trial in after["grid/0 (copy 2)"].trials] == [1, 2]
    assert [trial.last_step for trial in after["alm/0 (copy 2)"].trials] == [2]


def test_a_damaged_journal_is_kept_beside_an_earlier_one(tmp_path, capsys):
    run_here(small_experiment(fresh_reads=0), tmp_path)
    (tmp_path / "optuna.damaged").write_text("earlier")
    (tmp_path / "optuna.journal").write_text("no JSON\n")

    run_here(small_experiment(fresh_reads=0), tmp_path, views=True, report=False)

    assert "optuna.damaged-2" in capsys.readouterr().err
    assert (tmp_path / "optuna.damaged").read_text() == "earlier"
    assert (tmp_path / "optuna.damaged-2").read_text() == "no JSON\n"
    assert len(load_studies(tmp_path)["grid/0"].trials) == len(record_lines(tmp_path))
