"""Turns a job into a store's manifest: a new one, or one on top of what the output folder holds.

`plan` works out the manifest and writes nothing, so a dry run can use it too. `save` writes it.
"""

import hashlib
import platform
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from alf_ray._config.instances import LoadedInstance
from alf_ray._config.profile import Profile
from alf_ray._config.spec import ExperimentSpec
from alf_ray._driver.compatibility import full_formulation, refuse_incompatible
from alf_ray._model.archive import to_bytes
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import encode
from alf_ray._samplers.sampler import Sampler
from alf_ray._solver.optimum import DEFAULT_LIMITS, Optimum, OptimumLimits, checked_optimum, known_optimum
from alf_ray._store.history import add_chapter
from alf_ray._store.manifest import (
    MANIFEST_FILE,
    STORE_FORMAT,
    Abilities,
    Instance,
    Manifest,
    read_manifest,
    write_atomically,
)
from alf_ray._store.record_file import holds_results
from alf_ray._store.store import POINTS_FILE, Store
from alf_ray._strategies.custom.strategy import warn_if_edited
from alf_ray._strategies.strategy import Strategy
from alf_ray._version import __version__

SearchOptima = Callable[[list[Problem], OptimumLimits], list[Optimum]]  # finds each f*, or leaves it pending

_RECORDED_LIBRARIES = ("numpy", "scipy", "numba", "ray", "optuna", "mlflow", "dimod", "highspy")


class OptimumRules(NamedTuple):
    """How an unknown f* is searched for."""

    limits: OptimumLimits = DEFAULT_LIMITS
    allows_zero: bool = False  # whether an f* of 0 is accepted even if the user has not stated it


@dataclass(frozen=True)
class ExperimentJob:
    """What to measure and where to keep it, whether an experiment file or a Python call asks."""

    folder: Path
    settings: ExperimentSpec
    instances: list[LoadedInstance]
    optimum_rules: OptimumRules = field(default_factory=OptimumRules)


def existing_manifest(folder: Path) -> Manifest | None:
    """Return the folder's manifest, or None if it holds no experiment. Points without a manifest are an error."""
    if (folder / MANIFEST_FILE).exists() or (folder / POINTS_FILE).exists():
        return read_manifest(folder)
    return None


def stored_digests(folder: Path) -> dict[str, str]:
    """Return the digests of the instances that a folder holds, by name."""
    manifest = existing_manifest(folder)
    if manifest is None:
        return {}
    return {instance.name: instance.digest for instance in manifest.instances}


def plan_store(job: ExperimentJob, profile: Profile, search_optima: SearchOptima) -> Store:
    """Return the store as it is about to be. Nothing is written.

    Instances and strategies that the job no longer lists stay in the manifest with their points, and get no more.
    """
    previous = existing_manifest(job.folder)
    stored_instances: dict[str, Instance] = {}
    dropped_strategies: dict[str, Strategy] = {}
    versions = []
    # A folder without results, as after a wrong address or option, has nothing to clash with. It keeps only its id and
    # its history.
    if previous and holds_results(job.folder / POINTS_FILE):
        refuse_incompatible(job.folder, previous, job.settings, job.instances)
        for label, strategy in job.settings.strategies.items():
            if label in previous.settings.strategies:
                warn_if_edited(label, previous.settings.strategies[label], strategy)
        stored_instances = {instance.name: instance for instance in previous.instances}
        dropped_strategies = _dropped_strategies(previous.settings, job.settings)
        versions = previous.versions

    problems = {loaded.problem.name: loaded.problem for loaded in job.instances}
    optima = _optima(job, stored_instances, search_optima)
    instances = []
    for loaded in job.instances:
        name = loaded.problem.name
        instances.append(_instance(job.settings, loaded, optima[name], stored_instances.get(name)))
    for name, instance in stored_instances.items():
        if name not in problems:
            instances.append(instance.model_copy(update={"active": False}))

    all_strategies = job.settings.strategies | dropped_strategies
    manifest = Manifest(
        id=previous.id if previous else uuid.uuid4().hex,
        history=previous.history if previous else [],
        versions=versions,
        settings=job.settings.model_copy(update={"strategies": all_strategies}),
        dropped=list(dropped_strategies),
        instances=instances,
        profile=profile,
    )
    return Store(job.folder, manifest, problems)


def save_manifest(store: Store, instances: bool, grows: bool = False) -> None:
    """Write the manifest, and with `instances` the instances' files too. `grows` says that points will follow."""
    manifest = store.manifest
    if grows or _differs_from_saved(store):
        add_chapter(store)
    if instances:
        for instance in manifest.instances:
            if instance.active:
                write_atomically(store.folder / instance.file, to_bytes(store.problem(instance.name)))

    versions = {"alf-ray": __version__, "python": platform.python_version()}
    versions |= {library: metadata.version(library) for library in _RECORDED_LIBRARIES}
    if versions not in manifest.versions:
        manifest.versions.append(versions)
    manifest.format = STORE_FORMAT
    write_manifest(store)  # It goes last, because a folder counts as an experiment once it has one.


def write_manifest(store: Store) -> None:
    write_atomically(store.folder / MANIFEST_FILE, store.manifest.model_dump_json(indent=1).encode())


def _differs_from_saved(store: Store) -> bool:
    """Return whether the folder has a manifest that differs from the store's in something that results depend on."""
    saved = existing_manifest(store.folder)
    return saved is not None and saved.result_keys() != store.manifest.result_keys()


def _dropped_strategies(stored: ExperimentSpec, new: ExperimentSpec) -> dict[str, Strategy]:
    """Return the stored strategies that the experiment no longer lists.

    Each gets its formulation spelled out, since the experiment's may change from now on.
    """
    dropped = {}
    for label, strategy in stored.strategies.items():
        if label not in new.strategies:
            dropped[label] = strategy.model_copy(update={"formulation": full_formulation(stored, strategy)})
    return dropped


def _optima(
    job: ExperimentJob, stored_instances: dict[str, Instance], search_optima: SearchOptima
) -> dict[str, Optimum]:
    """Return each instance's f* by name. It is searched for only where it is neither known nor stored."""
    optima = {}
    unknown = []
    for loaded in job.instances:
        problem = loaded.problem
        optimum = _optimum_without_search(loaded, stored_instances.get(problem.name), job.optimum_rules.allows_zero)
        if optimum is None:
            unknown.append(problem)
        else:
            optima[problem.name] = optimum
    for problem, optimum in zip(unknown, search_optima(unknown, job.optimum_rules.limits), strict=True):
        optima[problem.name] = checked_optimum(problem, optimum, job.optimum_rules.allows_zero)
    return optima


def _optimum_without_search(loaded: LoadedInstance, stored: Instance | None, zero_is_fine: bool) -> Optimum | None:
    """Return the f* that is stated or published, or else the one that an earlier run searched for, or else None."""
    known = known_optimum(loaded.problem, loaded.optimum)
    if stored and loaded.optimum is None and stored.optimum_source in ("proved", "best-found"):
        return known or Optimum(value=stored.optimum, source=stored.optimum_source, solution=stored.solution)
    if known is None:
        return None
    return checked_optimum(loaded.problem, known, zero_is_fine)


def _instance(settings: ExperimentSpec, loaded: LoadedInstance, optimum: Optimum, stored: Instance | None) -> Instance:
    """Return an instance's entry in the manifest. `stored` is its entry so far."""
    problem = loaded.problem
    abilities = _abilities(settings, settings.sampler, problem, stored)
    stored_by_strategy = stored.samplers if stored else {}
    by_strategy = dict(stored_by_strategy)  # dropped strategies keep theirs
    for label, strategy in settings.strategies.items():
        if strategy.sampler:
            by_strategy[label] = _abilities(settings, strategy.sampler, problem, stored_by_strategy.get(label))

    assert optimum.value is not None  # `reference` has refused a problem without a feasible solution
    name_hash = hashlib.sha256(problem.name.encode()).hexdigest()[:16]  # the name itself may not be fit for a file
    return Instance(
        name=problem.name,
        origin=loaded.origin,
        digest=problem.digest,
        file=f"instances/{name_hash}.npz",
        optimum=optimum.value,
        optimum_source=optimum.source,
        solution=optimum.solution,
        group=loaded.group,
        held_out=loaded.held_out,
        sweeps=abilities.sweeps,
        tunable=abilities.tunable,
        samplers=by_strategy,
    )


def _abilities(settings: ExperimentSpec, sampler: Sampler, problem: Problem, stored: Abilities | None) -> Abilities:
    """Return what a sampler can do on a problem. Stored sweeps stay as they are, since they may come from a timing."""
    if stored:
        sweeps = stored.sweeps
    else:
        first_strategy = next(iter(settings.strategies.values()))
        slack, weights = settings.formulation_of(first_strategy)
        sweeps = sampler.default_sweeps(encode(problem, slack, weights))
    return Abilities(sweeps=sweeps, tunable=sorted(sampler.tunable()))
