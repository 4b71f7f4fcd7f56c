"""What a user adds to our Optuna studies is never deleted."""

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import alf_ray
from tests.processes import write_sweep
from tests.support import records, run_here, sweep

pytestmark = pytest.mark.slow


def optimise(study):
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=1)


def add_with_our_attributes(study):
    ours = study.trials[0]
    keys = {"params": ours.params, "distributions": ours.distributions, "user_attrs": ours.user_attrs}
    study.add_trial(optuna.trial.create_trial(value=-1, **keys))


def write_a_dashboard_note(study):
    study._storage.set_study_system_attr(study._study_id, f"dashboard:{study.trials[0]._trial_id}:note_str:0", "good")


ADDITIONS = {
    "attribute": lambda study: study.set_user_attr("owner", "me"),
    "optimised": optimise,
    "added": lambda study: study.add_trial(optuna.trial.create_trial(value=1, user_attrs={"trial": ["mine"]})),
    "alike": add_with_our_attributes,
    "enqueued": lambda study: study.enqueue_trial({"mu": 3}),
    "running": lambda study: study.ask(),
    "note": write_a_dashboard_note,
}


def studies(folder, url):
    """By what follows the instance in their names."""
    storage = url or JournalStorage(JournalFileBackend(str(folder / "optuna.journal")))
    names = optuna.get_all_study_names(storage)
    return {name.split("/", 2)[2]: optuna.load_study(study_name=name, storage=storage) for name in names}


def content(study):
    attributes = {key: value for key, value in study.user_attrs.items() if key not in ("mark", "alf_ray.continued_in")}
    return study.trials, attributes, study._storage.get_study_system_attrs(study._study_id)


@pytest.mark.parametrize("database", [False, True])
def test_additions_outlive_a_new_optimum(tmp_path, capsys, database):
    url = f"sqlite:///{tmp_path}/optuna.db" if database else None
    conf = write_sweep(tmp_path / "conf.yaml", {"optuna": {"storage": url}})
    out = tmp_path / "out"
    strategies = {label: {"kind": "grid", "mu": [0.5, 1], "lambda": 20} for label in [*ADDITIONS, "untouched"]}
    strategies["optimised"] = {"kind": "alm", "mu0": [0.1, 0.3]}
    keys = sweep(strategies, epsilon=0.2)
    run_here(keys, out, views=True, report=False, conf=conf)
    for label, add in ADDITIONS.items():
        add(studies(out, url)[f"{label}/0"])
    before = {name: content(study) for name, study in studies(out, url).items()}

    keys["instances"][0]["optimum"] = 10**6  # no read comes near it
    run_here(keys, out, views=True, report=False)
    assert "of yours are kept" in capsys.readouterr().err
    alf_ray.sync(out)
    assert "of yours are kept" not in capsys.readouterr().err

    after = studies(out, url)
    current = {"untouched/0", *(f"{label}/0 (copy 2)" for label in ADDITIONS)}
    assert after.keys() == current | before.keys()
    for label in ADDITIONS:
        assert content(after[f"{label}/0"]) == before[f"{label}/0"]
        assert after[f"{label}/0"].user_attrs["alf_ray.continued_in"] == after[f"{label}/0 (copy 2)"].study_name
    assert min(trial.value for trial in before["untouched/0"][0]) < 100
    for name in current:
        assert [trial.value > 100 for trial in after[name].trials] == [True, True]


def test_a_study_that_only_grows_keeps_its_name_and_the_additions(tmp_path):
    run_here(sweep({"grid": {"kind": "grid", "mu": 1}}), tmp_path, views=True, report=False)
    for label in ("attribute", "optimised", "added", "enqueued", "note"):
        ADDITIONS[label](studies(tmp_path, None)["grid/0"])
    before = studies(tmp_path, None)["grid/0"].trials
    run_here(sweep({"grid": {"kind": "grid", "mu": [1, 2]}}), tmp_path, views=True, report=False)
    [study] = studies(tmp_path, None).values()
    assert study.trials[:-1] == before
    assert study.trials[-1].params["mu"] == 2
    assert study.user_attrs["owner"] == "me"


def test_a_damaged_journal_is_kept_beside_an_earlier_one(tmp_path, capsys):
    run_here(sweep(fresh_reads=0), tmp_path)
    (tmp_path / "optuna.damaged").write_text("earlier")
    (tmp_path / "optuna.journal").write_text("no JSON\n")
    run_here(sweep(fresh_reads=0), tmp_path, views=True, report=False)
    assert "optuna.damaged-2" in capsys.readouterr().err
    assert (tmp_path / "optuna.damaged").read_text() == "earlier"
    assert (tmp_path / "optuna.damaged-2").read_text() == "no JSON\n"
    assert len(studies(tmp_path, None)["grid/0"].trials) == len(records(tmp_path))
