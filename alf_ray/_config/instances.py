"""Turns the models that an experiment lists into its instances: checked against its strategies, and named.

An *instance* is a model under a name that is unique in its output folder. An instance that is *held out* is not
searched on, but is measured with the settings that were found for the other instances of its group.

An argument called `stored` maps the names that the output folder already uses to their models' digests.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from alf_ray._config.document import Document
from alf_ray._config.instance_entry import InstanceEntry
from alf_ray._config.instance_sources import ListedModel, listed_models, without_repeats
from alf_ray._config.spec import Experiment, ExperimentSpec
from alf_ray._errors import InputError
from alf_ray._limits import MAX_READ_VALUES
from alf_ray._model.problem import Problem
from alf_ray._model.reductions.big_m import as_stored
from alf_ray._qubo.encoding import Encoding, SlackMode, WeightsMode, encode
from alf_ray._schema import MAX_NAME_LENGTH
from alf_ray._text import first_few, warn

_STEM_LENGTH = MAX_NAME_LENGTH - 10  # which leaves room for a number such as " (2)"


@dataclass(frozen=True)
class LoadedInstance:
    """An instance of an experiment."""

    problem: Problem  # under the name that results carry
    origin: str  # the path as the experiment file gives it; empty for other sources
    optimum: float | None  # as the user states it
    group: str = "models"
    held_out: bool = False


def load_instances(
    experiment: Experiment, document: Document, base_folder: Path, stored: Mapping[str, str]
) -> list[LoadedInstance]:
    """Read, check and name the instances of an experiment, whose paths are relative to `base_folder`."""
    models: list[ListedModel] = []
    for index, entry in enumerate(experiment.instances):
        with _errors_prefixed(document.place("instances", index)):
            models += _checked_models(experiment, entry, base_folder)
    models = without_repeats(models)
    instances = [_as_instance(model) for model in models]
    stated_names = [model.entry.name for model in models]

    place = document.place("instances")
    with _errors_prefixed(place):
        if message := experiment.exceeded_limit(len(instances)):
            raise InputError(message)
        _check_distinct(stated_names)
        _check_held_out(instances)

    instances = with_distinct_names(list(zip(instances, stated_names, strict=True)), stored)
    _warn_of_copies(instances, stored, place)
    return instances


def _checked_models(experiment: ExperimentSpec, entry: InstanceEntry, base_folder: Path) -> list[ListedModel]:
    """Return the models of one entry, after checking that the experiment can be run on each."""
    models = without_repeats(listed_models(entry, base_folder))
    for model in models:
        check_instance(experiment, model.problem)
    if len(models) > 1 and (entry.name or entry.optimum is not None):
        raise InputError(f"`name` and `optimum` describe one instance, but {len(models)} match")
    return models


def _as_instance(model: ListedModel) -> LoadedInstance:
    return LoadedInstance(
        problem=model.problem,
        origin=model.origin,
        optimum=model.entry.optimum,
        group=model.entry.group_name(),
        held_out=model.entry.held_out,
    )


# Checks


def check_instance(experiment: ExperimentSpec, problem: Problem) -> None:
    """Refuse a problem that one of the experiment's strategies, or its sampler, cannot be used on."""
    encode_once = cache(partial(encode, problem))  # most strategies share a formulation
    for label in experiment.strategies:
        _check_strategy(experiment, label, problem, encode_once)


def _check_strategy(
    experiment: ExperimentSpec,
    label: str,
    problem: Problem,
    encode_problem: Callable[[SlackMode, WeightsMode], Encoding],
) -> None:
    """Check one strategy and its sampler against the problem, in each slack encoding that the strategy may try."""
    strategy = experiment.strategies[label]
    sampler = experiment.sampler_of(strategy)
    default_slack, weights = experiment.formulation_of(strategy)
    most_reads = max(sampler.reads, experiment.fresh_reads_of(strategy))

    for slack in strategy.axes().get("slack", [default_slack]):
        encoding = encode_problem(slack, weights)
        _check_memory_of_point(problem, encoding, most_reads)
        if strategy.sampler:
            with _errors_prefixed(f"strategies.{label}"):
                sampler.check(encoding)
        else:  # the sampler is the experiment's, so the strategy is not to blame
            sampler.check(encoding)

    with _errors_prefixed(f"strategies.{label}"):
        strategy.check(problem, sampler)
        budget_counts_sweeps = experiment.budget is not None and experiment.budget.sweeps
        if budget_counts_sweeps and not sampler.is_free and not sampler.default_sweeps(encoding):
            raise InputError("budget.sweeps: its sampler has no sweeps. Give the budget in `points`")


def _check_memory_of_point(problem: Problem, encoding: Encoding, reads: int) -> None:
    values = reads * encoding.size
    if values > MAX_READ_VALUES:
        raise InputError(
            f"{reads:,} reads of {problem.name} hold {values:,} values; the limit is {MAX_READ_VALUES:,}. "
            "Lower `sampler.reads` or `fresh_reads`, and use `repeats`."
        )


def _check_distinct(stated_names: list[str | None]) -> None:
    for name, count in Counter(stated_names).items():
        if name and count > 1:
            raise InputError(f"two instances are named {name!r}")


def _check_held_out(instances: list[LoadedInstance]) -> None:
    """Refuse a held-out instance that is also searched on, or whose group has no instance that is."""
    searched = [instance for instance in instances if not instance.held_out]
    searched_groups = {instance.group for instance in searched}
    searched_digests = {instance.problem.digest for instance in searched}
    for instance in instances:
        if not instance.held_out:
            continue
        name = instance.problem.name
        if instance.problem.digest in searched_digests:
            raise InputError(f"{name} is held out, but the same model is also searched on")
        if instance.group not in searched_groups:
            groups = first_few(sorted(searched_groups)) or "there are none"
            raise InputError(
                f"{name} is held out, but its group, {instance.group!r}, has no other instances to take a setting "
                f"from. Give it the same `group` as those: {groups}"
            )


def _warn_of_copies(instances: list[LoadedInstance], stored: Mapping[str, str], place: str) -> None:
    """Warn if the output folder will hold one model under several names."""
    digest_by_name = {instance.problem.name: instance.problem.digest for instance in instances}
    names_by_digest = _names_by_digest({**stored, **digest_by_name})
    groups_of_copies = [names for names in names_by_digest.values() if len(names) > 1]
    if not groups_of_copies:
        return

    example = groups_of_copies[0]
    message = f"{place}: {first_few(example)} are the same model, so it counts {len(example)} times in the rankings."
    if len(groups_of_copies) > 1:
        message += f" In all, {len(groups_of_copies):,} models have copies."
    names_only_stored = stored.keys() - digest_by_name.keys()
    if any(names_only_stored.intersection(names) for names in groups_of_copies):
        message += " The output folder holds a copy from an earlier run. To leave that out, choose another --out."
    else:
        message += " To measure one model several times, use `repeats`."
    warn(message)


@contextmanager
def _errors_prefixed(place: str) -> Iterator[None]:
    """Put the place of the mistake before the message of an `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


# Names


def with_distinct_names(
    pairs: list[tuple[LoadedInstance, str | None]], stored: Mapping[str, str]
) -> list[LoadedInstance]:
    """Return the instances under distinct names. Each comes paired with the name that the user states, or with None.

    Without a stated name, an instance takes its model's. Edited copies of a file often share that, so the later ones
    become `name (2)`, `name (3)`, … An instance that the folder holds keeps its number, whatever the order is now.
    """
    problems = [as_stored(instance.problem, stored.values()) for instance, _ in pairs]
    names = [stated_name for _, stated_name in pairs]
    taken = {name for name in names if name}

    stored_names_by_digest = _names_by_digest(stored)
    for index, problem in enumerate(problems):
        if names[index]:
            continue
        if name := _free_stored_name(problem, stored_names_by_digest[problem.digest], taken):
            names[index] = name
            taken.add(name)

    instances = []
    for (instance, _), problem, name in zip(pairs, problems, names, strict=True):
        if not name:
            name = _free_new_name(problem, taken)
            taken.add(name)
        instances.append(replace(instance, problem=replace(problem, name=name)))
    return instances


def _free_stored_name(problem: Problem, stored_names: Iterable[str], taken: set[str]) -> str | None:
    """Return the first of the model's stored names that is free, and is its own name with or without a number."""
    stem = problem.name[:_STEM_LENGTH]
    for name in stored_names:
        if name not in taken and re.fullmatch(rf"{re.escape(stem)}( \(\d+\))?", name):
            return name
    return None


def _free_new_name(problem: Problem, taken: set[str]) -> str:
    """Return the model's own name, with the lowest number that makes it free if it is taken."""
    stem = problem.name[:_STEM_LENGTH]
    name = stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem} ({number})"
    return name


def _names_by_digest(digest_by_name: Mapping[str, str]) -> defaultdict[str, list[str]]:
    names_by_digest = defaultdict(list)
    for name, digest in digest_by_name.items():
        names_by_digest[digest].append(name)
    return names_by_digest
