"""The keys with which Optuna picks a strategy's trials, in place of trying every combination of its axes.

An experiment file calls Optuna's sampler the *optimizer*, because a *sampler* there is an annealer.
Optuna is slow to import, so only the functions that need it import it.
"""

import copy
import inspect
import math
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._samplers import Sampler
from alf_ray._samplers.construction import OBJECT_SUFFIX, create_from_path, import_from_path, import_path
from alf_ray._schema import Section, error_at_key, suggest
from alf_ray._strategies.space import Range, values_of_axis
from alf_ray._strategies.strategy import Count, Strategy, WithAxes

_OPTIMIZER_NAMES = ("tpe", "random", "cmaes")
_CLASSES_THAT_IGNORE_SCORES = {"RandomSampler", "QMCSampler", "GridSampler", "BruteForceSampler"}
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


class OptimizerClass(Section):
    """An `optimizer` section, which can name any Optuna sampler."""

    class_: str = Field(alias="class")  # its import path
    init: dict[str, JsonValue] = Field(default_factory=dict)  # the keywords of its constructor
    object: Any = Field(default=None, exclude=True)  # the Optuna sampler itself, if a Python call gave that

    def create(self, seed: int) -> Any:
        """Return a new Optuna sampler: a copy of the given object, or else an instance of the class."""
        import optuna

        if self.object is not None:
            optimizer = copy.deepcopy(self.object)
        elif self.class_.endswith(OBJECT_SUFFIX):
            raise InputError(f"its optimizer was {self.class_}, which is not stored. Make the same Python call again.")
        else:
            optimizer = self._instantiate(seed)
        if not isinstance(optimizer, optuna.samplers.BaseSampler):
            raise InputError(f"optimizer.class: {self.class_} is not an Optuna sampler")
        return optimizer

    def _instantiate(self, seed: int) -> Any:
        """Call the class. It gets the seed if it takes one, unless `init` has its own."""
        optimizer_class = import_from_path(self.class_, "optimizer")
        keywords: dict[str, Any] = {}
        if "seed" in inspect.signature(optimizer_class).parameters:
            keywords["seed"] = seed
        keywords.update(self.init)
        return create_from_path(self.class_, keywords, "optimizer")


def _parse_optimizer(value: Any) -> str | OptimizerClass:
    """Return the value of the key `optimizer` as one of the known names, or as a section.

    It may also be written as an import path. A Python call may give a class or an Optuna sampler itself.
    """
    if isinstance(value, OptimizerClass):
        return value
    if isinstance(value, str) and "." not in value:
        if value in _OPTIMIZER_NAMES:
            return value
        raise ValueError(
            f"should be a name, or {{class: …}} for any Optuna sampler. {suggest(value, _OPTIMIZER_NAMES)}"
        )

    section = dict(value) if isinstance(value, Mapping) else {"class": value}
    if not isinstance(section.get("class"), str | None):
        section = _with_class_as_text(section)
    return OptimizerClass.model_validate(section)


def _with_class_as_text(section: dict[str, Any]) -> dict[str, Any]:
    """Return the section with text in place of the Python object under `class`, so that it can be stored."""
    source = section["class"]
    if path := import_path(source):
        return section | {"class": path}

    # It cannot be imported again. So the sampler itself is kept for this call, and its name is marked as such.
    section = dict(section)
    optimizer = source
    if isinstance(source, type):
        keywords = section.pop("init", {})
        optimizer = source(**keywords)
    name = f"{type(optimizer).__module__}.{type(optimizer).__qualname__}{OBJECT_SUFFIX}"
    return section | {"class": name, "object": optimizer}


class WithPicks(WithAxes):
    """A strategy whose trials Optuna picks from its axes, if it is given a number of `trials`."""

    can_pick: ClassVar[bool] = True

    trials: Count | None = None
    optimizer: Annotated[Literal["tpe", "random", "cmaes"] | OptimizerClass, BeforeValidator(_parse_optimizer)] = "tpe"

    def is_picked(self) -> bool:
        return self.trials is not None

    def check(self, problem: Problem, sampler: Sampler) -> None:
        super().check(problem, sampler)
        if isinstance(self.optimizer, OptimizerClass):
            with quiet_optuna():
                self.optimizer.create(seed=0)

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        """Return what cannot change. The trials may grow, but not the axes that Optuna picks from, nor its ε."""
        if self.is_picked():
            fixed_keys = Strategy.fixed_keys(self, epsilon)  # Unlike that of WithAxes, this includes the axes.
            fixed_keys["epsilon"] = epsilon
        else:
            fixed_keys = super().fixed_keys(epsilon)
        del fixed_keys["trials"]
        return fixed_keys

    @model_validator(mode="after")
    def _check_optimizer_has_work(self) -> Self:
        if self.optimizer != "tpe" and not self.is_picked():
            raise error_at_key("optimizer", "needs `trials`")
        if self.optimizer == "cmaes" and not self._has_range_to_search():
            raise error_at_key("optimizer", "cmaes needs a range to search, such as {low: 0.1, high: 10}")
        return self

    def _has_range_to_search(self) -> bool:
        return any(isinstance(axis, Range) and axis.low < axis.high for axis in self.axes().values())


def picked_trial_count(strategy: Strategy) -> int | None:
    """Return the number of trials that Optuna picks, or None if the strategy tries every combination."""
    return strategy.trials if isinstance(strategy, WithPicks) else None


def is_adaptive(strategy: Strategy) -> bool:
    """Return whether Optuna's next pick may depend on the trials that have finished."""
    return isinstance(strategy, WithPicks) and strategy.is_picked() and strategy.optimizer != "random"


def consults_optimum(strategy: Strategy) -> bool:
    """Return whether Optuna's picks depend on the scores of trials, which are measured against f*."""
    if not isinstance(strategy, WithPicks) or not is_adaptive(strategy):
        return False
    if isinstance(strategy.optimizer, str):
        return True
    path = strategy.optimizer.class_.removesuffix(OBJECT_SUFFIX)
    _, _, class_name = path.rpartition(".")
    return class_name not in _CLASSES_THAT_IGNORE_SCORES


def most_trials(strategy: Strategy) -> int:
    """Return an upper bound on the number of trials of one study."""
    if picked_trials := picked_trial_count(strategy):
        return picked_trials
    return math.prod(len(values_of_axis(axis)) for axis in strategy.axes().values())
