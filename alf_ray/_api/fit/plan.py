"""The options of `fit`, and the experiment that they make: its sampler, its strategies and its limits."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from alf_ray._config.instances import LoadedInstance, check_instance
from alf_ray._config.spec import ExperimentSpec, spec_from_keywords
from alf_ray._errors import InputError
from alf_ray._limits import MAX_READS
from alf_ray._model.problem import Problem, Sense
from alf_ray._model.reductions.grids import Step, steps_by_name
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.rule import Rule
from alf_ray._samplers.construction import as_sampler_section
from alf_ray._solver.optimum import OptimumLimits
from alf_ray._strategies.fit.recipe_file import RECIPE_FORMAT, FittedInstance, RecipeFile
from alf_ray._strategies.fit.strategy import Fit
from alf_ray._strategies.fit.tuning import TUNING
from alf_ray._version import __version__

# The labels of strategies in the output folder.
FIT_LABEL = "fit"
BASELINE_LABEL = "dimod"  # dimod's own weight, with which the result is compared
TRIED_RULES_LABEL = "rules tried"

_LONGEST_NAME = 120  # this leaves room for " and 12 more" within the limit on an experiment's name

Section = dict[str, Any]  # the keys of a part of an experiment file


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The keywords of `fit` that decide its result."""

    sweeps: int | None
    epsilon: float
    points: int
    reads: int
    sense: Sense | None
    optimum: float | None
    seed: int
    sampler: Any
    per: str = "row"
    machine: Any = None
    calls: int | None = None
    seconds: float | None = None
    step: Step = None


class FitPlan:
    """The experiment of one call of `fit`.

    Attributes:
        instances: The models, under the names that the results carry.
        options: The options of `fit`.
        strategy: The strategy `fit`, with the options that are its own.
    """

    def __init__(self, instances: Sequence[LoadedInstance], options: FitOptions, began: float) -> None:
        """Check the options and the instances. `began` is the `time.monotonic()` at which `fit` was called."""
        self.instances = instances
        self.options = options
        self._sampler_section = {"reads": options.reads, "sweeps": options.sweeps, "machine": options.machine}
        self._sampler_section |= as_sampler_section(options.sampler)
        self._fit_section: Section = {
            "kind": "fit",
            "points": options.points,
            "sweeps": self._sampler_section["sweeps"],
            "per": options.per,
            "calls": options.calls,
            "seconds": options.seconds,
        }

        # The settings are made twice. The first time validates the options, before `seconds` and `calls` are used
        # in arithmetic below. The second time they have the deadline and each instance's part of the calls.
        self._sampler = self.settings({}, with_fresh_reads=True).sampler
        self._tunable = self._sampler.tunable()
        self.strategy = Fit.model_validate(self._fit_section)

        self._deadline = began + TUNING.search_time_share * (options.seconds or math.inf)
        self._fit_section["deadline"] = self._deadline
        if options.calls and self.is_for_family:
            self._fit_section["calls"] = _calls_per_instance(options.calls, len(instances))

        settings = self.settings({}, with_fresh_reads=True)
        for instance in instances:
            check_instance(settings, instance.problem)

    @property
    def is_for_family(self) -> bool:
        return len(self.instances) > 1

    def is_out_of_time(self) -> bool:
        """Return whether the time for searching is over."""
        return time.monotonic() > self._deadline

    def settings(self, other_strategies: Mapping[str, Section], with_fresh_reads: bool) -> ExperimentSpec:
        """Return the experiment's settings, with these strategies beside `fit`.

        One fit runs the experiment several times, adding strategies. Only the last run is `with_fresh_reads`, which
        measure each strategy's choice again on new seeds.
        """
        settings = spec_from_keywords(
            {
                "name": self._experiment_name(),
                "sampler": self._sampler_section,
                "seed": self.options.seed,
                "epsilon": self.options.epsilon,
                "final_reads": False,
                "strategies": {FIT_LABEL: self._fit_section, **other_strategies},
            }
        )
        # Under `calls`, the search sets calls aside for its fresh reads, so it always has to know of them.
        fresh_reads = _fresh_read_count(settings) if with_fresh_reads or self.options.calls else 0
        return settings.model_copy(update={"fresh_reads": fresh_reads})

    def optimum_limits(self) -> OptimumLimits:
        """Return the time for each unknown f*. Half is for a proof, and half for a search."""
        seconds = TUNING.optima_time_share * (self.options.seconds or math.inf) / len(self.instances)
        return OptimumLimits(proof=min(TUNING.proof_seconds, seconds / 2), search=seconds / 2)

    def baseline_section(self) -> Section | None:
        """Return the strategy that measures dimod's own weight, or None if there is no time or no way to do that."""
        if self.is_out_of_time():
            return None
        if not all(_takes_slack_bits(instance.problem) for instance in self.instances):
            return None
        return {"kind": "rule", "rule": "dimod", "sweeps": self._baseline_sweeps()}

    def most_paid_calls(self) -> int | None:
        """Return a bound on the calls of the user's sampler. It is None if they are free, or limited by `calls`."""
        if self._sampler.is_free or self.options.calls:
            return None
        baseline_sweeps = self._baseline_sweeps()
        baseline_points = len(baseline_sweeps) if baseline_sweeps else 1
        rule_points = 1  # The recipe's rule is measured too.
        if self.is_for_family:  # A family's rule is first searched for, with a point for each rule that is tried.
            rule_points += TUNING.family_rounds * TUNING.generation_size
        points = self.strategy.points + baseline_points + rule_points

        fresh_reads = self.settings({}, with_fresh_reads=True).fresh_reads or 1
        fresh_measurements = 3  # of the fitted setting, the rule and the baseline
        calls = points * self._sampler.calls(self._sampler.reads)
        calls += fresh_measurements * self._sampler.calls(fresh_reads)
        return len(self.instances) * calls

    def rule_for_sampler(self, rule: Rule) -> Rule:
        """Return the rule with an integer number of sweeps, and without what the user's sampler cannot be given.

        A rule may have temperatures and sweeps all the same, since under `calls` it is found on the built-in annealer.
        """
        if "hot" not in self._tunable:
            rule = rule.without_temperatures()
        if "sweeps" not in self._tunable:
            return replace(rule, sweeps=None)
        return replace(rule, sweeps=round(max(1, rule.sweeps or 1)))

    def recipe_file(self, rule: Rule, instances: list[FittedInstance]) -> RecipeFile:
        """Return the content of a recipe file.

        A recipe without instances is not saved. It goes to the strategy that measures the rule, whose label is a hash
        of it. So its `written_by` is empty, or else an upgrade of alf-ray would change that label.
        """
        return RecipeFile(
            format=RECIPE_FORMAT,
            written_by=f"alf-ray {__version__}" if instances else "",
            sense=self.options.sense,
            rule=rule,
            instances=instances,
            machine=self._sampler.machine,
            step=steps_by_name(self.options.step),
        )

    def _experiment_name(self) -> str:
        name = f"fit {self.instances[0].problem.name}"[:_LONGEST_NAME]
        if self.is_for_family:
            name += f" and {len(self.instances) - 1} more"
        return name

    def _baseline_sweeps(self) -> list[int] | None:
        """Return the baseline's read lengths. Where the fit chooses its own, so may the baseline."""
        if not self.strategy.sweeps and "sweeps" in self._tunable:
            return list(TUNING.baseline_sweeps)
        return None


def _calls_per_instance(calls: int, instance_count: int) -> int:
    """Return each instance's part of the calls, which are a limit for all together."""
    if calls < instance_count:
        raise InputError(f"calls: {instance_count} models take at least as many calls")
    return calls // instance_count


def _fresh_read_count(settings: ExperimentSpec) -> int:
    """Return the number of fresh reads, which is `TUNING.fresh_reads_factor` times the reads of a point.

    Under `calls` it is a smaller multiple if need be, so that most of the calls are left for the search.
    """
    sampler = settings.sampler
    most_calls = settings.strategies[FIT_LABEL].most_calls() or math.inf
    allowed_calls = max(1, most_calls / TUNING.fresh_calls_divisor)
    for multiple in range(TUNING.fresh_reads_factor, 0, -1):
        read_count = min(multiple * sampler.reads, MAX_READS)
        if sampler.calls(read_count) <= allowed_calls:
            return read_count
    return sampler.reads


def _takes_slack_bits(problem: Problem) -> bool:
    """Return whether every inequality can have slack bits, as in dimod's QUBO, without their being too many."""
    try:
        return bool(encode(problem, "log").slack_bit_counts.sum() <= TUNING.most_slack_bits)
    except InputError:
        return False
