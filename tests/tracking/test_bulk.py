"""The fast paths against the public ones."""

import shutil
import sqlite3
from contextlib import closing

import optuna
import pytest

from alf_ray._tracking import handle
from alf_ray._tracking.mlflow import bulk_runs
from alf_ray._tracking.optuna import trials
from tests.processes import wait_until
from tests.support import EVERY_KIND, assert_mlflow_level, mlflow_runs, run_here, sweep

KEYS = sweep({name: EVERY_KIND[name] for name in ("grid", "alm", "tpe")})


def in_the_writer(monkeypatch, code):
    monkeypatch.setattr(handle, "_START", handle._START.replace("writer.main", f"{code}\nwriter.main"))


def everything(folder):
    client, [parent, *_], _ = mlflow_runs(folder)
    runs = client.search_runs([parent.info.experiment_id])
    keys, found = {run.info.run_id: run.data.tags["alf_ray.key"] for run in runs}, {}
    for run in runs:
        id, info = run.info.run_id, run.info
        history = {
            m: sorted((h.step, h.value, h.timestamp) for h in client.get_metric_history(id, m))
            for m in run.data.metrics
        }
        files = sorted(file.path for file in client.list_artifacts(id, "tables"))
        tags = {key: keys.get(value, value) for key, value in run.data.tags.items()}
        found[keys[id]] = (info.run_name, info.status, info.start_time, info.end_time, info.user_id, tags, files)
        found[keys[id]] += run.data.params, run.data.metrics, history
    journal = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(f"{folder}/optuna.journal"))
    for name in optuna.get_all_study_names(journal):
        study = optuna.load_study(study_name=name, storage=journal)
        found[name] = (
            study.user_attrs,
            [(t.params, t.distributions, t.value, t.state, t.user_attrs) for t in study.trials],
        )
    return found


def test_checks_pass_on_the_installed_libraries_and_can_fail(monkeypatch):
    assert bulk_runs.checked() and trials.checked()
    for name, old, new in [("_RUN", "'unknown'", "'me'"), ("_LATEST", ") > (", ") < ("), ("_RUN", "user_id", "user")]:
        with monkeypatch.context() as patch:
            patch.setattr(bulk_runs, name, getattr(bulk_runs, name).replace(old, new))
            assert not bulk_runs.checked()
    monkeypatch.setattr(trials, "_COMPLETE", 2)
    assert not trials.checked()


@pytest.mark.slow
def test_fallback_gives_the_same_runs_and_trials(tmp_path, monkeypatch, capsys):
    run_here(KEYS, fast := tmp_path / "fast")
    public = shutil.copytree(fast, tmp_path / "public")
    no_live_figures = "writer._View.follow = lambda _: False"  # they depend on timing
    in_the_writer(monkeypatch, no_live_figures)
    run_here(KEYS, fast, views=True, report=False)
    assert "one by one" not in capsys.readouterr().err
    imports = "from alf_ray._tracking.mlflow import bulk_runs; from alf_ray._tracking.optuna import trials"
    in_the_writer(monkeypatch, f"{imports}; bulk_runs._RUN = ''; trials._COMPLETE = 2")
    run_here(KEYS, public, views=True, report=False)
    assert "one by one" in capsys.readouterr().err
    assert everything(fast) == everything(public) and len(everything(fast)) > 30


@pytest.mark.slow
def test_kill_inside_a_transaction(tmp_path, monkeypatch, capsys):
    kill = """
import os, sqlite3
from alf_ray._tracking import bulk_runs
class Doomed(sqlite3.Connection):
    def executemany(self, statement, rows):
        if "latest_metrics" in statement and len(rows) > 50:  # the points' runs, tags and params are in by now
            os.kill(os.getpid(), 9)
        return super().executemany(statement, rows)
connect = sqlite3.connect
sqlite3.connect = lambda *a, **k: connect(*a, **{"factory": Doomed} | k)"""
    with monkeypatch.context() as patch:
        in_the_writer(patch, kill)
        run_here(KEYS, tmp_path, views=True, report=False)
    assert "its writer was killed" in capsys.readouterr().err
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database:
        bare = (
            "SELECT count(*) FROM tags WHERE value = 'point' AND run_uuid NOT IN (SELECT run_uuid FROM latest_metrics)"
        )
        assert database.execute(bare).fetchone() == (0,)
    run_here(KEYS, tmp_path, views=True, report=False)
    assert_mlflow_level(tmp_path)


@pytest.mark.slow
def test_live_figures_against_a_beaten_optimum_do_not_stay(tmp_path, monkeypatch):
    """The writer sees a poor point succeed against a wrong f*, which a later point beats."""
    keys = sweep({"poor": {"kind": "grid", "mu": 1000}}, epsilon=0.9)
    keys["instances"][0]["optimum"] = 1
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(handle.Views, "conclude", lambda _: wait_for_live(tmp_path))
        run_here(keys, tmp_path, views=True)
    keys["strategies"]["good"], keys["epsilon"] = EVERY_KIND["grid"], 0.0
    run_here(keys, tmp_path, views=True, report=False)
    [run] = [run for run in mlflow_runs(tmp_path)[1] if run.data.params["strategy"] == "poor"]
    assert run.data.metrics["search_success_probability"] == 0
    assert not [name for name in run.data.metrics if name.startswith("best_tte")]
    assert_mlflow_level(tmp_path)


def wait_for_live(folder):
    def shown():
        if not (folder / "views.json").exists():
            return False
        with closing(sqlite3.connect(folder / "mlflow.db")) as database:
            return database.execute("SELECT count(*) FROM latest_metrics WHERE key LIKE '%so_far'").fetchone()[0]

    wait_until(shown)
    raise KeyboardInterrupt
