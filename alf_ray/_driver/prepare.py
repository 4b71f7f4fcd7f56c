"""Turning a job into a store's manifest: anew, or on top of what the folder holds."""

import hashlib
import platform
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, cast

from alf_ray._config.instances import Loaded
from alf_ray._config.profile import Profile
from alf_ray._config.spec import Settings
from alf_ray._errors import InputError
from alf_ray._model.archive import to_bytes
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Slack, Weights, encode
from alf_ray._samplers.sampler import DEFAULT_SWEEPS, Sampler
from alf_ray._solver.optimum import USUAL_LIMITS, Limits, Optimum, known_optimum, reference
from alf_ray._store.history import add_chapter
from alf_ray._store.log import holds_results
from alf_ray._store.manifest import FORMAT, MANIFEST, Abilities, Instance, Manifest, read_manifest, write_atomically
from alf_ray._store.store import POINTS, Store
from alf_ray._strategies.custom.strategy import warn_if_edited
from alf_ray._strategies.strategy import OwnFormulation, Strategy
from alf_ray._version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "ray", "optuna", "mlflow", "dimod", "highspy")


@dataclass(frozen=True)
class Job:
    """What to measure and where to keep it, whether an experiment file or a Python call asks."""

    folder: Path
    settings: Settings
    instances: list[Loaded]
    limits: Limits = USUAL_LIMITS  # for each unknown f*
    zero_is_fine: bool = False  # as an f* that the user has not stated


def existing(folder: Path) -> Manifest | None:
    return read_manifest(folder) if (folder / MANIFEST).exists() or (folder / POINTS).exists() else None


def stored_names(folder: Path) -> dict[str, str]:
    """The digests of the instances that a folder holds, by name."""
    old = existing(folder)
    return {instance.name: instance.digest for instance in old.instances} if old else {}


def plan(job: Job, profile: Profile, search: Callable[[list[Problem], Limits], list[Optimum]]) -> Store:
    """The store as it is about to be. Nothing is written. `search` finds f* for the problems that lack one."""
    folder, settings, loaded = job.folder, job.settings, job.instances
    old = existing(folder)
    identity, chapters = (old.id, old.history) if old else (uuid.uuid4().hex, [])
    if not holds_results(folder / POINTS):  # as after a wrong address or option: there is nothing to mix with
        old = None
    before = {instance.name: instance for instance in old.instances} if old else {}
    if old:
        _refuse_mixing(folder, old, settings, loaded)
        for label in settings.strategies.keys() & old.settings.strategies.keys():
            warn_if_edited(label, old.settings.strategies[label], settings.strategies[label])
    formulation = settings.formulation_of(next(iter(settings.strategies.values())))
    optima = {item.problem.name: _settled(item, before.get(item.problem.name), job) for item in loaded}
    unknown = [item.problem for item in loaded if optima[item.problem.name] is None]
    for problem, found in zip(unknown, search(unknown, job.limits), strict=True):
        optima[problem.name] = reference(problem, found, job.zero_is_fine)
    instances = []
    for item in loaded:
        problem, kept = item.problem, before.get(item.problem.name)
        optimum, source, solution = cast(Optimum, optima[problem.name])
        instance = Instance(
            name=problem.name,
            origin=item.origin,
            digest=problem.digest,
            file=f"instances/{hashlib.sha256(problem.name.encode()).hexdigest()[:16]}.npz",
            optimum=cast(float, optimum),
            optimum_source=source,
            solution=solution,
            group=item.group,
            held_out=item.held_out,
            **dict(_abilities(settings.sampler, problem, formulation, kept)),
            samplers=(kept.samplers if kept else {})
            | {
                label: _abilities(one.sampler, problem, formulation, kept and kept.samplers.get(label))
                for label, one in settings.strategies.items()
                if one.sampler
            },
        )
        instances.append(instance)
    names = {instance.name for instance in instances}
    instances += [i.model_copy(update={"active": False}) for i in before.values() if i.name not in names]
    earlier = old.settings.strategies if old else {}
    dropped = {
        label: strategy.model_copy(update={"formulation": _spelled_out(old.settings, strategy)})
        for label, strategy in earlier.items()
        if old and label not in settings.strategies
    }
    manifest = Manifest(
        id=identity,
        history=chapters,
        versions=old.versions if old else [],
        settings=settings.model_copy(update={"strategies": settings.strategies | dropped}),
        dropped=list(dropped),
        instances=instances,
        profile=profile,
    )
    return Store(folder, manifest, {item.problem.name: item.problem for item in loaded})


def _abilities(
    sampler: Sampler, problem: Problem, formulation: tuple[Slack, Weights], kept: Abilities | None
) -> Abilities:
    """Sweeps that were timed once stay as they are."""
    sweeps = kept.sweeps if kept else sampler.default_sweeps(encode(problem, *formulation))
    return Abilities(sweeps=sweeps, tunable=sorted(sampler.tunable()))


def _settled(item: Loaded, kept: Instance | None, job: Job) -> Optimum | None:
    """f*, if it takes no search."""
    known = known_optimum(item.problem, item.optimum)
    if kept and item.optimum is None and kept.optimum_source in ("proved", "best-found"):
        return known or Optimum(kept.optimum, kept.optimum_source, kept.solution)
    return known and reference(item.problem, known, job.zero_is_fine)


def _spelled_out(settings: Settings, strategy: Strategy) -> OwnFormulation:
    slack, weights = settings.formulation_of(strategy)
    return OwnFormulation(slack=slack, weights=weights)


def save(store: Store, instances: bool, grows: bool = False) -> None:
    """The manifest goes last: a folder is an experiment once it has one. `grows` says that points will follow."""
    if grows or ((old := existing(store.folder)) and old.described() != store.manifest.described()):
        add_chapter(store)
    for instance in store.manifest.instances:
        if instances and instance.active:
            write_atomically(store.folder / instance.file, to_bytes(store.problem(instance.name)))
    versions = {"alf-ray": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    if versions not in store.manifest.versions:
        store.manifest.versions.append(versions)
    store.manifest.format = FORMAT
    write_atomically(store.folder / MANIFEST, store.manifest.model_dump_json(indent=1).encode())


def _compared(sampler: Sampler | None) -> dict[str, Any] | None:
    if sampler is None:
        return None
    keys = sampler.model_dump(exclude={"max_concurrent"})
    if not keys.get("seconds"):  # stating the default is no change
        keys["sweeps"] = sampler.scheduled_sweeps() or sampler.sweeps or DEFAULT_SWEEPS
    return keys


def _refuse_mixing(folder: Path, old: Manifest, new: Settings, loaded: list[Loaded]) -> None:
    def same(key: str, stored: Any, given: Any, remedy: str = "Restore it") -> None:
        if isinstance(stored, dict) and isinstance(given, dict):
            for part in stored | given:
                same(f"{key}.{part}", stored.get(part), given.get(part), remedy)
        elif stored != given:
            raise InputError(
                f"{key} is {given!r}, but the results in {folder} were measured with {stored!r}, "
                f"and the two cannot be compared. {remedy}, or choose another --out."
            )

    stored = old.settings
    same("seed", stored.seed, new.seed)
    same("budget", stored.budget and dict(stored.budget), new.budget and dict(new.budget))
    same("sampler", _compared(stored.sampler), _compared(new.sampler))
    for label, strategy in stored.strategies.items():
        if changed := new.strategies.get(label):
            remedy = "Restore it, give the strategy a new label"
            key = f"strategies.{label}.formulation" if changed.formulation or strategy.formulation else "formulation"
            same(f"strategies.{label}.kind", strategy.kind, changed.kind, remedy)
            same(key, _spelled_out(stored, strategy).model_dump(), _spelled_out(new, changed).model_dump(), remedy)
            same(f"strategies.{label}.sampler", _compared(strategy.sampler), _compared(changed.sampler), remedy)
            same(f"strategies.{label}", strategy.fixed(stored.epsilon), changed.fixed(stored.epsilon), remedy)
        if strategy.fixed(stored.epsilon) != strategy.fixed(new.epsilon):
            remedy = f"It steered {label}. Restore it and pass --epsilon to `export` or `report`"
            same("epsilon", stored.epsilon, new.epsilon, remedy)
    digests = {item.problem.digest for item in loaded}
    by_name, by_origin = {item.problem.name: item for item in loaded}, {item.origin: item for item in loaded}
    for instance in old.instances:
        replaced = instance.origin and instance.digest not in digests and by_origin.get(instance.origin)
        if item := by_name.get(instance.name) or replaced:
            key = f"instances: the content (digest) of {item.origin or instance.name}"
            same(key, instance.digest[:12], item.problem.digest[:12])
            same(f"instances: held_out of {instance.name}", instance.held_out, item.held_out)
