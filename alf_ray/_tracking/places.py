"""Names that the writer and the UI share, without importing MLflow."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

DATABASE = "mlflow.db"
ARTIFACTS = "mlartifacts"
JOURNAL = "optuna.journal"
LOCAL_URI = f"sqlite:///{DATABASE}"  # relative, because a folder's path may hold characters that URIs reserve
SWEEP_TAG = "alf_ray.sweep"
KEY_TAG = "alf_ray.key"  # what a run stands for. Runs without it are the user's
LEVEL_TAG = "level"  # "strategy" on leaderboard rows, "study" on parent runs, "point" on their children
VIEWS = {"total": "alf-ray-total", "unseen": "alf-ray-unseen", "tuned": "alf-ray-strategies"}  # of the rankings
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # about 2 GB of workers that tracking does not use
    "MLFLOW_MODEL_CATALOG_URI": "",  # which the UI's server would download
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
}
_CENSUS = """SELECT experiment_id, lifecycle_stage, artifact_location, (
        SELECT count(*) || ' ' || total(runs.rowid) FROM runs JOIN tags USING (run_uuid)
        WHERE runs.experiment_id = experiments.experiment_id AND runs.lifecycle_stage = 'active' AND tags.key = ?)
    FROM experiments JOIN experiment_tags USING (experiment_id) WHERE key = ? AND value = ?"""


class ViewChanged(Exception):
    """Someone else has deleted or restored what the writer keeps, so it must open the view anew."""


def schema_revision(path: Path) -> str | None:
    """Which of MLflow's schemas a database has."""
    if path.exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(path, timeout=30)) as database:
            return " ".join(row[0] for row in database.execute("SELECT version_num FROM alembic_version"))
    return None


def census(path: Path, sweep: str) -> list[tuple]:
    """Changes when the experiment's experiment, or one of the runs that alf-ray keeps in it, is deleted or restored."""
    if path.exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(path, timeout=30)) as database:
            return database.execute(_CENSUS, [KEY_TAG, SWEEP_TAG, sweep]).fetchall()
    return []


def link(server: str, experiment: str) -> str:
    """Opens the strategies. Without `workflowType`, MLflow opens its GenAI overview instead."""
    query = f"workflowType=machine_learning&viewStateShareKey={VIEWS['total']}"
    return f"{server.rstrip('/')}/#/experiments/{experiment}/runs?{query}"
