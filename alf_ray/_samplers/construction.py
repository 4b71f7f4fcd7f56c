"""Making the user's sampler from what an experiment file names, and asking it what it takes."""

import importlib
import inspect
import json
import sys
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from alf_ray._errors import InputError
from alf_ray._samplers import quirks

OBJECT = " (an object)"  # after a class's name, where the sampler itself was given
_INSTALL = {"dwave.samplers": "'alf-ray[samplers]'", "openjij": "'alf-ray[samplers]'", "dwave.system": "dwave-system"}


class Loaded(NamedTuple):
    sampler: Any
    accepted: frozenset[str]  # the keywords that its `sample` takes
    repeats: bool  # whether a seed makes all reads of a call the same


def section_of(given: Any) -> Any:
    """The keys of a `sampler` section, from those keys or from what stands for its `class`."""
    keys = dict(given) if isinstance(given, Mapping) else {"class": given}
    if (source := keys.get("class")) is None:
        return keys if isinstance(given, Mapping) else {}
    if not isinstance(source, str):
        if path := import_path(source):
            keys["class"] = path
        elif callable(source) or hasattr(source, "sample"):  # only this process has it
            is_made = hasattr(source, "sample") and not isinstance(source, type)
            sampler = (
                source if is_made else _called(source, keys.pop("init", {}), getattr(source, "__name__", "the factory"))
            )
            keys |= {
                "class": f"{type(sampler).__module__}.{type(sampler).__qualname__}{OBJECT}",
                "object": _examined(sampler),
            }
        else:
            wanted = "a dimod sampler, a class or function that makes one, or its import path"
            raise InputError(f"the sampler should be {wanted}, not {type(source).__name__}")
    return {"kind": "dimod"} | keys


def import_path(source: Any) -> str | None:
    module, name = getattr(source, "__module__", "__main__"), getattr(source, "__qualname__", "")
    return (
        f"{module}.{name}" if module != "__main__" and getattr(sys.modules.get(module), name, None) is source else None
    )


@lru_cache(maxsize=4)
def load(path: str, arguments: str) -> Loaded:
    """`arguments` is JSON."""
    if path.endswith(OBJECT):
        raise InputError(f"this experiment's sampler was {path}, which is not stored. Make the same Python call again.")
    return _examined(made(path, json.loads(arguments), "sampler"))


def made(path: str, arguments: Any, key: str) -> Any:
    """`key` is its place in the experiment file."""
    return _called(imported(path, key), arguments, path, key)


def imported(path: str, key: str) -> Any:
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        packages = [package for prefix, package in _INSTALL.items() if path.startswith(prefix)]
        hint = f". Install it: pip install {packages[0]}" if packages and isinstance(error, ModuleNotFoundError) else ""
        raise InputError(f"{key}.class: cannot import {path}: {error}{hint}") from None


def _called(factory: Any, arguments: Any, name: str, key: str = "sampler") -> Any:
    def built(place: object, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("class"), str) and value.keys() <= {"class", "init"}:
            return made(value["class"], value.get("init") or {}, f"{key}.init.{place}")
        return value

    places = enumerate(arguments) if isinstance(arguments, list) else arguments.items()
    values: dict[Any, Any] = {place: built(place, value) for place, value in places}
    try:
        result = factory(*values.values()) if isinstance(arguments, list) else factory(**values)
    except Exception as error:
        raise InputError(f"{key}.class: {name} could not be created: {error}") from None
    if key == "sampler" and not hasattr(result, "sample"):
        raise InputError(f"{key}.class: {name} is not a dimod sampler, nor a function that returns one")
    return result


def _examined(sampler: Any) -> Loaded:
    # Not every sampler lists all its keywords in `parameters`.
    named = list(inspect.signature(sampler.sample).parameters.values())[1:]
    keywords = {p.name for p in named if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    accepted = frozenset(keywords | set(getattr(sampler, "parameters", None) or ()))
    return Loaded(sampler, accepted, quirks.repeats_its_reads(sampler))
