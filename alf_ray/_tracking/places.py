"""Where an output folder keeps its views, and how to reach them. This module does not import MLflow."""

DATABASE = "mlflow.db"
ARTIFACTS = "mlartifacts"
JOURNAL = "optuna.journal"
LOCAL_TRACKING_URI = (
    f"sqlite:///{DATABASE}"  # It is relative, because a folder's path may hold characters that URIs reserve.
)

# For each ranking, the key of the saved view that shows it in MLflow's UI.
RANKING_VIEW_KEYS = {"total": "alf-ray-total", "unseen": "alf-ray-unseen", "tuned": "alf-ray-strategies"}

# The environment variables of every process in which alf-ray runs MLflow.
MLFLOW_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # about 2 GB of workers that tracking does not use
    "MLFLOW_MODEL_CATALOG_URI": "",  # which the UI's server would download
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
}


def leaderboard_url(server_url: str, experiment_id: str) -> str:
    """Return the address of the experiment's leaderboard in MLflow's UI."""
    # Without `workflowType`, MLflow opens its GenAI overview instead.
    query = f"workflowType=machine_learning&viewStateShareKey={RANKING_VIEW_KEYS['total']}"
    return f"{server_url.rstrip('/')}/#/experiments/{experiment_id}/runs?{query}"
