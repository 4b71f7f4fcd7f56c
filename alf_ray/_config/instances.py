"""The `instances` of an experiment file, read and given distinct names."""

import glob
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from alf_ray._config.document import Document
from alf_ray._config.spec import InstanceEntry, Settings, Sweep
from alf_ray._errors import InputError
from alf_ray._limits import MAX_READ_VALUES
from alf_ray._model.problem import Problem
from alf_ray._model.readers.catalogue import fetch
from alf_ray._model.reading import read_problem
from alf_ray._model.reductions.big_m import as_stored
from alf_ray._qubo.encoding import encode
from alf_ray._text import some, warn


@dataclass(frozen=True)
class Loaded:
    problem: Problem  # under the name that results carry
    origin: str  # the path as the experiment file gives it; empty for other sources
    optimum: float | None
    group: str = "models"
    held_out: bool = False


@dataclass(frozen=True)
class _Listed:
    """A model as one entry of the experiment file gives it."""

    problem: Problem
    origin: str
    source: Hashable  # equal for one file under any path, and for one generated model or benchmark
    entry: InstanceEntry


def load_instances(sweep: Sweep, document: Document, base: Path, stored: Mapping[str, str]) -> list[Loaded]:
    """`stored` maps the names that an output folder already uses to their digests."""
    listed: list[_Listed] = []
    for index, entry in enumerate(sweep.instances):
        try:
            matches = _without_repeats(_listed(entry, base))
            for match in matches:
                check_instance(sweep, match.problem)
        except InputError as error:
            raise InputError(f"{document.place('instances', index)}: {error}") from None
        if len(matches) > 1 and (entry.name or entry.optimum is not None):
            where = document.place("instances", index)
            raise InputError(f"{where}: `name` and `optimum` describe one instance, but {len(matches)} match")
        listed += matches
    found = [
        (Loaded(one.problem, one.origin, one.entry.optimum, one.entry.group_name(), one.entry.held_out), one.entry.name)
        for one in _without_repeats(listed)
    ]
    if excess := sweep.too_large(len(found)):
        raise InputError(f"{document.place('instances')}: {excess}")
    for name, count in Counter(name for _, name in found if name).items():
        if count > 1:
            raise InputError(f"{document.place('instances')}: two instances are named {name!r}")
    _check_held_out([item for item, _ in found], document.place("instances"))
    instances = named(found, stored)
    _warn_of_copies(instances, stored, document.place("instances"))
    return instances


def _without_repeats(listed: Iterable[_Listed]) -> list[_Listed]:
    """Keep a model that is listed again only once, with the keys of both entries, unless those contradict."""
    kept: list[_Listed] = []
    places: dict[Hashable, list[int]] = defaultdict(list)
    for item in listed:
        same = places[item.source, item.problem.digest, item.entry.held_out]
        place = next((place for place in same if _agree(kept[place].entry, item.entry)), None)
        if place is None:
            same.append(len(kept))
            kept.append(item)
        else:
            kept[place] = replace(kept[place], entry=kept[place].entry.model_copy(update=_stated(item.entry)))
    return kept


def _stated(entry: InstanceEntry) -> dict[str, object]:
    return entry.model_dump(include={"name", "group", "optimum"}, exclude_none=True)


def _agree(first: InstanceEntry, second: InstanceEntry) -> bool:
    stated = _stated(first)
    return all(stated.get(key, value) == value for key, value in _stated(second).items())


def _warn_of_copies(instances: list[Loaded], stored: Mapping[str, str], where: str) -> None:
    digests = {item.problem.name: item.problem.digest for item in instances}
    names_by_digest = defaultdict(list)
    for name, digest in {**stored, **digests}.items():
        names_by_digest[digest].append(name)
    copies = [names for names in names_by_digest.values() if len(names) > 1]
    if not copies:
        return
    message = f"{where}: {some(copies[0])} are the same model, so it counts {len(copies[0])} times in the rankings."
    if len(copies) > 1:
        message += f" In all, {len(copies):,} models have copies."
    if any(name not in digests for names in copies for name in names):
        message += " The output folder holds a copy from an earlier run. To leave that out, choose another --out."
    else:
        message += " To measure one model several times, use `repeats`."
    warn(message)


def _check_held_out(instances: list[Loaded], where: str) -> None:
    searched = [item for item in instances if not item.held_out]
    groups, digests = {item.group for item in searched}, {item.problem.digest for item in searched}
    for item in (item for item in instances if item.held_out):
        if item.problem.digest in digests:
            raise InputError(f"{where}: {item.problem.name} is held out, but the same model is also searched on")
        if item.group not in groups:
            raise InputError(
                f"{where}: {item.problem.name} is held out, but its group, {item.group!r}, has no other instances to "
                f"take a setting from. Give it the same `group` as those: {some(sorted(groups)) or 'there are none'}"
            )


def named(found: list[tuple[Loaded, str | None]], stored: Mapping[str, str]) -> list[Loaded]:
    """Each under the name that it comes with, else under its own, made distinct.

    Copies of a file often share the name inside it. A stored instance keeps its name, whatever the order.
    """
    found = [(replace(item, problem=as_stored(item.problem, stored.values())), name) for item, name in found]
    names = {index: name for index, (_, name) in enumerate(found) if name}
    taken, by_digest = set(names.values()), defaultdict(list)
    for name, digest in stored.items():
        by_digest[digest].append(name)
    for must_match in (True, False):
        for index, (loaded, _) in enumerate(found):
            own = loaded.problem.name[:140]
            candidates: Iterable[str] = itertools.chain([own], (f"{own} ({number})" for number in itertools.count(2)))
            if must_match:
                kept = by_digest[loaded.problem.digest]
                candidates = (name for name in kept if re.fullmatch(rf"{re.escape(own)}( \(\d+\))?", name))
            if index not in names and (free := next((name for name in candidates if name not in taken), None)):
                names[index] = free
                taken.add(free)
    return [replace(item, problem=replace(item.problem, name=names[i])) for i, (item, _) in enumerate(found)]


def _listed(entry: InstanceEntry, base: Path) -> Iterator[_Listed]:
    if entry.generate:
        for problem in entry.generate.problems():
            yield _Listed(read_problem(problem, sense=entry.sense), "", problem.name, entry)
        return
    if entry.path is None:
        source = entry.problem
        if entry.benchmark is not None:
            source = replace(fetch(entry.benchmark, read_problem), name=entry.benchmark)
        problem = read_problem(source, sense=entry.sense, step=entry.step)
        yield _Listed(problem, "", entry.benchmark or id(source), entry)
        return
    pattern = str(Path(entry.path).expanduser())
    matches = [pattern]
    if not (base / pattern).exists() and re.search(r"[*?[]", pattern):
        matches = sorted(m for m in glob.glob(pattern, root_dir=base, recursive=True) if (base / m).is_file())
        if not matches:
            raise InputError(f"no file matches {base / pattern}")
    for match in matches:
        problem = read_problem(base / match, sense=entry.sense, step=entry.step)
        file = (base / match).stat()
        yield _Listed(problem, match, (file.st_dev, file.st_ino), entry)


def check_instance(sweep: Settings, problem: Problem) -> None:
    """Refuse a problem that these settings cannot be used on."""
    encoded = cache(partial(encode, problem))
    for label, strategy in sweep.strategies.items():
        sampler, (slack, weights) = sweep.sampler_of(strategy), sweep.formulation_of(strategy)
        for encoding in (encoded(one, weights) for one in strategy.axes().get("slack", [slack])):
            reads = max(sampler.reads, sweep.fresh_reads_of(strategy))
            if (values := reads * encoding.size) > MAX_READ_VALUES:
                raise InputError(
                    f"{reads:,} reads of {problem.name} hold {values:,} values; the limit is {MAX_READ_VALUES:,}. "
                    "Lower `sampler.reads` or `fresh_reads`, and use `repeats`."
                )
            with _of_strategy(label if strategy.sampler else None):
                sampler.check(encoding)
        with _of_strategy(label):
            strategy.check(problem, sampler)
            if sweep.budget and sweep.budget.sweeps and not sampler.free and not sampler.default_sweeps(encoding):
                raise InputError("budget.sweeps: its sampler has no sweeps. Give the budget in `points`")


@contextmanager
def _of_strategy(label: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"strategies.{label}: {error}" if label else str(error)) from None
