"""What a fit came to, and each instance's row of `Recipe.results`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from alf_ray._analysis import fresh_reads, rows
from alf_ray._analysis.claims import ENOUGH_SUCCESSES
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import Row
from alf_ray._model.problem import objective_sign
from alf_ray._model.reductions.integers import decode_solutions
from alf_ray._qubo.rule import Rule
from alf_ray._samplers.point import Study
from alf_ray._samplers.quirks import clock_of
from alf_ray._samplers.reads import solution_hashes
from alf_ray._samplers.score import Score
from alf_ray._strategies.fit.tuning import TUNING

# The figures that a row also has for the rule, with "rule_" before their names.
_RULE_FIGURES = ("success_probability", "tte_sweeps", "tte_sweeps_low", "tte_sweeps_high", "tte_seconds")


@dataclass(frozen=True, kw_only=True)
class FitOutcome:
    """The output folder's results, and what the fit chose among them."""

    results: Results
    chosen: dict[str, ScoredPoint]  # by instance: the fitted setting, on fresh reads unless the fit was interrupted
    rule: Rule
    rule_label: str | None  # of the strategy that measured the rule, if any did
    held_out: set[str]  # the instances that had no part in the rule
    cut_short: bool  # by `seconds`, or by Ctrl-C


class _Solution(NamedTuple):
    objective: float
    packed_bits: np.ndarray


def result_row(outcome: FitOutcome, name: str) -> Row:
    """Return an instance's row. The order of its keys is that of the columns of `Recipe.results`."""
    results = outcome.results
    chosen = outcome.chosen[name]
    score = chosen.score
    best = _best_known(results, name)
    best_read = _best_read(results, name)

    row: Row = {
        "instance": name,
        "success_probability": score.success_probability,
        "tte_sweeps": score.tte_sweeps,
        "tte_sweeps_low": score.tte_sweeps_low,
        "tte_sweeps_high": score.tte_sweeps_high,
        "tte_seconds": score.tte_seconds,
        "feasibility": score.feasibility,
        "reads": score.reads,
        "success_probability_low": score.success_probability_low,
        "success_probability_high": score.success_probability_high,
        "sweeps": chosen.request.setting.sweeps,
        "evaluations": len(results.points(chosen.request.study)),
        "tte_seconds_low": score.tte_seconds_low,
        "tte_seconds_high": score.tte_seconds_high,
        "timing": clock_of(results.store.log.point(chosen.entry).outcome.engine),
        "best_objective": best.objective if best else None,
    }
    row |= rows.target_row(results, name)
    if len(outcome.chosen) > 1:
        row["held_out"] = name in outcome.held_out

    rule_score = fresh_score(results, name, outcome.rule_label) if outcome.rule_label else None
    rule_figures = rows.score_row(rule_score)
    for figure in _RULE_FIGURES:
        row[f"rule_{figure}"] = rule_figures[figure]

    row["distinct"] = rows.distinct_solution_count(results, chosen)
    row["memorised"] = _is_memorised(results, chosen)
    row["cut_short"] = outcome.cut_short
    row["best_read_objective"] = best_read.objective if best_read else None
    return row


def fresh_score(results: Results, name: str, label: str) -> Score:
    """Return the score of a finished strategy's choice for an instance, on fresh reads."""
    fresh = fresh_reads.fresh_point_of(results, Study(name, label, repeat=0))
    assert fresh, "a finished fit has been measured again"
    return fresh.score


def best_solution(results: Results, name: str) -> dict[Any, float] | None:
    """Return the best solution that is known for an instance, in the model's own labels."""
    best = _best_known(results, name)
    if best is None:
        return None
    problem = results.store.problem(name)
    bits = np.unpackbits(best.packed_bits, count=len(problem.variables))
    [solution] = decode_solutions(problem, bits, labelled=True)
    return solution


def instances_failed_by_rule(result_rows: list[Row], held_out: bool) -> list[str]:
    """Return the names of a family's held-out instances, or of its others, on which the rule had no success."""
    failures = [row for row in result_rows if row["rule_success_probability"] == 0]
    return [row["instance"] for row in failures if row["held_out"] == held_out]


def _best_known(results: Results, name: str) -> _Solution | None:
    """Return the solution of the best read, or that of the search for f* if it is better."""
    known = []
    if best_read := _best_read(results, name):
        known.append(best_read)
    instance = results.store.instances[name]
    if instance.solution:
        packed_bits = np.frombuffer(bytes.fromhex(instance.solution), np.uint8)
        known.append(_Solution(instance.optimum, packed_bits))
    direction = objective_sign(results.store.problem(name))
    return min(known, key=lambda solution: direction * solution.objective, default=None)


def _best_read(results: Results, name: str) -> _Solution | None:
    """Return the best solution that any strategy's reads met on an instance."""
    log = results.store.log
    entries = []
    for study in results.studies_of(name):
        entries += log.entries(study)
        entries += log.of(study).fresh.values()

    with_solution = [entry for entry in entries if entry.best_value is not None]
    if not with_solution:
        return None
    direction = objective_sign(results.store.problem(name))
    best = min(with_solution, key=lambda entry: direction * (entry.best_value or 0.0))
    assert best.best_value is not None
    return _Solution(best.best_value, log.point(best).outcome.best_solution)


def _is_memorised(results: Results, chosen: ScoredPoint) -> bool:
    """Return whether nearly all successes are one solution, which the search had found before it chose the weights."""
    if chosen.request.spec.rule is not None:  # a rule alone has too few numbers to hold a solution
        return False
    successes = rows.successful_solution_hashes(results, chosen)
    if successes is None or len(successes) < ENOUGH_SUCCESSES:
        return False
    distinct_hashes, counts = np.unique(successes, return_counts=True)
    if counts.max() < TUNING.memorised_share * len(successes):
        return False

    study = chosen.request.study
    problem = results.store.problem(study.instance)
    log = results.store.log
    met_by_search = []
    for point in log.load(log.entries(study)):
        if point.outcome.best_solution.size:
            met_by_search.append(np.unpackbits(point.outcome.best_solution, count=len(problem.variables)))
    if not met_by_search:
        return False
    commonest_hash = distinct_hashes[counts.argmax()]
    return commonest_hash in solution_hashes(problem, np.array(met_by_search))
