"""The way in for an experiment file, or for a mapping with its keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from alf_ray._results.results import Results
from alf_ray._runner import prepare
from alf_ray._runner.drive import run_job
from alf_ray._runner.estimate import UNKNOWN, Estimate, estimate
from alf_ray._runner.options import Options, PathLike
from alf_ray._search.reference import Optimum
from alf_ray._sweep.instances import load_instances
from alf_ray._sweep.spec import load_sweep
from alf_ray._text import slug


def run_sweep(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None, options: Options) -> Results:
    return run_job(read_job(source, out, overrides), options)


def dry_run(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None, options: Options) -> Estimate:
    job = read_job(source, out, overrides)
    stand_in = Optimum(1.0, UNKNOWN)  # for each f* that would be searched for
    store = prepare.plan(job, options.profile_of(job.folder), lambda problems, _: [stand_in] * len(problems))
    return estimate(store, options.workers or store.manifest.profile.ray.workers, options.report)


def read_job(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None = None) -> prepare.Job:
    sweep, document, base = load_sweep(source, overrides)
    folder = Path(out).expanduser() if out else Path("results", slug(sweep.name))
    return prepare.Job(folder, sweep.settings(), load_instances(sweep, document, base, prepare.stored_names(folder)))
