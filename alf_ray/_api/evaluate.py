"""`evaluate`: measure one setting in this process, for a user's own Optuna objective."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from alf_ray._analysis.results import target_with_best_objective
from alf_ray._analysis.rows import SCORE_COLUMNS
from alf_ray._config.instances import check_instance
from alf_ray._config.spec import ExperimentSpec, spec_from_keywords, stated_optimum
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Point, Request, Study, derive_seed
from alf_ray._samplers.score import Score, Target, score, target_of
from alf_ray._solver import optimum as optima
from alf_ray._strategies.checks import check_setting
from alf_ray._strategies.strategy import StudyContext, completed_spec
from alf_ray._study.values import point_value
from alf_ray._text import warn

_NAME = "evaluate"  # of the strategy and the trial that the point belongs to
_searched_optima: dict[str, optima.Optimum] = {}  # by digest, since an objective evaluates one model many times


@dataclass(frozen=True, eq=False, repr=False)
class EvaluatedPoint(Point):
    """A point that knows f*, and so has the scores of the `points` table as attributes."""

    _target: Target

    @property
    def optimum(self) -> float:
        """The f* that it is scored against."""
        return self._target.optimum

    @property
    def value(self) -> float:
        """What alf-ray's own searches have Optuna minimise. Unlike TTε, it is defined without a success."""
        return point_value(self, self._target)

    @cached_property
    def _score(self) -> Score:
        return score(self.outcome, self.setting.sweeps, self._target)

    def __getattr__(self, name: str) -> Any:
        if name in SCORE_COLUMNS:
            return getattr(self._score, name)
        raise AttributeError(f"a Point has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *SCORE_COLUMNS})

    def __repr__(self) -> str:
        figures = ["reads", "feasibility", "success_probability", "tte_sweeps", "tte_seconds"]
        return f"Point({', '.join(f'{name}={getattr(self, name)!r}' for name in figures)})"


def evaluate_setting(
    problem: Problem, setting: Setting, experiment_keys: dict[str, Any], optimum: float | None
) -> EvaluatedPoint:
    """Anneal and score the setting. `experiment_keys` are as in an experiment file."""
    experiment = spec_from_keywords({"strategies": {_NAME: {"kind": "grid", "mu": 0}}} | experiment_keys)
    check_instance(experiment, problem)
    sampler = experiment.sampler
    encoding = encode(problem, experiment.formulation.slack, experiment.formulation.weights)
    context = StudyContext(
        encoding=encoding,
        sweeps=sampler.default_sweeps(encoding),
        epsilon=experiment.epsilon,
        reads=sampler.reads,
        tunable=frozenset(sampler.tunable()),
        sampler=sampler,
    )
    check_setting(setting, context, "evaluate was given")
    target = _initial_target(problem, experiment, stated_optimum(optimum))

    spec = completed_spec(setting, {}, context)
    reads = setting.reads or sampler.reads
    outcome = sampler.evaluate(encoding, spec, reads, seed=derive_seed(experiment.seed, problem.digest))
    final_target = target_with_best_objective(target, [outcome.best_value])
    if final_target.optimum != target.optimum:
        warn(
            f"{problem.name}: a read beat f* = {target.optimum:.12g}, so this point is scored against "
            f"{final_target.optimum:.12g}. Pass that as `optimum`, so that all points are scored alike."
        )
    request = Request(Study(problem.name, _NAME, 0), _NAME, trial=0, step=0, params={}, spec=spec, reads=reads)
    return EvaluatedPoint(request, outcome, lambda: encoding, final_target)


def _initial_target(problem: Problem, experiment: ExperimentSpec, given: float | None) -> Target:
    """Return the target with the f* that is given or known, or else the one that is searched for once."""
    optimum = optima.known_optimum(problem, given)
    if optimum is None:
        if problem.digest not in _searched_optima:
            _searched_optima[problem.digest] = optima.search_optimum(problem)
        optimum = _searched_optima[problem.digest]
    value = optima.checked_optimum(problem, optimum).value
    assert value is not None  # `checked_optimum` refuses a problem without a feasible solution.
    return target_of(problem, value, experiment.epsilon, experiment.target_probability)
