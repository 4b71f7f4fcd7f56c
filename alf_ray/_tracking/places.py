"""Names that the writer and the UI share, without importing MLflow."""

from urllib.parse import quote

DATABASE = "mlflow.db"
LOCAL_URI = f"sqlite:///{DATABASE}"  # relative, because a folder's path may hold characters that URIs reserve
SWEEP_TAG = "alf_ray.sweep"
LEVEL_TAG = "level"  # "study" on parent runs, "point" on their children
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # about 2 GB of workers that tracking does not use
    "MLFLOW_MODEL_CATALOG_URI": "",  # which the UI's server would download
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
}


def link(server: str, experiment: str) -> str:
    """Opens the parent runs. Without `workflowType`, MLflow opens its GenAI overview instead."""
    parents = quote(f"tags.{LEVEL_TAG} = 'study'")
    return f"{server.rstrip('/')}/#/experiments/{experiment}/runs?workflowType=machine_learning&searchFilter={parents}"
