"""The options of a run. They say how it is carried out, and never change what it measures."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from alf_ray._analysis.results import Results
from alf_ray._config.profile import Profile, load_profile
from alf_ray._driver import prepare
from alf_ray._driver.usage import Usage
from alf_ray._errors import InputError

PathLike = str | os.PathLike


@dataclass(frozen=True)
class RunOptions:
    """Where a run anneals, what it shows, and what it writes besides the store."""

    conf: PathLike | None = None  # the configuration file
    address: str | None = None  # of a Ray cluster, in place of the configuration's
    workers: int | None = None  # the most cores to use, in place of the configuration's
    progress: bool = True  # whether progress is shown on stderr
    in_process: bool = False  # whether tasks run in this process one at a time, without Ray
    threads: bool = False  # whether they run without Ray, but on all cores if the sampler allows threads
    resumable: bool = True  # whether `resume` would finish the caller's work
    views: bool = True  # whether MLflow, Optuna's storage and the report are written
    report: bool = True  # whether the report is among those
    show: Callable[[Results], None] | None = None  # gets the results as soon as the last read is in
    keeps_folder: bool = True  # whether the output folder outlasts the call
    usage: Usage = field(default_factory=Usage)  # in which the run accounts for its time, counted from now

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers should be 1 or more, not {self.workers}")

    def profile_of(self, folder: Path) -> Profile:
        """Return the configuration that `conf` names, or else the one that the folder remembers, or the default."""
        manifest = prepare.existing_manifest(folder)
        if self.conf:
            return load_profile(self.conf)
        return manifest.profile if manifest else Profile()
