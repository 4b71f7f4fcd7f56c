"""Curves of all of a strategy's studies taken together, for the report's overview and for MLflow."""

import bisect
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from alf_ray._analysis.leaderboard import Leaderboard, leaderboard
from alf_ray._analysis.results import Results
from alf_ray._analysis.summarising import study_summaries
from alf_ray._analysis.summary import Gap
from alf_ray._samplers.point import Study

_CURVE_STEPS = 40  # enough to look smooth on a log axis
_LEAST_COST = 1e-9  # a log axis has no 0
_MOST_TRACED_STUDIES = 50  # the median has settled by then


class CostCurve(NamedTuple):
    """The best TTε so far against the cost of the search, over several studies."""

    cost: np.ndarray  # [step]
    quartiles: np.ndarray  # [quartile, step]: the lower quartile, the median and the upper quartile of that TTε
    succeeded: np.ndarray  # [step]: whether more than half of the studies have had a success


def studies_by_strategy(board: Leaderboard) -> dict[str, list[Study]]:
    """Return the leaderboard's studies by strategy, best strategy first."""
    studies: dict[str, list[Study]] = {row["strategy"]: [] for row in board.rows}
    for study in board.recommendations:
        studies[study.strategy].append(study)
    return studies


def cost_curve(results: Results, board: Leaderboard, studies: list[Study]) -> CostCurve:
    """Return the studies' curve, on the searches' own reads.

    Until its first success, a study counts as the slowest result on its instance.
    """
    costs = _cost_axis(results, studies, board.unit)
    slowest = results.cached(_slowest_by_instance, board.by)
    best_ttes = []
    has_succeeded = []
    for study in studies:
        milestones = study_summaries(results)[study].milestones
        milestones_passed = np.searchsorted([milestone.cost for milestone in milestones], costs, side="right")
        ttes = [milestone.tte for milestone in milestones]
        before_success = max([slowest[study.instance], *ttes])
        best_ttes.append(np.array([before_success, *ttes])[milestones_passed])
        has_succeeded.append(milestones_passed > 0)
    return CostCurve(
        cost=costs,
        quartiles=np.quantile(best_ttes, [0.25, 0.5, 0.75], axis=0),
        succeeded=np.mean(has_succeeded, axis=0) > 0.5,
    )


def _cost_axis(results: Results, studies: list[Study], unit: str) -> np.ndarray:
    """Return log-spaced costs, from the cheapest point that a study could begin with to the costliest whole search."""
    costs: list[float] = []
    for study in studies:
        if cost_range := study_summaries(results)[study].cost_range:
            costs.extend(cost_range)
        else:  # it made no search, and is drawn at the least cost that the unit has
            costs.append(1.0 if unit == "sweeps" else 0.0)
    start = max(min(costs), _LEAST_COST)
    end = max(max(costs), _LEAST_COST)
    steps = _CURVE_STEPS if start < end else 1
    return np.unique(np.geomspace(start, end, steps))


def _slowest_by_instance(results: Results, by: str) -> dict[str, float]:
    """Return for each instance the largest TTε, or lower limit of one, among the leaderboard's recommendations."""
    slowest: dict[str, float] = defaultdict(float)
    for study, choice in leaderboard(results, by).recommendations.items():
        slowest[study.instance] = max(slowest[study.instance], choice.tte_or_lower_limit or 0.0)
    return slowest


def incumbent_gaps(board: Leaderboard, studies: list[Study]) -> dict[int, float]:
    """Return the median of |incumbent ÷ f* − 1| over the studies' recommendations, by sweeps into a read.

    The curve begins when more than half of the studies have an incumbent.
    """
    stride = math.ceil(len(studies) / _MOST_TRACED_STUDIES)
    traces = [board.recommendations[study].gaps for study in studies[::stride]]
    traces = [trace for trace in traces if trace]
    if not traces:
        return {}
    checkpoints = np.unique([checkpoint.sweeps for trace in traces for checkpoint in trace])
    evenly_spread = np.linspace(0, len(checkpoints) - 1, _CURVE_STEPS).round().astype(int)
    median_gaps = {}
    for sweeps in checkpoints[np.unique(evenly_spread)].tolist():
        median_gap = float(np.median([_gap_after(trace, sweeps) for trace in traces]))
        if math.isfinite(median_gap):
            median_gaps[sweeps] = median_gap
    return median_gaps


def _gap_after(trace: list[Gap], sweeps: int) -> float:
    """Return the gap at the last checkpoint within so many sweeps, or infinity before the first incumbent."""
    checkpoints_passed = bisect.bisect_right(trace, sweeps, key=lambda checkpoint: checkpoint.sweeps)
    gap = trace[checkpoints_passed - 1].gap if checkpoints_passed else None
    return math.inf if gap is None else gap
