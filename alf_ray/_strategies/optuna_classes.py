"""The sections that name one of Optuna's classes: a sampler under `optimizer`, or a pruner under `pruner`.

Optuna is slow to import, so only the functions that need it import it.
"""

import copy
import inspect
import json
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

from pydantic import Field, JsonValue

from alf_ray._errors import InputError
from alf_ray._samplers.construction import OBJECT_SUFFIX, create_from_path, import_from_path, import_path
from alf_ray._schema import Section, suggest

_verbosity_lock = threading.RLock()  # Without it, two threads would restore each other's verbosity.


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """Silence Optuna's log messages and its warnings about experimental features."""
    import optuna

    with _verbosity_lock, warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            yield
        finally:
            optuna.logging.set_verbosity(verbosity)


class OptunaClass(Section):
    """A class by its import path, with the keywords of its constructor."""

    key: ClassVar[str]  # under which an experiment file gives the section
    noun: ClassVar[str]  # Optuna's word for such an object
    base_path: ClassVar[str]  # of the class from which all such objects derive
    names: ClassVar[tuple[str, ...]]  # the words that may stand in place of a section

    class_: str = Field(alias="class")
    init: dict[str, JsonValue] = Field(default_factory=dict)
    object: Any = Field(default=None, exclude=True)  # the object itself, if a Python call gave that

    @classmethod
    def parse(cls, value: Any) -> str | Self:
        """Return the key's value as one of the known names, or as a section.

        It may also be written as an import path. A Python call may give a class or an object.
        """
        if isinstance(value, cls):
            return value
        expected = f"should be a name, or {{class: …}} for any Optuna {cls.noun}"
        if isinstance(value, str) and "." not in value:
            if value in cls.names:
                return value
            raise ValueError(f"{expected}. {suggest(value, cls.names)}")
        if isinstance(value, bool | int | float | list):
            raise ValueError(f"{expected}. The names are {', '.join(cls.names)}.")

        section = dict(value) if isinstance(value, Mapping) else {"class": value}
        if not isinstance(section.get("class"), str | None):
            section = _with_class_as_text(section)
        return cls.model_validate(section)

    def is_optunas_own(self) -> bool:
        """Return whether it is made from Optuna's own classes alone, which every worker has."""
        nested_classes = re.findall(r'"class": "(.*?)"', json.dumps(self.init))
        return self.object is None and all(path.startswith("optuna.") for path in [self.class_, *nested_classes])

    def create(self, seed: int) -> Any:
        """Return a new object: a copy of the given one, or else an instance of the class."""
        if self.object is not None:
            created = copy.deepcopy(self.object)
        elif self.class_.endswith(OBJECT_SUFFIX):
            raise InputError(f"its {self.key} was {self.class_}, which is not stored. Make the same Python call again.")
        else:
            created = self._instantiate(seed)
        if not isinstance(created, import_from_path(self.base_path, self.key)):
            raise InputError(f"{self.key}.class: {self.class_} is not an Optuna {self.noun}")
        return created

    def _instantiate(self, seed: int) -> Any:
        """Call the class. It gets the seed if it takes one, unless `init` has its own."""
        named_class = import_from_path(self.class_, self.key)
        keywords: dict[str, Any] = {}
        if callable(named_class) and "seed" in inspect.signature(named_class).parameters:
            keywords["seed"] = seed
        keywords.update(self.init)
        return create_from_path(self.class_, keywords, self.key)


class OptimizerClass(OptunaClass):
    key = "optimizer"
    noun = "sampler"
    base_path = "optuna.samplers.BaseSampler"
    names = ("tpe", "random", "cmaes")


class PrunerClass(OptunaClass):
    key = "pruner"
    noun = "pruner"
    base_path = "optuna.pruners.BasePruner"
    names = ("halving", "median")


def _with_class_as_text(section: dict[str, Any]) -> dict[str, Any]:
    """Return the section with text in place of the Python object under `class`, so that it can be stored."""
    source = section["class"]
    if path := import_path(source):
        return section | {"class": path}

    # It cannot be imported again. So the object itself is kept for this call, and its name is marked as such.
    section = dict(section)
    given = source
    if isinstance(source, type):
        keywords = section.pop("init", {})
        given = source(**keywords)
    name = f"{type(given).__module__}.{type(given).__qualname__}{OBJECT_SUFFIX}"
    return section | {"class": name, "object": given}
