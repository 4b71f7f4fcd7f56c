"""Carries out `alf-ray ui`: prints a link to the experiment in MLflow, and serves the UI if no server does."""

import sys
from pathlib import Path

from alf_ray._config.profile import Profile, expand_placeholders, without_credentials
from alf_ray._driver.drive import sync_views
from alf_ray._driver.options import RunOptions
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import stoppable
from alf_ray._store.store import Store
from alf_ray._tracking import places
from alf_ray._tracking.handle import known_experiment_id, synced_experiment_id
from alf_ray._tracking.mlflow import server


def serve_ui(folder: Path, port: int) -> None:
    """Print a link to the leaderboard. Unless it is on a tracking server, serve the UI until the user stops it."""
    store = Store(folder)
    profile = store.manifest.profile
    experiment_id = _up_to_date_experiment_id(store)
    tracking_uri = expand_placeholders(profile.mlflow.tracking_uri) or places.LOCAL_TRACKING_URI
    if tracking_uri.startswith(("http://", "https://")):
        print(places.leaderboard_url(without_credentials(tracking_uri), experiment_id))
    else:
        _serve(folder, profile, tracking_uri, port, experiment_id)


def _up_to_date_experiment_id(store: Store) -> str:
    """Return the id of the folder's experiment in MLflow, after adding to it what it lacks."""
    experiment_id = synced_experiment_id(store, store.manifest.profile)
    if experiment_id is not None:
        return experiment_id
    try:
        return sync_views(store.folder, RunOptions(), need_optuna=False)
    except InputError:  # a driver is at work in the folder, and keeps MLflow up to date itself
        experiment_id = known_experiment_id(store)
        if experiment_id is None:
            raise
        return experiment_id


def _serve(folder: Path, profile: Profile, tracking_uri: str, wanted_port: int, experiment_id: str) -> None:
    """Run an MLflow server on this machine. It ends only with Ctrl-C or an error."""
    with stoppable():
        port = server.free_port(wanted_port)
        message = f"Starting MLflow on port {port}; Ctrl-C stops it."
        if wanted_port and port != wanted_port:
            message = f"Port {wanted_port} is taken. {message}"
        print(message, file=sys.stderr, flush=True)
        try:
            with server.serve(folder, tracking_uri, port) as process:
                print(places.leaderboard_url(f"http://127.0.0.1:{port}", experiment_id), flush=True)
                process.wait()
        except RunError as error:
            raise RunError(profile.without_passwords(str(error))) from None
    raise RunError("the MLflow server stopped")
