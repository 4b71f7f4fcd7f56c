"""The table `scaling`: how each strategy's tuned TTε grows with size, within each group of instances."""

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean, median

from alf_ray._analysis.leaderboard import leaderboard, on_the_floor
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.rows import Row
from alf_ray._analysis.slope import Sized, Slope, slope, usable
from alf_ray._text import shortened, some

COLUMNS = ["group", "strategy", "exponent", "exponent_low", "exponent_high", "instances", "censored", "floor"]


@dataclass(frozen=True)
class Scaling:
    group: str
    strategy: str
    instances: list[Sized]  # those that the slope rests on
    slope: Slope
    censored: int
    floor: bool  # whether one read was enough at the smallest size, so that shorter reads might have been faster

    def row(self) -> Row:
        counts = {"instances": len(self.instances), "censored": self.censored, "floor": self.floor}
        return {"group": self.group, "strategy": self.strategy} | self.slope._asdict() | counts


def scalings(results: Results) -> list[Scaling]:
    """For the groups that have several sizes."""
    store, board = results.store, leaderboard(results)
    found = defaultdict[tuple[str, str], dict[str, list[Scored]]](lambda: defaultdict(list))
    for study, point in board.measured.items():
        if group := store.instances[study.instance].group:
            found[group, study.strategy][study.instance].append(point)
    every = []
    for (group, label), instances in found.items():
        sized = {name: _sized(len(store.problem(name).variables), points) for name, points in instances.items()}
        if len(sizes := {one.variables for one in sized.values()}) > 1:
            smallest = (p for name, points in instances.items() if sized[name].variables == min(sizes) for p in points)
            floor, kept = median(on_the_floor(results, point) for point in smallest) > 0, usable(list(sized.values()))
            every.append(Scaling(group, label, kept, slope(kept), sum(not one.solved for one in sized.values()), floor))
    return every


def floor_warning(every: list[Scaling]) -> str | None:
    if not (flat := [f"{shortened(one.strategy)} on {shortened(one.group)}" for one in every if one.floor]):
        return None
    return f"Reads were too long for the smallest size, which flattens the slope. Try fewer sweeps for {some(flat)}."


def _sized(variables: int, repeats: list[Scored]) -> Sized:
    """With a failure among its repeats, an instance's TTε is only a lower limit."""
    logs = [math.log(point.score.tte[0] or point.score.tte[1] or 1e-12) for point in repeats]
    return Sized(
        variables, math.exp(fmean(logs)), 2 * sum(bool(point.score.tte[0]) for point in repeats) > len(repeats)
    )
