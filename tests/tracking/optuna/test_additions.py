"""What a user adds to alf-ray's Optuna studies is never deleted."""

from typing import NamedTuple

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import alf_ray
from tests.processes import write_yaml
from tests.support import record_lines, run_here, small_experiment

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
    "note": write_a_dashboard_note,
}


class StudyContent(NamedTuple):
    trials: list
    user_attrs: dict  # without those that alf-ray may change
    system_attrs: dict


def content_of(study):
    user_attrs = {key: value for key, value in study.user_attrs.items() if key not in ("mark", SUCCESSOR)}
    return StudyContent(study.trials, user_attrs, study._storage.get_study_system_attrs(study._study_id))


def load_studies(folder, url=None):
    """Return the studies in the database, or else in the folder's journal, by short names such as "grid/0"."""
    storage = url or JournalStorage(JournalFileBackend(str(folder / "optuna.journal")))
    studies = {}
    for name in optuna.get_all_study_names(storage):
        _experiment, _instance, short_name = name.split("/", 2)
        studies[short_name] = optuna.load_study(study_name=name, storage=storage)
    return studies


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


def test_a_study_that_only_grows_keeps_its_name_and_the_additions(tmp_path):
    run_here(small_experiment({"grid": {"kind": "grid", "mu": 1}}), tmp_path, views=True, report=False)
    for label in ("attribute", "optimised", "added", "enqueued", "note"):
        add_to = ADDITIONS[label]
        add_to(load_studies(tmp_path)["grid/0"])
    trials_before = load_studies(tmp_path)["grid/0"].trials

    run_here(small_experiment({"grid": {"kind": "grid", "mu": [1, 2]}}), tmp_path, views=True, report=False)

    [study] = load_studies(tmp_path).values()
    *old_trials, new_trial = study.trials
    assert old_trials == trials_before
    assert new_trial.params["mu"] == 2
    assert study.user_attrs["owner"] == "me"


def test_a_damaged_journal_is_kept_beside_an_earlier_one(tmp_path, capsys):
    run_here(small_experiment(fresh_reads=0), tmp_path)
    (tmp_path / "optuna.damaged").write_text("earlier")
    (tmp_path / "optuna.journal").write_text("no JSON\n")

    run_here(small_experiment(fresh_reads=0), tmp_path, views=True, report=False)

    assert "optuna.damaged-2" in capsys.readouterr().err
    assert (tmp_path / "optuna.damaged").read_text() == "earlier"
    assert (tmp_path / "optuna.damaged-2").read_text() == "no JSON\n"
    assert len(load_studies(tmp_path)["grid/0"].trials) == len(record_lines(tmp_path))
