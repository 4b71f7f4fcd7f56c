"""Turns an experiment file into a job for the driver.

A `source` is the file's path, or a mapping with its keys. `out` is the output folder, and `overrides` maps keys such as
"sampler.reads" to values that replace the file's.
"""

import hashlib
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from alf_ray._analysis.results import Results
from alf_ray._config.instances import load_instances
from alf_ray._config.spec import load_experiment
from alf_ray._driver import prepare
from alf_ray._driver.drive import run_job
from alf_ray._driver.estimate import RunEstimate, estimate_run, placeholder_optima
from alf_ray._driver.options import PathLike, RunOptions
from alf_ray._errors import InputError
from alf_ray._store.manifest import MANIFEST_FILE
from alf_ray._text import slug, warn

_HASH_DIGITS = 8  # in the name of a default folder


def run_experiment(
    source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None, options: RunOptions
) -> Results:
    """Run or resume an experiment."""
    return run_job(read_job(source, out, overrides), options)


def dry_run(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None, options: RunOptions) -> RunEstimate:
    """Check an experiment, and estimate what running it would take. Nothing is written."""
    job = read_job(source, out, overrides)
    store = prepare.plan_store(job, options.profile_of(job.folder), placeholder_optima)
    workers = options.workers or store.manifest.profile.ray.workers
    return estimate_run(store, workers, options.report)


def read_job(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None = None) -> prepare.ExperimentJob:
    """Read and check an experiment, load its instances, and choose its output folder."""
    if not isinstance(source, Mapping):
        _refuse_folder(Path(source).expanduser())
    experiment, document, base_folder = load_experiment(source, overrides)
    folder = Path(out).expanduser() if out else _default_folder(experiment.name)
    instances = load_instances(experiment, document, base_folder, prepare.stored_digests(folder))
    return prepare.ExperimentJob(folder=folder, settings=experiment.spec(), instances=instances)


def _refuse_folder(path: Path) -> None:
    """Raise an error that names the right command, if the path is a folder or an output folder's manifest."""
    folder = path.parent if path.name == MANIFEST_FILE else path
    # Unlike the methods of Path, these never raise. Reading the file then says what is wrong with the path.
    is_output_folder = os.path.isfile(folder / MANIFEST_FILE) and os.path.isdir(folder / "instances")
    if is_output_folder:
        what = "an output folder" if folder == path else "part of an output folder"
        raise InputError(
            f"{path} is {what}, not an experiment file. To go on with it: alf-ray resume {shlex.quote(str(folder))}"
        )
    if os.path.isdir(path):
        raise InputError(
            f"{path} is a folder. `alf-ray run` takes an experiment file, and `alf-ray resume` an output folder"
        )


def _default_folder(name: str) -> Path:
    """Return results/NAME, with a hash of the name if another name has led to the same folder first."""
    usual_folder = Path("results", slug(name))
    name_hash = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:_HASH_DIGITS]
    hashed_folder = usual_folder.with_name(f"{usual_folder.name}-{name_hash}")
    if hashed_folder.exists():
        return hashed_folder

    manifest = prepare.existing_manifest(usual_folder)
    if manifest is None or manifest.settings.name == name:
        return usual_folder
    other_name = manifest.settings.name
    # If the other name does not lead to this folder, the user has moved or renamed it to be this experiment's.
    if slug(other_name).casefold() != usual_folder.name.casefold():
        return usual_folder
    warn(f"{usual_folder} holds the experiment {other_name!r}, so the output folder of {name!r} is {hashed_folder}")
    return hashed_folder
