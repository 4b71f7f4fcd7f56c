"""How a run is carried out, as against what it measures."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from alf_ray._analysis.results import Results
from alf_ray._config.profile import Profile, load_profile
from alf_ray._driver import prepare
from alf_ray._errors import InputError

PathLike = str | os.PathLike


@dataclass(frozen=True)
class Options:
    conf: PathLike | None = None
    address: str | None = None
    workers: int | None = None
    progress: bool = True
    in_process: bool = False  # no Ray
    threads: bool = False  # no Ray, and all cores if the sampler allows
    resumable: bool = True  # whether `resume` would finish the caller's work
    views: bool = True  # MLflow, Optuna and the report
    report: bool = True
    show: Callable[[Results], None] | None = None  # gets the results as soon as the last read is in
    kept: bool = True  # whether the folder outlasts the call

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers should be 1 or more, not {self.workers}")

    def profile_of(self, folder: Path) -> Profile:
        """The one that `conf` names, else the one that the folder remembers."""
        old = prepare.existing(folder)
        return load_profile(self.conf) if self.conf else old.profile if old else Profile()
