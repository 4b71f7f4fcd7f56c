"""The way in for an experiment file, or for a mapping with its keys."""

import hashlib
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from alf_ray._analysis.results import Results
from alf_ray._config.instances import load_instances
from alf_ray._config.spec import load_sweep
from alf_ray._driver import prepare
from alf_ray._driver.drive import run_job
from alf_ray._driver.estimate import UNKNOWN, Estimate, estimate
from alf_ray._driver.options import Options, PathLike
from alf_ray._errors import InputError
from alf_ray._solver.optimum import Optimum
from alf_ray._store.manifest import MANIFEST
from alf_ray._text import slug, warn


def run_sweep(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None, options: Options) -> Results:
    return run_job(read_job(source, out, overrides), options)


def dry_run(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None, options: Options) -> Estimate:
    job = read_job(source, out, overrides)
    stand_in = Optimum(1.0, UNKNOWN)  # for each f* that would be searched for
    store = prepare.plan(job, options.profile_of(job.folder), lambda problems, _: [stand_in] * len(problems))
    return estimate(store, options.workers or store.manifest.profile.ray.workers, options.report)


def read_job(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None = None) -> prepare.Job:
    if not isinstance(source, Mapping):
        _refuse_output_folder(Path(source).expanduser())
    sweep, document, base = load_sweep(source, overrides)
    folder = Path(out).expanduser() if out else _default_folder(sweep.name)
    return prepare.Job(folder, sweep.settings(), load_instances(sweep, document, base, prepare.stored_names(folder)))


def _refuse_output_folder(path: Path) -> None:
    folder = path.parent if path.name == MANIFEST else path
    if os.path.isfile(folder / MANIFEST) and os.path.isdir(folder / "instances"):
        what = "an output folder" if folder == path else "part of an output folder"
        raise InputError(
            f"{path} is {what}, not an experiment file. To go on with it: alf-ray resume {shlex.quote(str(folder))}"
        )
    if os.path.isdir(path):
        raise InputError(
            f"{path} is a folder. `alf-ray run` takes an experiment file, and `alf-ray resume` an output folder"
        )


def _default_folder(name: str) -> Path:
    """Return results/NAME, with a hash if another name has led to the same folder first."""
    usual = Path("results", slug(name))
    own = usual.with_name(f"{usual.name}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}")
    if own.exists():
        return own
    stored = prepare.existing(usual)
    if stored is None or stored.settings.name == name:
        return usual
    other = stored.settings.name
    if slug(other).casefold() != usual.name.casefold():  # the user has moved or renamed it to be this experiment's
        return usual
    warn(f"{usual} holds the experiment {other!r}, so the output folder of {name!r} is {own}")
    return own
