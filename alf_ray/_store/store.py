"""An open output folder."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from alf_ray._errors import InputError, RunError
from alf_ray._model.archive import from_bytes
from alf_ray._model.problem import Problem, rounding, sign
from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._samplers import Sampler
from alf_ray._samplers.point import Study, derive_seed
from alf_ray._samplers.score import Target
from alf_ray._store.conclusions import Conclusion, Conclusions, basis
from alf_ray._store.log import Log
from alf_ray._store.manifest import Abilities, Manifest, read_manifest
from alf_ray._strategies import Strategy
from alf_ray._strategies.budget import UNLIMITED
from alf_ray._strategies.strategy import Context

POINTS = "points.jsonl"


class Store:
    def __init__(
        self,
        folder: Path,
        manifest: Manifest | None = None,
        problems: dict[str, Problem] | None = None,
        indexed: bool = True,
    ):
        """Open a folder for reading. A manifest and problems can be given before they are saved.

        Unless it is `indexed`, its log holds no entries, and can only be streamed and counted.
        """
        self.folder = folder
        self.manifest = manifest or read_manifest(folder)
        self.settings, strategies = self.manifest.settings, self.manifest.settings.strategies
        self.instances = {instance.name: instance for instance in self.manifest.instances}
        scheduled = {label: self.settings.sampler_of(one).scheduled_sweeps() for label, one in strategies.items()}
        self.log = Log(folder / POINTS, self.encoding, scheduled)
        self.conclusions = Conclusions(folder / "studies.jsonl")
        if indexed:
            self.log.refresh()
        self._problems = problems or {}
        self._encodings: dict[tuple, Encoding] = {}
        self._contexts: dict[Study, Context] = {}
        self._references: dict[str, Target] = {}

    def studies(self) -> list[Study]:
        """Those that the experiment asks for or that have points, in the experiment file's order."""
        repeats: dict[tuple[str, str], int] = {}
        for study in [study for study, trials in self.log.trials.items() if trials]:
            repeats[study[:2]] = max(repeats.get(study[:2], 0), study.repeat + 1)
        every = (
            Study(instance, label, repeat)
            for instance in self.instances
            for label, strategy in self.settings.strategies.items()
            for repeat in range(max(strategy.repeats, repeats.get((instance, label), 0)))
        )
        return [
            study for study in every if self.active(study) or self.log.trials.get(study) or self.log.fresh.get(study)
        ]

    def active(self, study: Study) -> bool:
        asked = self.instances[study.instance].active and study.strategy not in self.manifest.dropped
        return asked and study.repeat < self.strategy(study).repeats

    def strategy(self, study: Study) -> Strategy:
        return self.settings.strategies[study.strategy]

    def sampler(self, study: Study) -> Sampler:
        return self.settings.sampler_of(self.strategy(study))

    def abilities(self, study: Study) -> Abilities:
        instance = self.instances[study.instance]
        return instance.samplers.get(study.strategy, instance)

    def problem(self, name: str) -> Problem:
        if name not in self._problems:
            path = self.folder / self.instances[name].file
            try:
                problem = from_bytes(path.read_bytes())
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
                raise RunError(f"{path} is damaged or missing ({error}). `alf-ray run` writes it again.") from None
            if problem.digest != self.instances[name].digest:
                raise RunError(f"{path} is not the instance {name} that the points were measured on")
            self._problems[name] = problem
        return self._problems[name]

    def encoding(self, study: Study) -> Encoding:
        key = (study.instance, *self.settings.formulation_of(self.strategy(study)))
        if key not in self._encodings:
            self._encodings[key] = encode(self.problem(study.instance), *key[1:])
        return self._encodings[key]

    def context(self, study: Study) -> Context:
        if study not in self._contexts:
            self._contexts[study] = self._context(study)
        return self._contexts[study]

    def _context(self, study: Study) -> Context:
        sampler, able, settings = self.sampler(study), self.abilities(study), self.settings
        seed = derive_seed(settings.seed, self.instances[study.instance].digest, *study[1:])
        budget = settings.budget.allowance() if settings.budget else UNLIMITED
        return Context(
            self.encoding(study),
            able.sweeps,
            settings.epsilon,
            sampler.reads,
            seed,
            frozenset(able.tunable),
            sampler,
            budget,
            settings.fresh_reads_of(self.strategy(study)),
        )

    def reference(self, name: str) -> Target:
        """The target as it was before any read: what TPE steers by, so that timing cannot move it."""
        if name not in self._references:
            settings, problem, optimum = self.settings, self.problem(name), self.instances[name].optimum
            goal = settings.epsilon, settings.target_probability
            self._references[name] = Target(optimum, sign(problem), *goal, rounding(problem, optimum))
        return self._references[name]

    def corrections(self, study: Study) -> list[float]:
        """For a view's stamp: what a view may have been scored without. Empty for most, whose runs thus stay."""
        target = self.reference(study.instance)
        return list(filter(None, [not target.optimum and target.rounding, self.sampler(study).scheduled_sweeps()]))

    def conclusion(self, study: Study) -> Conclusion | None:
        found = self.conclusions.latest.get(study)
        if found and self.instances[study.instance].held_out and not self.active(study):
            return found  # its group may have changed since, but it gets no other setting
        return found if found and found.basis == self.basis(study) else None

    def basis(self, study: Study) -> str:
        searches = self.training(study) if self.instances[study.instance].held_out else [study]
        return basis(self.strategy(study), [entry for one in searches for entry in self.log.entries(one)])

    def training(self, study: Study) -> list[Study]:
        """The studies that a held-out one takes its setting from."""
        group = self.instances[study.instance].group
        others = (one for one in self.instances.values() if one.group == group and one.active and not one.held_out)
        return [study._replace(instance=one.name) for one in others]


@contextmanager
def driving(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The system frees the lock when its process dies, however it dies."""
    lock = FileLock(folder / "driver.lock", timeout=0)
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
