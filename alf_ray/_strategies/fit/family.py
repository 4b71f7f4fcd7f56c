"""The search for one rule for a family of instances.

It is the evolution of a single fit, with each candidate's merit taken over all the instances. It goes in *rounds*, in
which every instance measures the same few rules. An instance is *left behind* if its success rate is far below the
others'.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from alf_ray._qubo.rule import Rule
from alf_ray._samplers.point import Point
from alf_ray._strategies.fit import capacities, moves
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.combining import InstanceFit, combine_rules
from alf_ray._strategies.fit.evolution import Centre, Move, draw_generation, selection_shares
from alf_ray._strategies.fit.measurement import Measurement, measurements_of, pooled_means
from alf_ray._strategies.fit.scales import Scales, kinds_among
from alf_ray._strategies.fit.tuning import TUNING

_Table = list[list[Measurement]]  # [instance][rule]


def held_out_indices(instances: Sequence[Scales]) -> set[int]:
    """Return the indices of the instances that are to have no part in the rule.

    They are chosen by digest, so that the files' order plays no part. An instance stays in if only it has some kind.
    """
    wanted_count = min(max(1, len(instances) // TUNING.held_out_divisor), len(instances) - 1)
    by_digest = sorted(range(len(instances)), key=lambda index: instances[index].problem.digest)
    held_out: set[int] = set()
    for index in by_digest:
        if len(held_out) == wanted_count:
            break
        others = [instances[other] for other in by_digest if other != index and other not in held_out]
        if set(instances[index].kinds) <= set(kinds_among(others)):
            held_out.add(index)
    return held_out


def rule_without_search(fits: Sequence[InstanceFit]) -> Rule:
    """Return the rule for when there is no time, or no call of the sampler, left for `search_rule`."""
    return _Family(fits).likeliest_rule()


def search_rule(
    fits: Sequence[InstanceFit], rng: np.random.Generator
) -> Generator[list[Rule], list[list[Point]], Rule]:
    """Search for the family's rule. Each round yields rules, and is sent their points as [instance][rule]."""
    family = _Family(fits)
    candidates = family.first_candidates()
    generation = None  # the first round's candidates are not drawn around a centre
    winners: _Table = [[] for _ in fits]  # [instance][round]

    for round_number in range(TUNING.family_rounds - 1):
        table = yield from family.measure(candidates)
        merits = family.merits(table)
        best = int(np.argmax(merits))
        winner = [measurements[best] for measurements in table]
        for earlier_winners, measurement in zip(winners, winner, strict=True):
            earlier_winners.append(measurement)

        centre = generation.next_centre(selection_shares(merits)) if generation else Centre(candidates[best])
        centre = replace(centre, candidate=family.with_enough_sweeps(centre.candidate))
        offered_moves = family.moves_from(centre.candidate, table, winner)
        generation = draw_generation(centre, offered_moves, round_number / TUNING.family_rounds, rng)
        candidates = [family.with_enough_sweeps(candidate) for candidate in generation.candidates()]

    # The last round measures the centre and the best of the winners, on reads that had no part in choosing them.
    winning_candidates = [measurement.candidate for measurement in winners[0]]
    best_rounds = np.argsort(family.merits(winners, final=True))[::-1][: TUNING.generation_size - 1]
    finalists = [centre.candidate, *(winning_candidates[round_number] for round_number in best_rounds)]
    table = yield from family.measure(finalists)
    return finalists[np.argmax(family.merits(table, final=True))].rule


class _Family:
    """The instances that a rule is fitted on. Their scorers learn of each round's solutions."""

    def __init__(self, fits: Sequence[InstanceFit]) -> None:
        self._fits = fits
        self._instances = [fit.scorer.scales for fit in fits]
        self._sweeps_are_free = fits[0].scorer.sweeps_are_free
        self._mean_rule = combine_rules([fit.without_scorer() for fit in fits])
        self._varied_kinds = capacities.varied_kinds(self._mean_rule, self._instances)
        self._scorers = [fit.scorer for fit in fits]
        if self._varied_kinds:
            sufficient = TUNING.varied_sufficient_success
            self._scorers = [replace(scorer, sufficient_success=sufficient) for scorer in self._scorers]

    def likeliest_rule(self) -> Rule:
        """Return the rule to take where none can be measured."""
        if not self._varied_kinds:
            return self._mean_rule
        return self._start_for_varied_capacities(TUNING.varied_likeliest_weight_factor).rule

    def first_candidates(self) -> list[Candidate]:
        """Return the mean rule and some instances' best ones. Where capacities vary, return it at several weights."""
        if self._varied_kinds:
            return [self._start_for_varied_capacities(factor) for factor in TUNING.varied_weight_factors]

        mean_rule = self._mean_rule
        rules = [mean_rule]
        for fit in self._fits[: TUNING.generation_size - 1]:
            best_rule = fit.rules[0]
            kinds = mean_rule.kinds | best_rule.kinds  # the other instances may have more kinds
            rules.append(replace(best_rule, kinds=kinds, variables=mean_rule.variables, growth=mean_rule.growth))
        return [Candidate(rule) for rule in rules]

    def with_enough_sweeps(self, candidate: Candidate) -> Candidate:
        """Return the candidate, with longer reads if capacities vary and its own are too short to carry over."""
        rule = candidate.rule
        has_floor = bool(self._varied_kinds) and self._sweeps_are_free
        if has_floor and rule.sweeps and rule.sweeps < TUNING.varied_fewest_sweeps:
            return replace(candidate, rule=replace(rule, sweeps=TUNING.varied_fewest_sweeps))
        return candidate

    def measure(self, candidates: Sequence[Candidate]) -> Generator[list[Rule], list[list[Point]], _Table]:
        """Measure one round."""
        points_by_instance = yield [candidate.rule for candidate in candidates]
        table = []
        for index, points in enumerate(points_by_instance):
            table.append(measurements_of(self._instances[index], candidates, points))
            self._scorers[index] = self._scorers[index].updated_with(points)
        return table

    def merits(self, table: _Table, final: bool = False) -> list[float]:
        """Return each rule's mean merit over the instances, less a charge for every instance that it leaves behind.

        Merit is a logarithm, so the mean weighs TTε as a geometric mean does. By the mean alone, a small gain on most
        instances would pay for a failure on one. A `final` choice widens ε only on instances without any success.
        """
        merits = []
        success_rates = []
        for scorer, measurements in zip(self._scorers, table, strict=True):
            widening = 1.0 if final and scorer.has_success(measurements) else scorer.widening(measurements)
            merits.append([scorer.merit([measurement], widening) for measurement in measurements])
            success_rates.append([scorer.success_rate(measurement) for measurement in measurements])
        shortfalls = _shortfalls(np.array(success_rates), read_count=table[0][0].read_count)
        charges = TUNING.left_behind_charge * shortfalls.sum(axis=0)
        return (np.mean(merits, axis=0) - charges).tolist()

    def moves_from(self, centre: Candidate, table: _Table, winner: Sequence[Measurement]) -> dict[str, Move]:
        """Return the next round's moves. `winner` has the measurement of the table's best rule on each instance."""
        feedback = []
        for scales, measurements in zip(self._instances, table, strict=True):
            equal_shares = np.zeros(len(measurements))
            feedback.append(moves.Feedback(scales, pooled_means(measurements, equal_shares)))
        margin_deviations = _median_margin_deviations(feedback)

        offered = moves.rule_moves(centre.rule, margin_deviations)
        offered |= moves.price_moves(centre, feedback)
        offered |= capacities.margin_moves(centre.rule, self._instances, self._varied_kinds, margin_deviations)
        if self._sweeps_are_free:
            sweeps_limit = min(moves.most_sweeps(scales) for scales in self._instances)
            offered |= moves.sweeps_moves(centre.rule, self._success_rate_for_sweeps(winner), sweeps_limit)
        return offered

    def _start_for_varied_capacities(self, weight_factor: float) -> Candidate:
        rule = capacities.starting_rule(self._mean_rule, self._instances, self._varied_kinds, weight_factor)
        return self.with_enough_sweeps(Candidate(rule))

    def _success_rate_for_sweeps(self, winner: Sequence[Measurement]) -> float:
        """Return the median success rate, but none that would cut reads short while an instance is left behind."""
        pairs = zip(self._scorers, winner, strict=True)
        success_rates = np.array([scorer.success_rate(measurement) for scorer, measurement in pairs])
        median_rate = float(np.median(success_rates))
        if success_rates.min() < _least_success_rate(success_rates):
            return min(median_rate, TUNING.enough_success)
        return median_rate


def _median_margin_deviations(feedback: Sequence[moves.Feedback]) -> dict[str, float]:
    """Return each kind's margin deviation, as the median over the instances that have the kind."""
    by_instance = [moves.margin_deviations(instance) for instance in feedback]
    medians = {}
    for kind in kinds_among(instance.scales for instance in feedback):
        name = str(kind)
        medians[name] = median(deviations[name] for deviations in by_instance if name in deviations)
    return medians


def _least_success_rate(success_rates: np.ndarray) -> float:
    """Return the success rate below which an instance counts as left behind by the others."""
    return min(TUNING.enough_success, TUNING.left_behind_share * float(np.median(success_rates)))


def _shortfalls(success_rates: np.ndarray, read_count: int) -> np.ndarray:
    """Return the logarithm of the factor by which each success rate is too low. One added success keeps it finite."""
    one_success = 1 / read_count
    wanted = _least_success_rate(success_rates) + one_success
    return np.maximum(0, np.log(wanted / (success_rates + one_success)))
