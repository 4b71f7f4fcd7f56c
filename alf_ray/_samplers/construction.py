"""Create the user's dimod sampler from what an experiment names, and find out which keywords it takes.

An experiment file gives an import path as `class`, and the constructor's arguments as `init`. A Python call may also
give a class, a function that returns a sampler, or the sampler itself. Optuna's samplers are created by the same
functions.
"""

import importlib
import inspect
import json
import sys
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from alf_ray._errors import InputError
from alf_ray._samplers import quirks

OBJECT_SUFFIX = (
    " (an object)"  # follows a class's name in `class`, where the sampler cannot be made again from that name
)

_REQUIREMENT_BY_MODULE = {
    "dwave.samplers": "'alf-ray[samplers]'",
    "openjij": "'alf-ray[samplers]'",
    "dwave.system": "dwave-system",
}


class LoadedSampler(NamedTuple):
    """A dimod sampler, with what has been found out about it."""

    sampler: Any
    keywords: frozenset[str]  # those that its `sample` takes
    repeats_reads: bool  # whether a seed makes all reads of a call the same


def as_sampler_section(sampler: Any) -> Any:
    """Return the keys of a `sampler` section. The argument is those keys, or what stands for their `class`, or None."""
    if sampler is None:
        return {}
    section = dict(sampler) if isinstance(sampler, Mapping) else {"class": sampler}
    source = section.get("class")
    if source is None:  # the built-in annealer
        return section

    if not isinstance(source, str):
        if path := import_path(source):
            section["class"] = path
        else:  # only this process has it, so the section must carry the sampler itself
            instance = source
            if not _is_sampler_instance(source):
                instance = _call_local_factory(source, section.pop("init", {}))
            section["class"] = f"{type(instance).__module__}.{type(instance).__qualname__}{OBJECT_SUFFIX}"
            section["object"] = _examine(instance)
    return {"kind": "dimod"} | section


def import_path(source: Any) -> str | None:
    """Return the path by which another process can import a class or function, or None if there is none."""
    module_name = getattr(source, "__module__", "__main__")
    if module_name == "__main__":
        return None
    name = getattr(source, "__qualname__", "")
    if getattr(sys.modules.get(module_name), name, None) is not source:  # an instance, a lambda or a local definition
        return None
    return f"{module_name}.{name}"


@lru_cache(maxsize=4)
def load(path: str, arguments_json: str) -> LoadedSampler:
    """Create and examine a sampler, once in each process. The arguments are JSON so that they can be a cache's key."""
    if path.endswith(OBJECT_SUFFIX):
        raise InputError(f"this experiment's sampler was {path}, which is not stored. Make the same Python call again.")
    return _examine(create_from_path(path, json.loads(arguments_json), "sampler"))


def create_from_path(path: str, arguments: Any, key: str) -> Any:
    """Import a class or function, and return the result of calling it. Errors name `key` of the experiment file."""
    return _call_factory(import_from_path(path, key), arguments, path, key)


def import_from_path(path: str, key: str) -> Any:
    """Return what a dotted path names. Errors name `key` of the experiment file."""
    module_name, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module_name), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        hint = _installation_hint(path) if isinstance(error, ModuleNotFoundError) else ""
        raise InputError(f"{key}.class: cannot import {path}: {error}{hint}") from None


def _installation_hint(path: str) -> str:
    for module_name, requirement in _REQUIREMENT_BY_MODULE.items():
        if path.startswith(module_name):
            return f". Install it: pip install {requirement}"
    return ""


def _is_sampler_instance(source: Any) -> bool:
    return hasattr(source, "sample") and not isinstance(source, type)


def _call_local_factory(factory: Any, arguments: Any) -> Any:
    """Return the sampler that a class or function without an import path makes."""
    if not callable(factory):
        wanted = "a dimod sampler, a class or function that makes one, or its import path"
        raise InputError(f"the sampler should be {wanted}, not {type(factory).__name__}")
    return _call_factory(factory, arguments, name=getattr(factory, "__name__", "the factory"), key="sampler")


def _call_factory(factory: Any, arguments: Any, name: str, key: str) -> Any:
    """Call a class or function with a list of positional arguments, or with a mapping of keyword arguments."""
    positional = []
    keywords = {}
    if isinstance(arguments, list):
        positional = [_build_argument(value, f"{key}.init.{index}") for index, value in enumerate(arguments)]
    else:
        keywords = {keyword: _build_argument(value, f"{key}.init.{keyword}") for keyword, value in arguments.items()}
    try:
        instance = factory(*positional, **keywords)
    except Exception as error:
        raise InputError(f"{key}.class: {name} could not be created: {error}") from None
    if key == "sampler" and not hasattr(instance, "sample"):  # under other keys it may be any object
        raise InputError(f"{key}.class: {name} is not a dimod sampler, nor a function that returns one")
    return instance


def _build_argument(value: Any, key: str) -> Any:
    """Create the object that an argument of the form {class, init} describes, such as a composite's child sampler.

    Any other argument is returned as it is.
    """
    if isinstance(value, dict) and isinstance(value.get("class"), str) and value.keys() <= {"class", "init"}:
        return create_from_path(value["class"], value.get("init") or {}, key)
    return value


def _examine(sampler: Any) -> LoadedSampler:
    """Find out which keywords a sampler takes, and whether it repeats its reads."""
    keywords = set(getattr(sampler, "parameters", None) or ())
    # Not every sampler lists all its keywords in `parameters`. The signature's first parameter is the model.
    after_the_model = list(inspect.signature(sampler.sample).parameters.values())[1:]
    for parameter in after_the_model:
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            keywords.add(parameter.name)
    return LoadedSampler(sampler=sampler, keywords=frozenset(keywords), repeats_reads=quirks.repeats_its_reads(sampler))
