"""The table `scaling`: how each strategy's tuned TTε grows with size, within each group of instances."""

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from alf_ray._analysis.leaderboard import LEAST_COST, is_at_floor, leaderboard
from alf_ray._analysis.results import Results
from alf_ray._analysis.rows import Row
from alf_ray._analysis.slope import SizedResult, Slope, fit_slope, usable_for_slope
from alf_ray._analysis.summarising import summary_of
from alf_ray._analysis.summary import Choice
from alf_ray._text import first_few, shortened

COLUMNS = ["group", "strategy", "exponent", "exponent_low", "exponent_high", "instances", "censored", "floor"]


@dataclass(frozen=True)
class Scaling:
    """How one strategy scales on one group of instances."""

    group: str
    strategy: str
    instances: list[SizedResult]  # those that the slope rests on
    slope: Slope
    censored: int  # the number of instances that it did not solve
    floor: bool  # whether one read was enough at the smallest size, so that shorter reads might have been faster

    def row(self) -> Row:
        """Return its row of the table."""
        return {
            "group": self.group,
            "strategy": self.strategy,
            "exponent": self.slope.exponent,
            "exponent_low": self.slope.exponent_low,
            "exponent_high": self.slope.exponent_high,
            "instances": len(self.instances),
            "censored": self.censored,
            "floor": self.floor,
        }


def scalings(results: Results) -> list[Scaling]:
    """Return each strategy's scaling on each group that has instances of several sizes."""
    recommendations: dict[tuple[str, str], dict[str, list[Choice]]] = defaultdict(lambda: defaultdict(list))
    for study, choice in leaderboard(results).recommendations.items():
        if group := results.store.instances[study.instance].group:
            recommendations[group, study.strategy][study.instance].append(choice)

    all_scalings = []
    for (group, label), repeats_by_instance in recommendations.items():
        if scaling := _scaling(results, group, label, repeats_by_instance):
            all_scalings.append(scaling)
    return all_scalings


def floor_warning(all_scalings: list[Scaling]) -> str | None:
    """Return a warning about the slopes that reads of needless length have flattened, or None if there are none."""
    flattened = []
    for scaling in all_scalings:
        if scaling.floor:
            flattened.append(f"{shortened(scaling.strategy)} on {shortened(scaling.group)}")
    if not flattened:
        return None
    labels = first_few(flattened)
    return f"Reads were too long for the smallest size, which flattens the slope. Try fewer sweeps for {labels}."


def _scaling(results: Results, group: str, label: str, repeats_by_instance: dict[str, list[Choice]]) -> Scaling | None:
    """Return a strategy's scaling from its recommendations on a group, or None if the instances are all of one size."""
    sizes = {instance: summary_of(results, instance).variable_count for instance in repeats_by_instance}
    if len(set(sizes.values())) < 2:
        return None
    smallest_size = min(sizes.values())
    instances = []
    smallest_choices = []
    for instance, repeats in repeats_by_instance.items():
        instances.append(_sized_result(sizes[instance], repeats))
        if sizes[instance] == smallest_size:
            smallest_choices.extend(repeats)
    count_at_floor = sum(is_at_floor(results, choice) for choice in smallest_choices)
    usable = usable_for_slope(instances)
    return Scaling(
        group=group,
        strategy=label,
        instances=usable,
        slope=fit_slope(usable),
        censored=sum(not instance.solved for instance in instances),
        floor=count_at_floor >= len(smallest_choices) / 2,
    )


def _sized_result(variables: int, repeats: list[Choice]) -> SizedResult:
    """Return an instance's result: the geometric mean over its repeats, of which more than half must have solved it.

    With a failure among the repeats, that mean is only a lower limit.
    """
    log_ttes = [math.log(choice.tte_or_lower_limit or LEAST_COST) for choice in repeats]
    solved_repeats = [choice for choice in repeats if choice.tte]
    return SizedResult(
        variables=variables, tte=math.exp(fmean(log_ttes)), solved=len(solved_repeats) > len(repeats) / 2
    )
