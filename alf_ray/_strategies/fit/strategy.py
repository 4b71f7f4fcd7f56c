"""`fit`: a search over the whole setting. The method is in `_fitting`."""

import math
import time
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.rule import Rule
from alf_ray._samplers.point import Params, Point
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.sampler import Positive, Sampler, Sweeps
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.combining import combined, leading_rules
from alf_ray._strategies.fit.history import Task
from alf_ray._strategies.fit.method import fit
from alf_ray._strategies.fit.rehearsal import OnSampler, rehearsed
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._strategies.fit.scorer import Scorer
from alf_ray._strategies.strategy import (
    Context,
    Count,
    Method,
    OwnFormulation,
    Recommendation,
    Strategy,
    always,
    within,
)
from alf_ray._strategies.transfer import Trained

DEFAULT_POINTS = 150


class Fit(Strategy):
    formulation: Annotated[OwnFormulation, *always("drop")]
    points: Annotated[Count, Field(ge=8)] = DEFAULT_POINTS
    sweeps: Sweeps | None = None
    per: Literal["row", "kind"] = "row"
    machine: Machine | None = None
    calls: Count | None = None
    seconds: Positive | None = None
    deadline: float = Field(default=math.inf, exclude=True)  # of a whole `fit` command, by `time.monotonic`

    def run(self, study: Context, params: Params) -> Method:
        task = self.task(study)
        if self.calls:
            left = self.calls - (study.sampler.calls(study.fresh_reads) if study.fresh_reads else 0)
            points = min(left // study.sampler.calls(study.reads), task.points // 2)
            chains = "chain_strength" in study.tunable
            history, spec = yield from rehearsed(task, OnSampler(points, chains, hinge=not study.sampler.machine))
        else:
            history, choice = yield from fit(task)
            spec = choice.point.request.spec
        return Recommendation(spec, cut_short=history.out_of_time)

    def task(self, study: Context) -> Task:
        return Task(
            scales_of(study.problem),
            study.epsilon,
            study.rng,
            int(min(self.points, study.budget.points)),
            study.reads,
            self.sweeps or study.sweeps,
            free_sweeps=not self.sweeps and "sweeps" in study.tunable,
            temperatures="hot" in study.tunable,
            hinge="hinge" in study.tunable,
            per_row=self.per == "row",
            budget=study.budget.sweeps,
            deadline=min(self.deadline, time.monotonic() + (self.seconds or math.inf)),
        )

    def rules(self, study: Context, problem: Problem, points: Sequence[Point]) -> tuple[Scorer, list[Rule]]:
        """From a search of that problem, best first."""
        timed = not self.sweeps and "sweeps" in study.tunable
        scorer = Scorer(scales_of(problem), study.epsilon, timed).after(points)
        return scorer, leading_rules(scorer, points)

    def transfer(self, study: Context, group: Sequence[Trained]) -> PointSpec:
        """Its rule."""
        rule = combined(*zip(*(self.rules(study, one.problem, one.points) for one in group), strict=True))
        scales = scales_of(study.problem, rule.presolve)
        if unknown := set(map(str, scales.members)) - rule.kinds.keys():
            raise InputError(f"no other instance of its group has constraints of the kind '{min(unknown)}'")
        return within(study, Candidate(rule).spec(scales))

    def steps(self) -> int:
        return self.points

    def version(self) -> int:
        return 2

    def sampler_in_place_of(self, sampler: Sampler) -> Sampler:
        own = super().sampler_in_place_of(sampler)
        return own.model_copy(update={"machine": self.machine}) if self.machine else own

    def most_calls(self) -> int | None:
        return self.calls

    def check(self, problem: Problem, sampler: Sampler) -> None:
        sampler.check_varied({"sweeps"} if self.sweeps else set())
        if self.calls and sampler.free:
            raise InputError("calls: it limits the calls of your own sampler, so give a `sampler` too")
        if self.calls and self.calls < (least := sampler.calls(sampler.reads)):
            raise InputError(
                f"calls: one point takes {least:,} calls of this sampler. Allow more, or ask for fewer reads"
            )

    def fixed(self, epsilon: float) -> dict[str, Any]:
        """More time lets a search that was cut short go on."""
        return super().fixed(epsilon) | {"epsilon": epsilon, "seconds": None}
