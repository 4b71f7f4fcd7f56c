"""The leaderboard: one row for each strategy, over all instances and repeats.

It ranks by one of three *measures*:

- "total" is all the annealing from nothing to a first success.
- "unseen" is TTε on the held-out instances, where nothing was searched.
- "tuned" is TTε on the instance that the setting was searched on. The search is not counted.
"""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean, geometric_mean

from alf_ray._analysis.costs import NO_COST
from alf_ray._analysis.ranking import Measurement, mean_figure, rank_strategies
from alf_ray._analysis.results import Results
from alf_ray._analysis.rows import Row
from alf_ray._analysis.summarising import study_summaries
from alf_ray._analysis.summary import COST_UNITS, Choice
from alf_ray._errors import InputError
from alf_ray._samplers.point import Study, derive_seed
from alf_ray._schema import suggest
from alf_ray._strategies.fit.tried_rules import is_ranked
from alf_ray._strategies.picks import consults_optimum

_MEASURES = ("total", "unseen", "tuned")
LEAST_COST = 1e-12  # a coarse clock may give 0, which has no logarithm
_PLACE_COLUMNS = [  # these are fields of `ranking.Place`
    "strategy",
    "verdict",
    "instances",
    "solved",
    "wins",
    "ties",
    "tte_ratio",
    "tte_ratio_low",
    "tte_ratio_high",
    "studies",
    "censored",
]
COLUMNS = [
    *_PLACE_COLUMNS,
    "flattered",
    "rank",
    "tte_sweeps",
    "tte_seconds",
    "feasibility",
    "cost_points",
    "cost_sweeps",
    "cost_seconds",
    "epsilon",
    "read_sweeps",
    "more_instances",
    "consults_optimum",
]


@dataclass(frozen=True)
class Leaderboard:
    """The ranking of the strategies by one measure."""

    by: str  # the measure
    rows: list[Row]  # one for each strategy, best first, with the keys in `COLUMNS`
    unit: str  # of the figure that ranks them: "sweeps" or "seconds"
    recommendations: dict[Study, Choice]  # each study's recommendation
    figures: dict[str, dict[str, float]]  # by strategy and solved instance
    leaders: dict[str, list[str]]  # by solved instance: the strategies that its fastest does not clearly beat

    @property
    def instance_count(self) -> int:
        """Return the number of instances that it rests on."""
        return len({study.instance for study in self.recommendations})


def leaderboard(results: Results, by: str = "tuned") -> Leaderboard:
    """Return the leaderboard by one measure."""
    if by not in _MEASURES:
        raise InputError(f"there is no ranking by {by!r}. {suggest(by, _MEASURES)}")
    return results.cached(_make_leaderboard, by)


def leaderboards(results: Results) -> list[Leaderboard]:
    """Return the leaderboards by "total", by "unseen" if an instance is held out, and by "tuned", in that order."""
    return [leaderboard(results, by) for by in _MEASURES if by != "unseen" or has_held_out_instances(results)]


def has_held_out_instances(results: Results) -> bool:
    """Return whether there is anything to rank by "unseen"."""
    return any(instance.held_out for instance in results.store.instances.values())


def is_at_floor(results: Results, choice: Choice) -> bool:
    """Return whether one read is enough, so that TTε is just the read's length and shorter reads might be faster."""
    one_read_is_enough = choice.successes / choice.reads >= results.store.settings.target_probability
    could_be_shorter = (choice.sweeps or 1) > 1
    return one_read_is_enough and could_be_shorter


def _make_leaderboard(results: Results, by: str) -> Leaderboard:
    """Rank the strategies, and make each one's row."""
    settings = results.store.settings
    unit = "sweeps" if results.in_sweeps else "seconds"
    recommendations = _recommendations(results, by)
    measurements = {study: _measurement(results, by, study, unit) for study in recommendations}
    places = rank_strategies(measurements, settings.target_probability, derive_seed(settings.seed, "leaderboard"))

    choices_by_strategy: dict[str, dict[Study, Choice]] = defaultdict(dict)
    for study, choice in recommendations.items():
        choices_by_strategy[study.strategy][study] = choice

    rows = []
    leaders: dict[str, list[str]] = defaultdict(list)
    for rank, place in enumerate(places, start=1):
        choices = choices_by_strategy[place.strategy]
        row: Row = dict.fromkeys(COLUMNS)
        row |= {column: getattr(place, column) for column in _PLACE_COLUMNS}
        row |= {"rank": rank, "epsilon": results.epsilon, "more_instances": place.more_instances}
        row |= _recommendation_cells(results, choices)
        row |= _cost_cells(results, by, list(choices))
        row[f"tte_{unit}"] = mean_figure({study: measurements[study] for study in choices}, settings.target_probability)
        if unit != "seconds":
            in_seconds = {study: _measurement(results, by, study, "seconds") for study in choices}
            row["tte_seconds"] = mean_figure(in_seconds, settings.target_probability)
        row["consults_optimum"] = consults_optimum(settings.strategies[place.strategy])
        rows.append(row)
        for instance in place.leads:
            leaders[instance].append(place.strategy)

    figures = {place.strategy: place.figures for place in places}
    return Leaderboard(by=by, rows=rows, unit=unit, recommendations=recommendations, figures=figures, leaders=leaders)


def _recommendations(results: Results, by: str) -> dict[Study, Choice]:
    """Return the recommendation of each study that counts under this measure."""
    store = results.store
    wants_held_out = by == "unseen"
    recommendations = {}
    for study, summary in study_summaries(results).items():
        counts = is_ranked(store.strategy(study)) and store.instances[study.instance].held_out == wants_held_out
        if counts and summary.choice:
            recommendations[study] = summary.choice
    return recommendations


def _measurement(results: Results, by: str, study: Study, unit: str) -> Measurement:
    """Return what a study with a recommendation is ranked on, in sweeps or seconds."""
    summary = study_summaries(results)[study]
    choice = summary.choice
    assert choice is not None
    spent = 0.0
    if by == "total":
        if success := summary.first_success.get(unit):
            return Measurement(spent=max(success.expected_cost, LEAST_COST), waiting_times=success.effective_successes)
        # The search had no success. So all of it is paid for, and then the TTε of its recommendation.
        spent = getattr(summary.cost, unit) or 0.0
    cost_per_read = (choice.sweeps or 0) if unit == "sweeps" else choice.seconds_per_read
    return Measurement(successes=choice.successes, reads=choice.reads, tau=max(cost_per_read, LEAST_COST), spent=spent)


def _recommendation_cells(results: Results, recommendations: dict[Study, Choice]) -> Row:
    """Return the cells that sum up one strategy's recommendations."""
    flattered = 0
    for study, choice in recommendations.items():
        was_chosen_among_several = study_summaries(results)[study].cost.points > 1
        if was_chosen_among_several and not choice.is_fresh:
            flattered += 1
    read_lengths = [choice.sweeps or 0 for choice in recommendations.values()]
    return {
        "flattered": flattered,
        "feasibility": fmean(choice.feasibility for choice in recommendations.values()),
        "read_sweeps": round(geometric_mean(read_lengths)) if all(read_lengths) else None,
    }


def _cost_cells(results: Results, by: str, studies: list[Study]) -> Row:
    """Return the mean cost of one search. For held-out studies, the searches are those that gave their settings."""
    searches = studies
    if by == "unseen":
        # The held-out instances of a group share their training, so one of them speaks for all.
        by_group = {(results.store.instances[study.instance].group, study.repeat): study for study in studies}
        searches = [search for study in by_group.values() for search in results.store.training_studies(study)]
    summaries = study_summaries(results)
    costs = [summaries[study].cost if study in summaries else NO_COST for study in searches] or [NO_COST]
    cells = {}
    for unit in COST_UNITS:
        mean_cost = fmean(getattr(cost, unit) or 0 for cost in costs)
        cells[f"cost_{unit}"] = mean_cost or None
    return cells
