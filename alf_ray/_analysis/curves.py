"""A strategy's studies taken together, for the report's overview and for MLflow."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from alf_ray._analysis.expected_costs import chains_of, expected_progress
from alf_ray._analysis.leaderboard import Leaderboard
from alf_ray._analysis.results import Results
from alf_ray._samplers.point import Study

_STEPS = 40  # of a curve: enough to look smooth on a log axis
_TRACED = 50  # studies of one strategy. Each costs a read from disk, and the median has settled by then


class CostCurve(NamedTuple):
    cost: np.ndarray
    quartiles: np.ndarray  # [3, step], of the best TTε so far
    succeeded: np.ndarray  # where more than half of the studies have had a success


def by_strategy(board: Leaderboard) -> dict[str, list[Study]]:
    """Best first."""
    found: dict[str, list[Study]] = {row["strategy"]: [] for row in board.rows}
    for study in board.measured:
        found[study.strategy].append(study)
    return found


def _slowest(results: Results, board: Leaderboard) -> dict[str, float]:
    """By instance: the largest TTε, or lower limit of one, that any study has."""
    if "slowest" not in results.derived:
        found = results.derived["slowest"] = defaultdict(float)
        for study, point in board.measured.items():
            found[study.instance] = max(found[study.instance], point.score.tte[0] or point.score.tte[1] or 0.0)
    return results.derived["slowest"]


def _span(results: Results, study: Study, unit: str) -> tuple[float, float]:
    """Return the cost of the cheapest point that the study could begin with, and that of its whole search."""
    chains = chains_of(results, study, unit)
    if not chains:
        least = 1.0 if unit == "sweeps" else 0.0
        return least, least
    return min(chain.spent[0] for chain in chains), sum(chain.spent[-1] for chain in chains)


def cost_curve(results: Results, board: Leaderboard, studies: list[Study]) -> CostCurve:
    """On the searches' own reads. Until its first success, a study counts as the slowest result on its instance."""
    spans = np.maximum([_span(results, study, board.unit) for study in studies], 1e-9)
    cost = np.unique(np.geomspace(spans[:, 0].min(), spans[:, 1].max(), _STEPS if np.ptp(spans) else 1))
    best, succeeded = [], []
    for study in studies:
        curve = expected_progress(results, study, board.unit)
        reached = np.searchsorted([step.cost for step in curve], cost, side="right")
        ttes = [step.tte for step in curve]
        best.append(np.array([max([_slowest(results, board)[study.instance], *ttes]), *ttes])[reached])
        succeeded.append(reached > 0)
    return CostCurve(cost, np.quantile(best, [0.25, 0.5, 0.75], axis=0), np.mean(succeeded, axis=0) > 0.5)


def incumbent_gaps(results: Results, board: Leaderboard, studies: list[Study]) -> dict[int, float]:
    """The median of |incumbent ÷ f* − 1|, by sweeps into a read, from when half of the studies have one."""
    traces = []
    for study in studies[:: -(-len(studies) // _TRACED)]:
        trace, optimum = (
            results.store.log.point(board.measured[study].entry).reads.trace,
            results.targets[study.instance].optimum,
        )
        if optimum and len(trace):
            traces.append((trace[:, 0], np.where(trace[:, 1] > 0, abs(trace[:, 2] / optimum - 1), np.inf)))
    if not traces:
        return {}
    sweeps = np.unique(np.concatenate([steps for steps, _ in traces]))
    gaps = defaultdict(list)
    for sweep in sweeps[np.unique(np.linspace(0, len(sweeps) - 1, _STEPS).round().astype(int))]:
        for steps, values in traces:
            gaps[int(sweep)].append([np.inf, *values][np.searchsorted(steps, sweep, side="right")])
    return {sweep: gap for sweep, own in gaps.items() if np.isfinite(gap := float(np.median(own)))}
