"""The keys with which Optuna picks a strategy's trials, in place of trying every combination."""

import inspect
import math
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._samplers import Sampler
from alf_ray._samplers.construction import OBJECT, import_path, imported, made
from alf_ray._schema import Section, mistake, suggest
from alf_ray._strategies.space import Range, listed
from alf_ray._strategies.strategy import Count, Strategy, WithAxes

_NAMED = ("tpe", "random", "cmaes")
_BLIND = {"RandomSampler", "QMCSampler", "GridSampler", "BruteForceSampler"}  # Optuna's that ignore trials' values
_quietening = threading.RLock()  # two threads would restore each other's verbosity


@contextmanager
def quiet() -> Iterator[None]:
    """Silence Optuna's log messages and its warnings about experimental features."""
    import optuna

    with _quietening, warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            yield
        finally:
            optuna.logging.set_verbosity(verbosity)


class OptimizerClass(Section):
    """Any Optuna sampler."""

    class_: str = Field(alias="class")
    init: dict[str, JsonValue] = Field(default_factory=dict)
    object: Any = Field(default=None, exclude=True)  # the sampler itself, if Python gave that

    def made(self, seed: int) -> Any:
        import copy

        import optuna

        if self.class_.endswith(OBJECT) and self.object is None:
            raise InputError(f"its optimizer was {self.class_}, which is not stored. Make the same Python call again.")
        sampler = copy.deepcopy(self.object)
        if sampler is None:
            seeded = "seed" in inspect.signature(imported(self.class_, "optimizer")).parameters
            sampler = made(self.class_, ({"seed": seed} if seeded else {}) | self.init, "optimizer")
        if not isinstance(sampler, optuna.samplers.BaseSampler):
            raise InputError(f"optimizer.class: {self.class_} is not an Optuna sampler")
        return sampler


def _optimizer(given: Any) -> Any:
    if isinstance(given, OptimizerClass) or (isinstance(given, str) and given in _NAMED):
        return given
    if isinstance(given, str) and "." not in given:
        raise ValueError(f"should be a name, or {{class: …}} for any Optuna sampler. {suggest(given, _NAMED)}")
    keys = dict(given) if isinstance(given, Mapping) else {"class": given}
    if not isinstance(source := keys.get("class"), str | None):
        if path := import_path(source):
            keys["class"] = path
        else:
            own = source(**keys.pop("init", {})) if isinstance(source, type) else source
            keys |= {"class": f"{type(own).__module__}.{type(own).__qualname__}{OBJECT}", "object": own}
    return OptimizerClass.model_validate(keys)


class WithPicks(WithAxes):
    trials: Count | None = None
    optimizer: Annotated[Literal["tpe", "random", "cmaes"] | OptimizerClass, BeforeValidator(_optimizer)] = "tpe"

    def check(self, problem: Problem, sampler: Sampler) -> None:
        super().check(problem, sampler)
        if isinstance(self.optimizer, OptimizerClass):
            with quiet():
                self.optimizer.made(0)

    def fixed(self, epsilon: float) -> dict[str, Any]:
        """The trials may grow, but not the space that they are picked from."""
        keys = Strategy.fixed(self, epsilon) | {"epsilon": epsilon} if self.trials else super().fixed(epsilon)
        return {key: value for key, value in keys.items() if key != "trials"}

    @model_validator(mode="after")
    def _has_a_space(self) -> Self:
        if self.optimizer != "tpe" and not self.trials:
            raise mistake("optimizer", "needs `trials`")
        if self.optimizer == "cmaes" and not any(isinstance(v, Range) and v.low < v.high for v in self.axes().values()):
            raise mistake("optimizer", "cmaes needs a range to search, such as {low: 0.1, high: 10}")
        return self


def picked(strategy: Strategy) -> int | None:
    """The number of trials for Optuna to pick."""
    return strategy.trials if isinstance(strategy, WithPicks) else None


def learns(strategy: Strategy) -> bool:
    """Whether its picks may depend on the trials that have finished."""
    return isinstance(strategy, WithPicks) and bool(strategy.trials) and strategy.optimizer != "random"


def consults_optimum(strategy: Strategy) -> bool:
    """Whether its picks depend on trials' scores, which are against f*."""
    optimizer = getattr(strategy, "optimizer", None)
    path = optimizer.class_.removesuffix(OBJECT) if isinstance(optimizer, OptimizerClass) else ""
    return learns(strategy) and path.rpartition(".")[2] not in _BLIND


def trial_count(strategy: Strategy) -> int:
    """At most."""
    return picked(strategy) or math.prod(len(listed(values)) for values in strategy.axes().values())
