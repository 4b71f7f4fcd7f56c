"""`alf-ray ui`."""

import sys
from pathlib import Path

from alf_ray._config.profile import expand, without_credentials
from alf_ray._driver.drive import sync_views
from alf_ray._driver.options import Options
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import stoppable
from alf_ray._store.store import Store
from alf_ray._tracking import places
from alf_ray._tracking.handle import known_experiment, level_experiment
from alf_ray._tracking.mlflow import server


def browse(folder: Path, port: int) -> None:
    store = Store(folder)
    profile = store.manifest.profile
    experiment = level_experiment(store, profile)
    if experiment is None:
        try:
            experiment = sync_views(folder, Options(), need_optuna=False)
        except InputError:  # a driver is at work, and keeps MLflow level itself
            if (experiment := known_experiment(store)) is None:
                raise
    uri = expand(profile.mlflow.tracking_uri)
    if uri and uri.startswith(("http://", "https://")):
        print(places.link(without_credentials(uri), experiment))
        return
    with stoppable():
        chosen = server.free_port(port)
        taken = f"Port {port} is taken. " if port and chosen != port else ""
        print(f"{taken}Starting MLflow on port {chosen}; Ctrl-C stops it.", file=sys.stderr, flush=True)
        try:
            with server.serve(folder, uri or places.LOCAL_URI, chosen) as process:
                print(places.link(f"http://127.0.0.1:{chosen}", experiment), flush=True)
                process.wait()
        except RunError as error:
            raise RunError(profile.scrub(str(error))) from None
    raise RunError("the MLflow server stopped")
