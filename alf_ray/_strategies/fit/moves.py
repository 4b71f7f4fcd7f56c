"""The directions in which the evolution may move a candidate, and how far.

Some moves are blind changes of a rule's factors. Others are steps of the augmented Lagrangian method (ALM), which
follow from how the last generation's reads stood with the constraints.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any, Literal, NamedTuple

import numpy as np

from alf_ray._qubo.rule import Kind, Rule
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.evolution import Direction, Move
from alf_ray._strategies.fit.measurement import ConstraintMeans
from alf_ray._strategies.fit.scales import Scales, kinds_among
from alf_ray._strategies.fit.tuning import TUNING

_ScheduleFactor = Literal["hot", "cold", "sweeps"]
_Correction = Literal["log_weight_correction", "price_correction", "target_correction"]


class Feedback(NamedTuple):
    """An instance, and how the last generation's reads stood with its constraints."""

    scales: Scales
    means: ConstraintMeans


# --- Directions


def scaling(kind_names: Iterable[str] = (), schedule: Sequence[_ScheduleFactor] = ()) -> Direction:
    """Return the direction that multiplies these kinds' weights, and these factors of the schedule, by e^distance."""
    kind_names = list(kind_names)

    def scale(candidate: Candidate, distance: float) -> Candidate:
        rule = candidate.rule
        factor = math.exp(distance)
        kinds = dict(rule.kinds)
        for name in kind_names:
            kinds[name] = replace(kinds[name], mu=kinds[name].mu * factor)
        scaled_schedule: dict[str, Any] = {name: getattr(rule, name) * factor for name in schedule}
        return replace(candidate, rule=replace(rule, kinds=kinds, **scaled_schedule))

    return scale


def shifting(kind_name: str, price: float = 0.0, margin: float = 0.0) -> Direction:
    """Return the direction that adds so much to one kind's price and margin for each unit of distance."""

    def shift(candidate: Candidate, distance: float) -> Candidate:
        rule = candidate.rule
        factors = rule.kinds[kind_name]
        shifted = replace(factors, price=factors.price + price * distance, margin=factors.margin + margin * distance)
        return replace(candidate, rule=replace(rule, kinds=rule.kinds | {kind_name: shifted}))

    return shift


def _shift_spread(candidate: Candidate, distance: float) -> Candidate:
    return replace(candidate, rule=replace(candidate.rule, spread=candidate.rule.spread + distance))


def _correcting(correction: _Correction, changes: np.ndarray) -> Direction:
    """Return the direction that adds these changes, one for each constraint, to one of a candidate's corrections."""

    def correct(candidate: Candidate, distance: float) -> Candidate:
        corrected: dict[str, Any] = {correction: getattr(candidate, correction) + distance * changes}
        return replace(candidate, **corrected)

    return correct


# --- Moves of a rule


def margin_move_name(kind_name: str) -> str:
    return f"margin {kind_name}"


def margin_deviations(feedback: Feedback) -> dict[str, float]:
    """Return a change of margin that is felt, but does not swamp the reads, by the name of each kind."""
    scales, means = feedback
    slack_deviations = np.sqrt(np.maximum(means.squared_slack - means.slack**2, 0))
    term_counts = np.diff(scales.constraints.matrix.indptr)

    deviations = {}
    for kind, mask in scales.kinds.items():
        deviation = TUNING.least_margin_deviation
        if kind.is_loose:
            deviation = max(deviation, TUNING.margin_deviation_share * float(np.median(slack_deviations[mask])))
        if kind.tight:  # a variable feels the margins of all its constraints at once
            constraints_per_variable = term_counts[mask].sum() / scales.variable_count
            deviation /= max(1.0, constraints_per_variable)
        deviations[str(kind)] = deviation
    return deviations


def rule_moves(rule: Rule, deviations: Mapping[str, float]) -> dict[str, Move]:
    """Return the moves of each kind's weight and margin, and of the temperatures.

    `deviations` are the `margin_deviations` of the kinds that are to move.
    """
    kind_names = list(deviations)
    moves = {}
    for name in kind_names:
        moves[f"mu {name}"] = Move(scaling([name]), TUNING.weight_deviation)
    for name in kind_names:
        moves[margin_move_name(name)] = Move(shifting(name, margin=1), deviations[name])
    if rule.hot:
        moves["hot"] = Move(scaling(schedule=["hot"]), TUNING.temperature_deviation)
        moves["cold"] = Move(scaling(schedule=["cold"]), TUNING.temperature_deviation)
        # Scaling the weights and the temperatures together is like scaling the objective the other way.
        moves["all"] = Move(scaling(kind_names, schedule=["hot", "cold"]), TUNING.weight_deviation)
    return moves


def price_moves(centre: Candidate, instances: Sequence[Feedback]) -> dict[str, Move]:
    """Return the moves of `spread` and of each kind's price. A rule has them in place of `constraint_moves`."""
    moves = {"spread": Move(_shift_spread, TUNING.spread_deviation)}
    for kind in kinds_among(instance.scales for instance in instances):
        with_kind = [instance for instance in instances if kind in instance.scales.kinds]
        if kind.unit or kind.tight:  # a capacity's price would only mimic its margin, but not at another size
            deviation = TUNING.tight_price_deviation if kind.tight else TUNING.price_deviation
            moves[f"price {kind}"] = Move(shifting(str(kind), price=1), deviation)
        if kind.relation == "=":
            moves[f"equalities {kind}"] = _multiplier_step_of_kind(kind, with_kind)
        if not kind.tight and any(_may_have_uneven_dual_values(kind, instance.scales) for instance in with_kind):
            moves[f"even {kind}"] = _trade_of_price_for_margin(kind, centre, with_kind)
    return moves


def _multiplier_step_of_kind(kind: Kind, instances: Sequence[Feedback]) -> Move:
    """Return the ALM's step λ ← λ − μ⟨r⟩ for a whole kind of equalities. λ holds μ·margin, so the margin takes it."""
    mean_slack = fmean(means.slack[scales.kinds[kind]].mean() for scales, means in instances)
    return Move(shifting(str(kind), margin=-mean_slack), TUNING.equality_deviation, TUNING.equality_drift)


def _may_have_uneven_dual_values(kind: Kind, scales: Scales) -> bool:
    """Return whether the kind has several dual values that belong to just one local minimum. Those differ too much."""
    return scales.kinds[kind].sum() > 1 and scales.problem.quadratic.nnz > 0


def _trade_of_price_for_margin(kind: Kind, centre: Candidate, instances: Sequence[Feedback]) -> Move:
    """Return the move that evens out a kind's multipliers: it trades their prices for a margin of the same mean."""
    margins_per_price = []
    for scales, _ in instances:
        mask = scales.kinds[kind]
        margins_per_price.append(scales.dual_values[mask].mean() / centre.weights(scales)[mask].mean())
    return Move(shifting(str(kind), price=-1, margin=fmean(margins_per_price)), TUNING.price_trade_deviation)


def kind_moves(feedback: Feedback, deviations: Mapping[str, float]) -> dict[str, Move]:
    """Return the ALM's steps for whole kinds: more weight and a wider margin while reads violate them.

    They are for a search in which no constraint gets steps of its own. `deviations` are the `margin_deviations`.
    """
    scales, means = feedback
    moves = {}
    for kind, mask in scales.kinds.items():
        name = str(kind)
        # This is an upper bound on the share of reads that violate some constraint of the kind.
        violated_share = float(min(1 - means.feasible_share, means.violated_share[mask].sum()))

        weight_drift = TUNING.kind_weight_drift * max(0, violated_share - TUNING.kind_weight_violated_share)
        moves[f"weight {name}"] = Move(scaling([name]), drift=weight_drift)
        if kind.is_loose:
            margin_drift = TUNING.kind_margin_drift * (violated_share - TUNING.kind_margin_violated_share)
            moves[f"slack {name}"] = Move(shifting(name, margin=deviations[name]), drift=margin_drift)
    return moves


# --- Moves of the sweeps


def most_sweeps(scales: Scales) -> float:
    """Return the number of sweeps that a read of this instance may grow to."""
    within_most_flips = TUNING.most_flips / scales.encoding.size
    return min(TUNING.most_sweeps, max(TUNING.always_allowed_sweeps, within_most_flips))


def sweeps_moves(rule: Rule, success_rate: float, sweeps_limit: float) -> dict[str, Move]:
    """Return the move of the sweeps, if any. They drift down while reads succeed, and up while hardly any do."""
    direction = scaling(schedule=["sweeps"])
    drift_to_limit = math.log(sweeps_limit / (rule.sweeps or 1))
    if success_rate >= TUNING.enough_success:
        surplus = max(0.0, success_rate - TUNING.extra_shortening_success)
        shortening = TUNING.shortening_drift + TUNING.extra_shortening_drift * surplus
        return {"sweeps": Move(direction, TUNING.sweeps_deviation, drift=min(drift_to_limit, -shortening))}
    if success_rate < TUNING.rare_success:
        return {"sweeps": Move(direction, drift=min(TUNING.lengthening_drift, drift_to_limit))}
    return {}


# --- Moves of single constraints


def constraint_moves(centre: Candidate, feedback: Feedback, best_solution: np.ndarray | None) -> dict[str, Move]:
    """Return the ALM's steps for each constraint's own weight, price and target."""
    scales, means = feedback
    if not scales.is_violable.any():
        return {}
    weights = centre.weights(scales)
    moves = {}

    # Weight goes from the constraints that hold to those that are violated.
    blame = _blame(means)
    reweighting = _correcting("log_weight_correction", blame - blame[scales.is_violable].mean())
    infeasible_share = 1 - means.feasible_share
    moves["weight"] = Move(reweighting, TUNING.reweighting_deviation, TUNING.reweighting_drift * infeasible_share)

    # The equalities take the step λ ← λ − μ⟨r⟩.
    is_equality = scales.encoding.is_equality
    if is_equality.any():
        repricing = _correcting("price_correction", np.where(is_equality, -weights * means.slack, 0.0))
        moves["equalities"] = Move(repricing, TUNING.equality_deviation, TUNING.equality_drift)

    # The slack that `drop` leaves out is moved toward a good solution's, and λ takes the same step about that slack.
    if scales.is_loose.any():
        wanted_slack = _wanted_slack(centre, feedback, best_solution)
        retargeting = _correcting("target_correction", wanted_slack - centre.targets(scales))
        moves["target"] = Move(retargeting, TUNING.target_deviation, TUNING.target_drift)

        price_changes = np.where(scales.is_loose, weights * (wanted_slack - means.residual), 0.0)
        repricing = _correcting("price_correction", price_changes)
        moves["inequalities"] = Move(repricing, TUNING.inequality_deviation, TUNING.inequality_drift)
    return moves


def _wanted_slack(centre: Candidate, feedback: Feedback, best_solution: np.ndarray | None) -> np.ndarray:
    """Return the slack of the solution that the centre aims at, else of the best one, else that of the mean read."""
    scales, means = feedback
    solution = best_solution if centre.aim is None else centre.aim
    slack = means.slack if solution is None else scales.constraints.slack_at(solution)
    return np.where(centre.has_dropped_slack(scales), np.maximum(slack, 0), 0.0)


def stiffened(candidate: Candidate, means: ConstraintMeans, times: int) -> Candidate:
    """Return the candidate with more weight on all constraints, and most on those that its reads violate."""
    stiffening = TUNING.stiffening_of_all + TUNING.stiffening_of_violated * _blame(means)
    return _correcting("log_weight_correction", stiffening)(candidate, times)


def _blame(means: ConstraintMeans) -> np.ndarray:
    """Return how often each constraint is violated, from 0 to 1. The root keeps the worst from taking all the blame."""
    worst = means.violated_share.max() or 1.0
    return np.sqrt(means.violated_share / worst)
