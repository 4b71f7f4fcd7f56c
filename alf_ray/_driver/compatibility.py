"""Refuses to add points to a folder whose results were measured in another way, since they could not be compared.

An experiment may gain or drop instances and strategies, and its axes may change. What decides the reads of a point that
is already stored may not: the seed, the budget, the sampler, the formulation, and an instance's content.
"""

from pathlib import Path
from typing import Any

from alf_ray._config.instances import LoadedInstance
from alf_ray._config.spec import ExperimentSpec
from alf_ray._errors import InputError
from alf_ray._samplers.sampler import DEFAULT_SWEEPS, Sampler
from alf_ray._store.manifest import Instance, Manifest
from alf_ray._store.store import Store
from alf_ray._strategies.optuna_classes import PrunerClass
from alf_ray._strategies.pruners import pruner_of
from alf_ray._strategies.strategy import Strategy, StrategyFormulation

_SHOWN_DIGEST_DIGITS = 12


def refuse_incompatible(folder: Path, manifest: Manifest, new: ExperimentSpec, instances: list[LoadedInstance]) -> None:
    """Raise an InputError that names the first key in which the new experiment may not differ from the folder's."""
    stored = manifest.settings
    _require_same(folder, "seed", stored.seed, new.seed)
    _require_same(folder, "budget", _budget_keys(stored), _budget_keys(new))
    _require_same(folder, "sampler", _sampler_keys(stored.sampler), _sampler_keys(new.sampler))
    for label, strategy in stored.strategies.items():
        if label in new.strategies:
            _require_same_strategy(folder, label, stored, new)
        is_steered_by_changed_epsilon = strategy.fixed_keys(stored.epsilon) != strategy.fixed_keys(new.epsilon)
        if is_steered_by_changed_epsilon or pruner_of(strategy):
            remedy = f"It steered {label}. Restore it and pass --epsilon to `export` or `report`"
            _require_same(folder, "epsilon", stored.epsilon, new.epsilon, remedy)
    _require_same_instances(folder, manifest.instances, instances)


def full_formulation(settings: ExperimentSpec, strategy: Strategy) -> StrategyFormulation:
    """Return the strategy's formulation, with what it leaves out filled in from the experiment's."""
    slack, weights = settings.formulation_of(strategy)
    return StrategyFormulation(slack=slack, weights=weights)


def _require_same_strategy(folder: Path, label: str, stored: ExperimentSpec, new: ExperimentSpec) -> None:
    """Require that the strategy with this label has changed in nothing that its points depend on."""
    before = stored.strategies[label]
    after = new.strategies[label]
    key = f"strategies.{label}"
    remedy = "Restore it, give the strategy a new label"
    _require_same(folder, f"{key}.kind", before.kind, after.kind, remedy)

    _require_compatible_pruner(folder, label, before, after)

    has_own_formulation = before.formulation or after.formulation
    formulation_key = f"{key}.formulation" if has_own_formulation else "formulation"
    formulation_before = full_formulation(stored, before).model_dump()
    formulation_after = full_formulation(new, after).model_dump()
    _require_same(folder, formulation_key, formulation_before, formulation_after, remedy)

    _require_same(folder, f"{key}.sampler", _sampler_keys(before.sampler), _sampler_keys(after.sampler), remedy)
    # Both at the stored ε, since a change of ε has a message of its own.
    _require_same(folder, key, before.fixed_keys(stored.epsilon), after.fixed_keys(stored.epsilon), remedy)


def _require_compatible_pruner(folder: Path, label: str, before: Strategy, after: Strategy) -> None:
    """Let a pruner be replaced or removed only while it has pruned nothing, and added only before the first point."""
    pruner_before = _pruner_keys(before)
    pruner_after = _pruner_keys(after)
    if pruner_before == pruner_after:
        return
    log = Store(folder).log
    studies = [study for study in log.lines.by_study if study.strategy == label]
    requests = [entry.request for study in studies for entry in log.entries(study)]
    has_shaped_results = any(request.pruned for request in requests) if pruner_before else bool(requests)
    if has_shaped_results:
        remedy = "Restore it, give the strategy a new label"
        _require_same(folder, f"strategies.{label}.pruner", pruner_before, pruner_after, remedy)


def _pruner_keys(strategy: Strategy) -> str | dict[str, Any] | None:
    pruner = pruner_of(strategy)
    return pruner.model_dump() if isinstance(pruner, PrunerClass) else pruner


def _require_same_instances(
    folder: Path, stored_instances: list[Instance], new_instances: list[LoadedInstance]
) -> None:
    """Require that each stored instance which is still listed has the same content and the same `held_out`."""
    new_digests = {new.problem.digest for new in new_instances}
    new_by_name = {new.problem.name: new for new in new_instances}
    new_by_origin = {new.origin: new for new in new_instances}
    for stored in stored_instances:
        new = new_by_name.get(stored.name)
        # If both its name and its content are gone, its file may have been overwritten with another model.
        if new is None and stored.origin and stored.digest not in new_digests:
            new = new_by_origin.get(stored.origin)
        if new is None:
            continue
        key = f"instances: the content (digest) of {new.origin or stored.name}"
        _require_same(folder, key, stored.digest[:_SHOWN_DIGEST_DIGITS], new.problem.digest[:_SHOWN_DIGEST_DIGITS])
        _require_same(folder, f"instances: held_out of {stored.name}", stored.held_out, new.held_out)


def _require_same(folder: Path, key: str, stored: Any, new: Any, remedy: str = "Restore it") -> None:
    """Raise an InputError if the two values differ. For dicts, it names the innermost key that does."""
    if isinstance(stored, dict) and isinstance(new, dict):
        for part in stored | new:
            _require_same(folder, f"{key}.{part}", stored.get(part), new.get(part), remedy)
    elif stored != new:
        raise InputError(
            f"{key} is {new!r}, but the results in {folder} were measured with {stored!r}, "
            f"and the two cannot be compared. {remedy}, or choose another --out."
        )


def _budget_keys(settings: ExperimentSpec) -> dict[str, Any] | None:
    return dict(settings.budget) if settings.budget else None


def _sampler_keys(sampler: Sampler | None) -> dict[str, Any] | None:
    """Return the keys of a sampler that its reads depend on."""
    if sampler is None:
        return None
    keys = sampler.model_dump(exclude={"max_concurrent"})
    if not keys.get("seconds"):  # the sweeps are filled in, so that stating the default is no change
        keys["sweeps"] = sampler.scheduled_sweeps() or sampler.sweeps or DEFAULT_SWEEPS
    return keys
