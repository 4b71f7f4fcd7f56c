"""What a fit came to: a row for each instance, and a screenful for a person."""

import math
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from alf_ray._analysis import fresh_reads, rows
from alf_ray._analysis.claims import ENOUGH_SUCCESSES, clearly_faster, least_gain, successes, tte_text
from alf_ray._analysis.costs import running_costs
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.rows import Row
from alf_ray._model.problem import sign, variables_on_grid
from alf_ray._model.reductions.integers import solutions
from alf_ray._qubo.encoding import SLACKS
from alf_ray._qubo.rule import Rule
from alf_ray._qubo.setting import weights_of
from alf_ray._samplers.point import Study
from alf_ray._samplers.quirks import timing
from alf_ray._samplers.reads import solution_hashes
from alf_ray._store.log import Entry
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._text import aligned, number, some

FIT, BASELINE = "fit", "dimod"  # the labels of its strategies
_FIGURES = ("success_probability", "tte_sweeps", "tte_sweeps_low", "tte_sweeps_high", "tte_seconds")
_SHOWN_INSTANCES, _SHOWN_CONSTRAINTS = 10, 3
_NEARLY_ALL = 0.9
_TERMS = [
    "  A read is one anneal, a sweep one pass over the variables, and a point one setting with its reads.",
    "  Slack `drop` or `lean` gives an inequality no extra bits where it can. hot and cold are temperatures.",
    "  TTε is the annealing that succeeds with 99% certainty, and f* the optimum. docs/fit.md has the rest.",
]


@dataclass(frozen=True)
class Outcome:
    results: Results
    chosen: dict[str, Scored]  # by instance: the fitted setting, on fresh reads unless the fit was interrupted
    rule: Rule
    by_rule: str | None  # the label of the strategy that measured the rule
    held_out: set[str]
    cut_short: bool


def row(outcome: Outcome, name: str) -> Row:
    results, point = outcome.results, outcome.chosen[name]
    figures, best = rows.score_row(point.score), _best(results, name)
    read = _best_read(results, name)
    found: Row = {"instance": name} | {key: figures[key] for key in (*_FIGURES, "feasibility", "reads")}
    found |= {f"success_probability_{end}": figures[f"success_probability_{end}"] for end in ("low", "high")}
    found |= {"sweeps": point.request.setting.sweeps, "evaluations": len(results.points(point.request.study))}
    found |= {f"tte_seconds_{end}": figures[f"tte_seconds_{end}"] for end in ("low", "high")}
    found["timing"] = timing(results.store.log.point(point.entry).reads.engine)
    found |= {"best_objective": best and best[0]} | rows.target_row(results, name)
    found |= {"held_out": name in outcome.held_out} if len(outcome.chosen) > 1 else {}
    by_rule = rows.score_row(_fresh(results, name, outcome.by_rule).score if outcome.by_rule else None)
    found |= {f"rule_{key}": by_rule[key] for key in _FIGURES}
    more = {"distinct": rows.distinct(results, point), "memorised": _memorised(results, point)}
    return found | more | {"cut_short": outcome.cut_short, "best_read_objective": read and read.best_value}


def _memorised(results: Results, point: Scored) -> bool:
    """Whether nearly all successes are one solution, which the search had found before it chose the rows' weights."""
    hashes, log, request = rows.successful_solutions(results, point), results.store.log, point.request
    if hashes is None or len(hashes) < ENOUGH_SUCCESSES or request.spec.rule is not None:
        return False
    solutions, counts = np.unique(hashes, return_counts=True)
    if counts.max() < _NEARLY_ALL * len(hashes):
        return False
    problem, met = results.store.problem(request.study.instance), log.load(log.entries(request.study))
    known = [
        np.unpackbits(one.reads.best_solution, count=len(problem.variables))
        for one in met
        if one.reads.best_solution.size
    ]
    return bool(known) and solutions[counts.argmax()] in solution_hashes(problem, np.array(known))


def best_solution(results: Results, name: str) -> dict[Any, float] | None:
    """In the model's own labels."""
    problem, best = results.store.problem(name), _best(results, name)
    return best and solutions(problem, np.unpackbits(best[1], count=len(problem.variables)), labelled=True)[0]


def doubts(found: list[Row]) -> list[str]:
    said = [f"{one['instance']}: {doubt}" for one in found if (doubt := _doubt(one))]
    if memorised := [one["instance"] for one in found if one["memorised"]]:
        said.append(
            f"{some(memorised)}: nearly all successes are one solution that the search had already found, so this TTε "
            "says little about other models or about the machine. Go by the rule's TTε, or use --per kind."
        )
    if found[0]["cut_short"]:
        said.append("the fit was cut short. This is the best setting so far.")
    if len(found) > 1:
        said += _doubts_of_rule(found)
    return said


def _doubts_of_rule(found: list[Row]) -> list[str]:
    """Name the instances on which a family's rule failed, and say what to try."""
    said = []
    if lost := _failed_by_rule(found, held_out=False):
        said.append(
            f"The rule had no success on {some(lost)}, which it was fitted on. Expect it to fail on similar models "
            "too. Fit those as a family of their own, or try more sweeps (--sweeps) or another --seed."
        )
    if lost := _failed_by_rule(found, held_out=True):
        said.append(
            f"The rule had no success on {some(lost)}, which it was not fitted on. Fit such a model by itself, or "
            "with more that are like it."
        )
    return said


def _failed_by_rule(found: list[Row], held_out: bool) -> list[str]:
    return [one["instance"] for one in found if one["rule_success_probability"] == 0 and one["held_out"] == held_out]


def lines(outcome: Outcome, found: list[Row]) -> list[str]:
    if len(found) > 1 and outcome.by_rule:
        return _of_several(outcome.results, found, outcome.rule)
    more = [f"  … and {len(found) - 1} more, in `--json`."] * (len(found) > 1)
    return [*_of_one(outcome, found[0]), *more, "", *_TERMS]


def _doubt(one: Row) -> str | None:
    count, reads = (
        round(one["success_probability"] * one["reads"]),
        f"{one['reads']} {'reads' if one['cut_short'] else 'fresh reads'}",
    )
    more = "more sweeps (--sweeps), more points (--points)" if one["sweeps"] else "more points (--points)"
    if count >= min(ENOUGH_SUCCESSES, one["reads"]):
        return None
    if count:
        return f"only {count} of {reads} succeeded, so this setting is poor and its TTε is rough. Try {more}."
    if one["feasibility"]:
        return (
            f"the fit failed: none of {reads} came within ε of f*. Try {more}, another --seed, or a larger --epsilon."
        )
    return f"the fit failed: none of {reads} was feasible. Try {more}, or another --seed."


def _of_one(outcome: Outcome, one: Row) -> list[str]:
    results, name = outcome.results, one["instance"]
    fresh = outcome.chosen[name]
    reads = "fresh reads" if fresh.request.fresh else "reads of the search, which are optimistic,"
    problem = fresh.request.spec.problem(results.store.problem(name))
    score, setting = fresh.score, fresh.request.setting
    scales, m = scales_of(problem, presolved=False), len(problem.constraints)
    goal = f"within {100 * one['epsilon']:g}% of f* = {one['optimum']:.12g} ({one['optimum_source']})"
    if variables_on_grid(problem):
        goal += " on the grid"
    head = f"{name}: TTε = {tte_text(score, '95% interval ')}."
    if not successes(score):
        head = f"{name}: the fit FAILED. TTε {tte_text(score)}."
    head += " Cut short." * outcome.cut_short
    best = "none" if one["best_objective"] is None else f"{one['best_objective']:.12g}"
    if one["best_read_objective"] != one["best_objective"]:
        read = one["best_read_objective"]
        best += (
            f", by the search for f* ({'no read was feasible' if read is None else f'the reads reached {read:.12g}'})"
        )
    said = [head, f"  {score.success_probability:.1%} of {score.reads} {reads} end {goal}."]
    said += [f"  A read's time is from the clock `{one['timing']}`."] * (not one["sweeps"])
    said.append(f"  {score.feasibility:.1%} are feasible. Best objective found: {best}.")
    if outcome.by_rule not in (None, FIT):
        by_rule = f"= {tte_text(_fresh(results, name, outcome.by_rule or FIT).score)}".replace("= >", ">")
        said.append(f"  By its rule alone, which holds no solution and carries over to other models: TTε {by_rule}.")

    table = [["constraints", "count", "slack", "μ", "λ"]]
    for kind, flags in scales.members.items():
        slack = (
            "–" if kind.relation == "=" else "lean" if kind.tight else SLACKS[(setting.slack or b"")[flags.argmax()]]
        )
        spans = (rows.span(values[flags]) for values in weights_of(setting, m))
        table.append([str(kind), number(int(flags.sum())), slack, *spans])
    schedule = [f"{number(setting.sweeps)} sweeps"] if setting.sweeps else []
    schedule += [f"from hot = {number(setting.hot)} to cold = {number(setting.cold)}"] if setting.hot else []
    schedule += [f"{key} = {number(value)}" for key, value in setting.options.items()]
    said += ["", *aligned(table)] if scales.members else [""]
    said += [f"  Schedule: {', '.join(schedule) or 'left to the sampler'}.", "", f"  {_gain(results, fresh)}"]
    if shares := rows.violated_shares(results.store.log.point(fresh.entry)):
        worst = sorted(shares, key=lambda label: -shares[label])[:_SHOWN_CONSTRAINTS]
        said.append("  Broken most often: " + ", ".join(f"{label[:30]} ({shares[label]:.1%})" for label in worst) + ".")
    cost = running_costs(results, fresh.request.study)[-1]
    spent = f"{cost.points} points" + (f" ({number(cost.sweeps)} sweeps)" if cost.sweeps else "")
    return [*said, f"  The search took {spent}."]


def _gain(results: Results, fresh: Scored) -> str:
    """Both are on as many fresh reads, each at the read length that suits it."""
    study = Study(fresh.request.study.instance, BASELINE, 0)
    if study not in results.of(study.instance) or not (rival := fresh_reads.fresh(results, study)):
        return "dimod's own weight was not measured."
    count, setting = successes(rival.score), rival.request.setting
    evidence = f"TTε = {tte_text(rival.score)}" if count else f"no success in {rival.score.reads} reads"
    if len(results.points(study)) > 1:
        evidence += f", at its best read length of {number(setting.sweeps)}" if count else ", nor at other read lengths"
    if clearly_faster(rival.score, fresh.score):
        advice = f"Use `alf-ray qubo --mu {setting.mu:.12g}`, or try another --seed."
        return f"dimod's own weight is FASTER: {evidence}. {advice}"
    if not count and successes(fresh.score):  # then nothing tells which read length is its best
        return f"No gain over dimod's own weight can be stated: it had {evidence}."
    if (bound := least_gain(fresh.score, [rival.score])) > 1:
        return f"Gain over dimod's own weight: at least {number(bound, 3)}×. It has {evidence}."
    return f"The intervals establish no gain over dimod's own weight, which has {evidence}."


def _of_several(results: Results, found: list[Row], rule: Rule) -> list[str]:
    def tte(one: Row, prefix: str) -> float:
        return one[f"{prefix}tte_{'sweeps' if one['sweeps'] else 'seconds'}"] or math.inf

    def text(value: float) -> str:
        return number(value, 3) if math.isfinite(value) else "no success"

    out, unit = [one for one in found if one["held_out"]], "sweeps" if found[0]["sweeps"] else "s"
    head = f"One rule from {len(found) - len(out)} of {len(found)} instances."
    if out:
        ours, own = (median(tte(one, prefix) for one in out) for prefix in ("rule_", ""))
        solved = sum(math.isfinite(tte(one, "rule_")) for one in out)
        head += f" It {'succeeds on ' + str(solved) if solved else 'FAILED on all'} of the {len(out)} held out."
        second = f"  Their median TTε in {unit}: {text(ours)} by the rule, against {text(own)} when each is fitted."
    else:
        second = "  None could be held out, since each has a kind of constraint that the others lack."
    if lost := _failed_by_rule(found, held_out=False):
        head += f" It FAILED on {len(lost)} of the {len(found) - len(out)} that it was fitted on."
    table = [["instance", "", "rule: success", "TTε", "own fit: success", "TTε", "dimod's weight"]]
    ordered = sorted(
        found, key=lambda one: (one["rule_success_probability"] > 0, not one["held_out"], -tte(one, "rule_"))
    )
    for one in ordered[:_SHOWN_INSTANCES]:
        cells = []
        for prefix in ("rule_", ""):
            cells += [f"{one[prefix + 'success_probability']:.1%}", text(tte(one, prefix))]
        rival = Study(one["instance"], BASELINE, 0)
        base = text(_fresh(results, *rival[:2]).score.tte[0] or math.inf) if rival in results.studies else "–"
        table.append([one["instance"][:30], "held out" * one["held_out"], *cells, base])
    more = [f"  … and {len(found) - _SHOWN_INSTANCES} more, in `--json`."] * (len(found) > _SHOWN_INSTANCES)
    kinds = [["constraints", "slack", "weight", "price", "margin"]]
    for name, kind in rule.kinds.items():
        kinds.append(
            [name, "–" if name[0] == "=" else kind.slack, *(number(v, 3) for v in (kind.mu, kind.price, kind.margin))]
        )
    return [head, second, "", *aligned(kinds), "", *aligned(table), *more]


def _fresh(results: Results, name: str, label: str) -> Scored:
    fresh = fresh_reads.fresh(results, Study(name, label, 0))
    assert fresh, "a finished fit has been measured again"
    return fresh


def _best(results: Results, name: str) -> tuple[float, np.ndarray] | None:
    """The objective and the packed bits of the best read, or of the search for f* if that did better."""
    store, read, instance = results.store, _best_read(results, name), results.store.instances[name]
    found = [(read.best_value or 0.0, store.log.point(read).reads.best_solution)] if read else []
    found += (
        [(instance.optimum, np.frombuffer(bytes.fromhex(instance.solution), np.uint8))] if instance.solution else []
    )
    return min(found, key=lambda one: sign(store.problem(name)) * one[0], default=None)


def _best_read(results: Results, name: str) -> Entry | None:
    log, direction = results.store.log, sign(results.store.problem(name))
    entries = [entry for study in results.of(name) for entry in [*log.entries(study), *log.fresh[study].values()]]
    met = [entry for entry in entries if entry.best_value is not None]
    return met[int(np.argmin([direction * (entry.best_value or 0.0) for entry in met]))] if met else None
