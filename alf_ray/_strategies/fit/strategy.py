"""The strategy `fit`: its keys in an experiment file, and how a study runs the method in method.py."""

import math
import time
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._qubo.machine import Machine
from alf_ray._samplers.point import Params, Point
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.sampler import Positive, Sampler, Sweeps
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.combining import InstanceFit, RankedRules, combine_rules, ranked_rules
from alf_ray._strategies.fit.history import FitTask
from alf_ray._strategies.fit.method import search
from alf_ray._strategies.fit.rehearsal import SamplerPlan, rehearse_and_adapt
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._strategies.fit.scorer import Scorer
from alf_ray._strategies.fit.tuning import TUNING
from alf_ray._strategies.strategy import (
    Count,
    Recommendation,
    Strategy,
    StrategyFormulation,
    StudyContext,
    TrialGenerator,
    only_formulation,
    restrict_to_sampler,
)
from alf_ray._strategies.transfer import TrainingStudy


class Fit(Strategy):
    """A search over the whole setting: each constraint's μ, λ and slack, the temperatures and the sweeps."""

    formulation: Annotated[StrategyFormulation, *only_formulation("drop")]
    points: Annotated[Count, Field(ge=8)] = 150  # the most that the search measures
    sweeps: Sweeps | None = None  # None leaves them to the search
    per: Literal["row", "kind"] = "row"  # "kind" searches only the rule
    machine: Machine | None = None
    calls: Count | None = None  # the most calls of the user's sampler: see rehearsal.py
    seconds: Positive | None = None  # for each study
    deadline: float = Field(default=math.inf, exclude=True)  # of a whole `fit` command, by `time.monotonic`

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        """Search on the study's sampler, or under `calls` mostly on the built-in annealer."""
        task = self._task(study)
        if self.calls:
            history, spec = yield from rehearse_and_adapt(task, _sampler_plan(study, task, self.calls))
        else:
            history, choice = yield from search(task)
            spec = choice.spec
        return Recommendation(spec, cut_short=history.out_of_time)

    def instance_fit(self, study: StudyContext, problem: Problem, points: Sequence[Point]) -> InstanceFit:
        """Return what the stored points of a problem's search tell about rules."""
        return _instance_fit(problem, points, study.epsilon, self._chooses_sweeps(study))

    def transfer(self, study: StudyContext, group: Sequence[TrainingStudy]) -> PointSpec:
        """Return a held-out instance's setting, by the mean of the group's rules."""
        rule = combine_rules([self._rules_of(trained, study) for trained in group])
        scales = scales_of(study.problem, rule.presolve)
        unknown_kinds = {str(kind) for kind in scales.kinds} - rule.kinds.keys()
        if unknown_kinds:
            raise InputError(f"no other instance of its group has constraints of the kind '{min(unknown_kinds)}'")
        return restrict_to_sampler(study, Candidate(rule).spec(scales))

    def prepare_transfer(self, study: StudyContext, trained: TrainingStudy) -> None:
        self._rules_of(trained, study)

    def _rules_of(self, trained: TrainingStudy, study: StudyContext) -> RankedRules:
        return trained.cached(_training_rules, study.epsilon, self._chooses_sweeps(study))

    def most_steps(self) -> int:
        return self.points

    def version(self) -> int:
        return 2

    def sampler_in_place_of(self, sampler: Sampler) -> Sampler:
        """Return the study's sampler, with this strategy's machine if it names one."""
        sampler = super().sampler_in_place_of(sampler)
        if self.machine:
            return sampler.model_copy(update={"machine": self.machine})
        return sampler

    def runs_on_workers(self) -> bool:
        """Return whether it has no limit in time, which would have to be kept by the driver's clock."""
        return self.seconds is None and self.deadline == math.inf

    def most_calls(self) -> int | None:
        return self.calls

    def check(self, problem: Problem, sampler: Sampler) -> None:
        """Raise InputError if `sweeps` or `calls` does not suit the sampler."""
        sampler.check_varied({"sweeps"} if self.sweeps else set())
        if not self.calls:
            return
        if sampler.is_free:
            raise InputError("calls: it limits the calls of your own sampler, so give a `sampler` too")
        calls_per_point = sampler.calls(sampler.reads)
        if self.calls < calls_per_point:
            raise InputError(
                f"calls: one point takes {calls_per_point:,} calls of this sampler. Allow more, or ask for fewer reads"
            )

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        """Return what cannot change once a study has points. `seconds` can: more lets a search go on."""
        return super().fixed_keys(epsilon) | {"epsilon": epsilon, "seconds": None}

    def _chooses_sweeps(self, study: StudyContext) -> bool:
        return not self.sweeps and "sweeps" in study.tunable

    def _task(self, study: StudyContext) -> FitTask:
        return FitTask(
            scales=scales_of(study.problem),
            epsilon=study.epsilon,
            rng=study.rng,
            points=int(min(self.points, study.budget.points)),
            reads=study.reads,
            sweeps=self.sweeps or study.sweeps,
            sweeps_are_free=self._chooses_sweeps(study),
            takes_temperatures="hot" in study.tunable,
            takes_hinge="hinge" in study.tunable,
            per_constraint=self.per == "row",
            sweep_budget=study.budget.sweeps,
            deadline=min(self.deadline, time.monotonic() + (self.seconds or math.inf)),
        )


def _instance_fit(problem: Problem, points: Sequence[Point], epsilon: float, chooses_sweeps: bool) -> InstanceFit:
    scorer = Scorer(scales_of(problem), epsilon, chooses_sweeps).updated_with(points)
    return InstanceFit(scorer, ranked_rules(scorer, points))


def _training_rules(trained: TrainingStudy, epsilon: float, chooses_sweeps: bool) -> RankedRules:
    return _instance_fit(trained.problem, trained.points, epsilon, chooses_sweeps).without_scorer()


def _sampler_plan(study: StudyContext, task: FitTask, calls: int) -> SamplerPlan:
    """Return what the user's sampler can be spent on, once calls are set aside for the fresh reads."""
    calls_for_fresh_reads = study.sampler.calls(study.fresh_reads) if study.fresh_reads else 0
    affordable_points = (calls - calls_for_fresh_reads) // study.sampler.calls(study.reads)
    return SamplerPlan(
        points=min(affordable_points, task.points // TUNING.sampler_points_divisor),
        takes_chain_strength="chain_strength" in study.tunable,
        rehearsal_takes_hinge=not study.sampler.machine,
    )
