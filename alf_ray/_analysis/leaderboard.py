"""The leaderboard: one row for each strategy, over all instances and repeats, by one of three measures."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean, geometric_mean

from alf_ray._analysis import fresh_reads, ranking
from alf_ray._analysis.claims import successes
from alf_ray._analysis.costs import Cost, total_cost
from alf_ray._analysis.expected_costs import to_first_success
from alf_ray._analysis.ranking import Outcome, Place
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.rows import Row
from alf_ray._errors import InputError
from alf_ray._samplers.point import Study, derive_seed
from alf_ray._schema import suggest
from alf_ray._strategies.picks import consults_optimum
from alf_ray._strategies.recipe import is_ranked

MEASURES = ("total", "unseen", "tuned")
_COSTS = ("points", "sweeps", "seconds")
_PLACE = list(Place.__dataclass_fields__)[:11]
COLUMNS = [*_PLACE, "flattered", "rank", "tte_sweeps", "tte_seconds", "feasibility"]
COLUMNS += [*(f"cost_{unit}" for unit in _COSTS), "epsilon", "read_sweeps", "more_instances", "consults_optimum"]


@dataclass(frozen=True)
class Leaderboard:
    by: str
    rows: list[Row]  # best first
    unit: str  # of the figure that ranks them: "sweeps" or "seconds"
    measured: dict[Study, Scored]  # each study's recommendation
    figures: dict[str, dict[str, float]]  # by strategy and solved instance
    leaders: dict[str, list[str]]  # by instance: the strategies that its fastest does not clearly beat

    @property
    def instances(self) -> int:
        return len({study.instance for study in self.measured})


def leaderboard(results: Results, by: str = "tuned") -> Leaderboard:
    if by not in MEASURES:
        raise InputError(f"there is no ranking by {by!r}. {suggest(by, MEASURES)}")
    if (key := f"leaderboard {by}") not in results.derived:
        results.derived[key] = _made(results, by)
    return results.derived[key]


def leaderboards(results: Results) -> list[Leaderboard]:
    """Those that apply."""
    held_out = any(instance.held_out for instance in results.store.instances.values())
    return [leaderboard(results, by) for by in MEASURES if held_out or by != "unseen"]


def on_the_floor(results: Results, point: Scored) -> bool:
    """Whether one read is enough, so that TTε is the read's length and shorter ones might be faster."""
    certain = point.score.success_probability >= results.store.settings.target_probability
    return certain and (point.request.setting.sweeps or 1) > 1


def _made(results: Results, by: str) -> Leaderboard:
    store, measured, studies = results.store, {}, defaultdict(list)
    for study in results.studies:
        asked = is_ranked(store.strategy(study)) and store.instances[study.instance].held_out == (by == "unseen")
        if asked and (point := fresh_reads.recommended(results, study)):
            measured[study] = point
            studies[study.strategy].append(study)
    unit = "sweeps" if results.in_sweeps else "seconds"
    outcomes = {
        name: {study: _outcome(results, by, point, name) for study, point in measured.items()}
        for name in {unit, "seconds"}
    }
    probability = store.settings.target_probability
    places = ranking.ranked(outcomes[unit], probability, derive_seed(store.settings.seed, "leaderboard"))
    rows, leaders = [], defaultdict[str, list[str]](list)
    for rank, place in enumerate(places, 1):
        own = studies[place.strategy]
        row = dict.fromkeys(COLUMNS) | {name: getattr(place, name) for name in [*_PLACE, "more_instances"]}
        row |= {"rank": rank, "epsilon": results.epsilon}
        for name in place.leads:
            leaders[name].append(place.strategy)
        row["flattered"] = sum(not measured[s].request.fresh and len(results.points(s)) > 1 for s in own)
        for name, found in outcomes.items():
            row[f"tte_{name}"] = ranking.mean_figure({study: found[study] for study in own}, probability)
        row["feasibility"] = fmean(measured[study].score.feasibility for study in own)
        lengths = [measured[study].request.setting.sweeps or 0 for study in own]
        row["read_sweeps"] = round(geometric_mean(lengths)) if all(lengths) else None
        row["consults_optimum"] = consults_optimum(store.strategy(own[0]))
        searches = own if by != "unseen" else list(dict.fromkeys(s for study in own for s in store.training(study)))
        totals = [total_cost(results, study) for study in searches] or [Cost(0, None, 0.0)]
        rows.append(row | {f"cost_{name}": fmean(getattr(t, name) or 0 for t in totals) or None for name in _COSTS})
    return Leaderboard(by, rows, unit, measured, {place.strategy: place.figures for place in places}, leaders)


def _outcome(results: Results, by: str, point: Scored, unit: str) -> Outcome:
    study, tau = point.request.study, point.request.setting.sweeps if unit == "sweeps" else point.score.seconds_per_read
    tuned = Outcome(successes(point.score), point.score.reads, max(tau or 0, 1e-12))  # a coarse clock may give 0
    if by != "total":
        return tuned
    if order := to_first_success(results, study, unit):
        return Outcome(0, 0, 0.0, spent=max(order.expected_cost(), 1e-12), waits=order.effective_successes())
    return tuned._replace(spent=getattr(total_cost(results, study), unit) or 0.0)
