"""An open output folder, and the lock that keeps it to one writer."""

import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from alf_ray._errors import InputError, RunError
from alf_ray._model.archive import from_bytes
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding, SlackMode, WeightsMode, encode
from alf_ray._samplers import Sampler
from alf_ray._samplers.point import Study, derive_seed
from alf_ray._samplers.score import Target, target_of
from alf_ray._solver.optimum import Optimum
from alf_ray._store.conclusions import Conclusion, Conclusions, basis_of
from alf_ray._store.log import Log
from alf_ray._store.manifest import Abilities, Instance, Manifest, read_manifest
from alf_ray._store.record_file import Excerpt, RecordFile
from alf_ray._strategies import Strategy
from alf_ray._strategies.budget import UNLIMITED
from alf_ray._strategies.strategy import StudyContext

POINTS_FILE = "points.jsonl"
_CONCLUSIONS = "studies.jsonl"
_LOCK = "driver.lock"


class EncodedProblem:
    """A problem with the encodings that have been made of it. Studies with the same formulation share one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._encodings: dict[tuple[SlackMode, WeightsMode], Encoding] = {}

    def encoding(self, slack: SlackMode, weights: WeightsMode) -> Encoding:
        if (slack, weights) not in self._encodings:
            self._encodings[slack, weights] = encode(self.problem, slack, weights)
        return self._encodings[slack, weights]


class Store:
    """An experiment as its folder holds it. Problems, and what follows from them, are loaded on first use."""

    def __init__(
        self,
        folder: Path,
        manifest: Manifest | None = None,
        problems: Mapping[str, Problem | EncodedProblem] | None = None,
        excerpt: Excerpt | None = None,
    ):
        """Open a folder. Its manifest and its problems can be given, if they are not saved yet.

        With an `excerpt` of the records it is a task's own store, which writes nothing to the folder: see part.py.
        """
        self.folder = folder
        self.manifest = manifest or read_manifest(folder)
        self.settings = self.manifest.settings
        self.instances = {instance.name: instance for instance in self.manifest.instances}

        scheduled_sweeps = {
            label: self.settings.sampler_of(strategy).scheduled_sweeps()
            for label, strategy in self.settings.strategies.items()
        }
        # A conclusion is written after its points. So it is read before them, in case a driver is writing both.
        self.conclusions = Conclusions(None if excerpt else folder / _CONCLUSIONS)
        self.log = Log(excerpt or RecordFile(folder / POINTS_FILE), self.encoding, scheduled_sweeps)

        self._problems = {
            name: EncodedProblem(problem) if isinstance(problem, Problem) else problem
            for name, problem in (problems or {}).items()
        }
        self._contexts: dict[Study, StudyContext] = {}
        self._initial_targets: dict[str, Target] = {}
        self._training_instances: dict[str | None, list[str]] = defaultdict(list)  # by group
        for instance in self.instances.values():
            if instance.active and not instance.held_out:
                self._training_instances[instance.group].append(instance.name)

    # Which studies there are

    def studies(self) -> list[Study]:
        """Return the studies that the experiment asks for or that have points, in the experiment file's order."""
        return [study for study in self._possible_studies() if self.is_active(study) or self._has_points(study)]

    def _possible_studies(self) -> Iterator[Study]:
        """Yield the repeats of each strategy on each instance. They may be more than the experiment now asks for."""
        stored_repeats: dict[tuple[str, str], int] = defaultdict(int)
        for study in self.log.lines.by_study:
            if self.log.search_record_count(study):
                key = (study.instance, study.strategy)
                stored_repeats[key] = max(stored_repeats[key], study.repeat + 1)

        for instance in self.instances:
            for label, strategy in self.settings.strategies.items():
                repeats = max(strategy.repeats, stored_repeats[instance, label])
                for repeat in range(repeats):
                    yield Study(instance, label, repeat)

    def _has_points(self, study: Study) -> bool:
        lines = self.log.lines.by_study.get(study)
        return lines is not None and lines.search_count + lines.fresh_count > 0

    def is_active(self, study: Study) -> bool:
        """Return whether the experiment still asks for the study: for its instance, its strategy and its repeat."""
        return (
            self.instances[study.instance].active
            and study.strategy not in self.manifest.dropped
            and study.repeat < self.strategy(study).repeats
        )

    def training_studies(self, study: Study) -> list[Study]:
        """Return the studies from which a held-out one takes its setting: its like on the rest of its group."""
        return [Study(name, study.strategy, study.repeat) for name in self.training_instances(study.instance)]

    def training_instances(self, name: str) -> list[str]:
        """Return the instances that are searched in this one's group."""
        return self._training_instances[self.instances[name].group]

    # What a study works with

    def strategy(self, study: Study) -> Strategy:
        return self.settings.strategies[study.strategy]

    def sampler(self, study: Study) -> Sampler:
        return self.settings.sampler_of(self.strategy(study))

    def abilities(self, study: Study) -> Abilities:
        """Return what the study's sampler can do on its instance."""
        instance = self.instances[study.instance]
        return instance.samplers.get(study.strategy, instance)  # The instance itself has those of the shared sampler.

    def problem(self, name: str) -> Problem:
        """Return the problem of the instance with this name, from the folder's own copy."""
        return self.encoded_problem(name).problem

    def encoded_problem(self, name: str) -> EncodedProblem:
        if name not in self._problems:
            self._problems[name] = EncodedProblem(self._read_problem(self.instances[name]))
        return self._problems[name]

    def _read_problem(self, instance: Instance) -> Problem:
        path = self.folder / instance.file
        try:
            problem = from_bytes(path.read_bytes())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise RunError(f"{path} is damaged or missing ({error}). `alf-ray run` writes it again.") from None
        if problem.digest != instance.digest:
            raise RunError(f"{path} is not the instance {instance.name} that the points were measured on")
        return problem

    def encoding(self, study: Study) -> Encoding:
        """Return the study's problem in its formulation."""
        slack, weights = self.settings.formulation_of(self.strategy(study))
        return self.encoded_problem(study.instance).encoding(slack, weights)

    def context(self, study: Study) -> StudyContext:
        """Return all that the study's generator may know."""
        if study not in self._contexts:
            self._contexts[study] = self._build_context(study)
        return self._contexts[study]

    def _build_context(self, study: Study) -> StudyContext:
        settings = self.settings
        sampler = self.sampler(study)
        abilities = self.abilities(study)
        digest = self.instances[study.instance].digest
        return StudyContext(
            encoding=self.encoding(study),
            sweeps=abilities.sweeps,
            epsilon=settings.epsilon,
            reads=sampler.reads,
            seed=derive_seed(settings.seed, digest, study.strategy, study.repeat),
            tunable=frozenset(abilities.tunable),
            sampler=sampler,
            budget=settings.budget.allowance() if settings.budget else UNLIMITED,
            fresh_reads=settings.fresh_reads_of(self.strategy(study)),
        )

    # What its points are scored against

    def initial_target(self, name: str) -> Target:
        """Return an instance's target as it was before any read.

        Reads may beat that f*. Optuna steers by this target all the same, so that the order in which other studies
        finish their points cannot change its picks.
        """
        if name not in self._initial_targets:
            self._initial_targets[name] = target_of(
                self.problem(name),
                optimum=self.instances[name].optimum,
                epsilon=self.settings.epsilon,
                probability=self.settings.target_probability,
            )
        return self._initial_targets[name]

    def set_optimum(self, name: str, optimum: Optimum) -> None:
        """Fill in an instance's pending f*. The caller saves the manifest before the instance gets a point."""
        assert optimum.value is not None
        instance = self.instances[name]
        instance.optimum = optimum.value
        instance.optimum_source = optimum.source
        instance.solution = optimum.solution
        self._initial_targets.pop(name, None)

    def refresh_optima(self) -> None:
        """Take in each f* that a driver has found since the manifest was read."""
        for saved in read_manifest(self.folder).instances:
            if not self.instances[saved.name].has_optimum:
                self.set_optimum(saved.name, Optimum(saved.optimum, saved.optimum_source, saved.solution))

    def score_corrections(self, study: Study) -> list[float]:
        """Return the values that enter the study's scores now, but that an earlier release left out.

        A view includes them in the stamp of what it has written, so that it replaces what was scored without them.
        For most studies there are none, so their runs in MLflow stay.
        """
        corrections: list[float] = []
        target = self.initial_target(study.instance)
        if target.optimum == 0 and target.rounding:
            corrections.append(target.rounding)
        if scheduled_sweeps := self.sampler(study).scheduled_sweeps():
            corrections.append(scheduled_sweeps)
        return corrections

    # How it ended

    def conclusion(self, study: Study) -> Conclusion | None:
        """Return the study's conclusion, unless it has none or its keys or points have changed since."""
        conclusion = self.conclusions.latest.get(study)
        if conclusion is None:
            return None
        if not self.instances[study.instance].held_out:
            return conclusion if conclusion.basis == self.basis(study) else None

        # A dropped study will get no other setting, and a task without its group was sent only what still counts.
        if not self.is_active(study) or not self.training_instances(study.instance):
            return conclusion
        if conclusion.basis == self.basis(study):
            return conclusion
        basis_in_format_3 = self._basis_of_points(study, self.training_studies(study))
        return conclusion if conclusion.basis == basis_in_format_3 else None

    def basis(self, study: Study) -> str:
        """Return the digest of the keys and points on which a conclusion of the study would rest now."""
        if not self.instances[study.instance].held_out:
            return self._basis_of_points(study, [study])
        training_lines = (self.log.lines.by_study.get(training) for training in self.training_studies(study))
        return basis_of(self.strategy(study), [lines.search_checksum for lines in training_lines if lines])

    def _basis_of_points(self, study: Study, searches: list[Study]) -> str:
        times = [entry.time for search in searches for entry in self.log.entries(search)]
        return basis_of(self.strategy(study), times)


@contextmanager
def driver_lock(folder: Path) -> Iterator[None]:
    """Hold the lock of the folder's only writer. The system frees it when its process dies, however it dies."""
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder} is in use: another alf-ray process is running this experiment") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be used as an output folder: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
