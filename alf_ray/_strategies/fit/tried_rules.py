"""The hidden strategy `_rules`, through which the search for a family's rule has its rounds measured and stored."""

from typing import Annotated, Any

from alf_ray._samplers.point import Params
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._strategies.fit.stored_rules import TriedRule
from alf_ray._strategies.space import Axes
from alf_ray._strategies.strategy import (
    Strategy,
    StrategyFormulation,
    StudyContext,
    TrialGenerator,
    only_formulation,
    restrict_to_sampler,
)


class TriedRules(Strategy):
    """One point for each listed rule. `fit` adds to the list round by round.

    It is not for experiment files, and takes part in no ranking.
    """

    formulation: Annotated[StrategyFormulation, *only_formulation("drop")]
    rules: list[TriedRule]
    sweeps: int | None = None  # that the fit was given. They are here so that a folder notices a change

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        """Measure the trial's rule on the study's instance."""
        tried: TriedRule = params["rule"]
        scales = scales_of(study.problem, tried.rule.presolve)
        yield restrict_to_sampler(study, Candidate(tried.rule).spec(scales))
        return None

    def axes(self) -> Axes:
        """Return the one axis, which has each distinct rule."""
        by_number = {tried.number: tried for tried in self.rules}
        return {"rule": list(by_number.values())}

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        return {"sweeps": self.sweeps}


def is_ranked(strategy: Strategy) -> bool:
    """Return whether a strategy competes in the leaderboard. The rules that `fit` only tried do not."""
    return not isinstance(strategy, TriedRules)
