"""Reads or generates the models that an entry under `instances` stands for, and merges those that are listed twice."""

import glob
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from alf_ray._config.instance_entry import InstanceEntry
from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._model.readers.catalogue import fetch
from alf_ray._model.reading import read_problem

_GLOB_CHARACTER = re.compile(r"[*?[]")


@dataclass(frozen=True)
class ListedModel:
    """A model as one entry of the experiment file gives it."""

    problem: Problem
    entry: InstanceEntry
    source_id: Hashable  # equal for one file under any path, and for one generated model, benchmark or object
    origin: str = ""  # a file's path, as the entry or its pattern gives it


def listed_models(entry: InstanceEntry, base_folder: Path) -> Iterator[ListedModel]:
    """Yield the entry's models. Its path is relative to `base_folder`."""
    if entry.generate:
        for generated in entry.generate.problems():
            yield ListedModel(read_problem(generated, sense=entry.sense), entry, source_id=generated.name)
    elif entry.benchmark is not None:
        benchmark = replace(fetch(entry.benchmark, read_problem), name=entry.benchmark)
        yield ListedModel(_read_as_stated(benchmark, entry), entry, source_id=entry.benchmark)
    elif entry.path is not None:
        for relative_path in _matching_paths(entry.path, base_folder):
            path = base_folder / relative_path
            problem = _read_as_stated(path, entry)
            status = path.stat()
            yield ListedModel(problem, entry, source_id=(status.st_dev, status.st_ino), origin=relative_path)
    else:
        yield ListedModel(_read_as_stated(entry.problem, entry), entry, source_id=id(entry.problem))


def _read_as_stated(source: object, entry: InstanceEntry) -> Problem:
    return read_problem(source, sense=entry.sense, step=entry.step)


def _matching_paths(path_or_pattern: str, base_folder: Path) -> list[str]:
    """Return the files that match a glob pattern, or else the path alone. A path that exists is never a pattern."""
    pattern = str(Path(path_or_pattern).expanduser())
    if (base_folder / pattern).exists() or not _GLOB_CHARACTER.search(pattern):
        return [pattern]
    matches = glob.glob(pattern, root_dir=base_folder, recursive=True)
    files = sorted(match for match in matches if (base_folder / match).is_file())
    if not files:
        raise InputError(f"no file matches {base_folder / pattern}")
    return files


def without_repeats(models: Iterable[ListedModel]) -> list[ListedModel]:
    """Keep a model that is listed again only once, with the keys of both entries, unless those keys contradict."""
    kept: list[ListedModel] = []
    indices_by_identity: dict[Hashable, list[int]] = defaultdict(list)
    for model in models:
        # One file gives different models under different `sense` or `step`, which the digest tells apart.
        identity = (model.source_id, model.problem.digest, model.entry.held_out)
        for index in indices_by_identity[identity]:
            earlier = kept[index]
            if _are_compatible(earlier.entry, model.entry):
                merged_entry = earlier.entry.model_copy(update=_stated_facts(model.entry))
                kept[index] = replace(earlier, entry=merged_entry)
                break
        else:
            indices_by_identity[identity].append(len(kept))
            kept.append(model)
    return kept


def _stated_facts(entry: InstanceEntry) -> dict[str, object]:
    """Return those of `name`, `group` and `optimum` that the entry states."""
    return entry.model_dump(include={"name", "group", "optimum"}, exclude_none=True)


def _are_compatible(first: InstanceEntry, second: InstanceEntry) -> bool:
    """Say whether two entries agree on each fact that both state."""
    first_facts = _stated_facts(first)
    second_facts = _stated_facts(second)
    return all(first_facts[key] == second_facts[key] for key in first_facts.keys() & second_facts.keys())
