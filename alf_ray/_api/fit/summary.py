"""The screenful that `alf-ray fit` prints: about one instance's setting, or about a family's rule."""

import math
from statistics import median

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.claims import is_clearly_faster, least_gain, success_count, tte_text
from alf_ray._analysis.costs import total_cost
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import Row, range_text, violated_shares
from alf_ray._api.fit.outcome import FitOutcome, fresh_score, instances_failed_by_rule
from alf_ray._api.fit.plan import BASELINE_LABEL, FIT_LABEL
from alf_ray._model.problem import Problem, variables_on_grid
from alf_ray._qubo.encoding import SLACK_MODES
from alf_ray._qubo.rule import Rule
from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.point import Study
from alf_ray._samplers.score import Score
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._text import aligned_lines, number

_SHOWN_INSTANCES = 10
_SHOWN_CONSTRAINTS = 3
_LONGEST_NAME = 30  # of an instance or a constraint
_GLOSSARY = [
    "  A read is one anneal, a sweep one pass over the variables, and a point one setting with its reads.",
    "  Slack `drop` or `lean` gives an inequality no extra bits where it can. hot and cold are temperatures.",
    "  TTε is the annealing that succeeds with 99% certainty, and f* the optimum. docs/fit.md has the rest.",
]


def summary_lines(outcome: FitOutcome, rows: list[Row]) -> list[str]:
    """Return the lines to print. A family whose rule was not measured is told of by its first instance."""
    if len(rows) > 1 and outcome.rule_label:
        return _family_lines(outcome, rows)
    lines = _instance_lines(outcome, rows[0])
    if len(rows) > 1:
        lines.append(f"  … and {len(rows) - 1} more, in `--json`.")
    return [*lines, "", *_GLOSSARY]


# --- One instance


def _instance_lines(outcome: FitOutcome, row: Row) -> list[str]:
    """Return the verdict, the setting, the gain over dimod's own weight, the worst constraints and the cost."""
    results = outcome.results
    name = row["instance"]
    chosen = outcome.chosen[name]
    setting = chosen.request.setting
    problem = chosen.request.spec.problem(results.store.problem(name))

    lines = [_verdict(name, chosen.score, outcome.cut_short), f"  {_success_sentence(chosen, row, problem)}"]
    if not row["sweeps"]:
        lines.append(f"  A read's time is from the clock `{row['timing']}`.")
    lines.append(f"  {chosen.score.feasibility:.1%} are feasible. Best objective found: {_best_objective_text(row)}.")
    if outcome.rule_label and outcome.rule_label != FIT_LABEL:
        lines.append(f"  {_rule_sentence(fresh_score(results, name, outcome.rule_label))}")

    lines.append("")
    lines += _setting_table(problem, setting)
    lines.append(f"  Schedule: {_schedule_text(setting)}.")

    lines.append("")
    lines.append(f"  {_gain_sentence(results, chosen)}")
    if most_violated := _most_violated_text(results, chosen):
        lines.append(f"  Broken most often: {most_violated}.")
    lines.append(f"  The search took {_cost_text(results, chosen.request.study)}.")
    return lines


def _verdict(name: str, score: Score, cut_short: bool) -> str:
    if success_count(score):
        verdict = f"{name}: TTε = {tte_text(score, '95% interval ')}."
    else:
        verdict = f"{name}: the fit FAILED. TTε {tte_text(score)}."
    if cut_short:
        verdict += " Cut short."
    return verdict


def _success_sentence(chosen: ScoredPoint, row: Row, problem: Problem) -> str:
    """Return the sentence that says how many reads succeeded, and what success was."""
    reads = "fresh reads" if chosen.request.fresh else "reads of the search, which are optimistic,"
    goal = f"within {100 * row['epsilon']:g}% of f* = {row['optimum']:.12g} ({row['optimum_source']})"
    if variables_on_grid(problem):
        goal += " on the grid"
    return f"{chosen.score.success_probability:.1%} of {chosen.score.reads} {reads} end {goal}."


def _best_objective_text(row: Row) -> str:
    """Return the best objective, and if no read reached it, how far the reads got."""
    best = row["best_objective"]
    best_read = row["best_read_objective"]
    if best is None:
        return "none"
    if best == best_read:
        return f"{best:.12g}"
    of_reads = "no read was feasible" if best_read is None else f"the reads reached {best_read:.12g}"
    return f"{best:.12g}, by the search for f* ({of_reads})"


def _rule_sentence(score: Score) -> str:
    tte = tte_text(score)
    if not tte.startswith(">"):  # without a success, the text is a lower bound and has its own sign
        tte = f"= {tte}"
    return f"By its rule alone, which holds no solution and carries over to other models: TTε {tte}."


def _setting_table(problem: Problem, setting: Setting) -> list[str]:
    """Return a table of the slack, and of the range of μ and λ, for each kind of constraint."""
    kinds = scales_of(problem, presolved=False).kinds
    if not kinds:
        return []
    weights, multipliers = weights_of(setting, len(problem.constraints))
    table = [["constraints", "count", "slack", "μ", "λ"]]
    for kind, mask in kinds.items():
        if kind.relation == "=":
            slack = "–"
        elif kind.tight:
            slack = "lean"
        else:
            first_of_kind = mask.argmax()
            slack = SLACK_MODES[setting.slack[first_of_kind]]
        table.append(
            [str(kind), number(int(mask.sum())), slack, range_text(weights[mask]), range_text(multipliers[mask])]
        )
    return aligned_lines(table)


def _schedule_text(setting: Setting) -> str:
    parts = []
    if setting.sweeps:
        parts.append(f"{number(setting.sweeps)} sweeps")
    if setting.hot:
        parts.append(f"from hot = {number(setting.hot)} to cold = {number(setting.cold)}")
    for option, value in setting.options.items():
        parts.append(f"{option} = {number(value)}")
    return ", ".join(parts) or "left to the sampler"


def _gain_sentence(results: Results, chosen: ScoredPoint) -> str:
    """Compare the setting with dimod's own weight. Both had as many fresh reads, each of the length that suits it."""
    study = Study(chosen.request.study.instance, BASELINE_LABEL, repeat=0)
    baseline = fresh_reads.fresh_point_of(results, study) if study in results.studies_of(study.instance) else None
    if not baseline:
        return "dimod's own weight was not measured."

    evidence = _baseline_evidence(baseline, tried_several_lengths=len(results.points(study)) > 1)
    if is_clearly_faster(baseline.score, chosen.score):
        advice = f"Use `alf-ray qubo --mu {baseline.request.setting.mu:.12g}`, or try another --seed."
        return f"dimod's own weight is FASTER: {evidence}. {advice}"
    if success_count(chosen.score) and not success_count(
        baseline.score
    ):  # then nothing tells which read length is its best
        return f"No gain over dimod's own weight can be stated: it had {evidence}."
    gain = least_gain(chosen.score, [baseline.score])
    if gain > 1:
        return f"Gain over dimod's own weight: at least {number(gain, 3)}×. It has {evidence}."
    return f"The intervals establish no gain over dimod's own weight, which has {evidence}."


def _baseline_evidence(baseline: ScoredPoint, tried_several_lengths: bool) -> str:
    """Return a phrase that says how dimod's own weight did."""
    if success_count(baseline.score):
        evidence = f"TTε = {tte_text(baseline.score)}"
        about_lengths = f"at its best read length of {number(baseline.request.setting.sweeps)}"
    else:
        evidence = f"no success in {baseline.score.reads} reads"
        about_lengths = "nor at other read lengths"
    return f"{evidence}, {about_lengths}" if tried_several_lengths else evidence


def _most_violated_text(results: Results, chosen: ScoredPoint) -> str:
    """Return the constraints that most reads violate, with those reads' shares. It is empty if all are feasible."""
    shares = violated_shares(results.store.log.point(chosen.entry))
    worst = sorted(shares, key=lambda name: -shares[name])[:_SHOWN_CONSTRAINTS]
    return ", ".join(f"{name[:_LONGEST_NAME]} ({shares[name]:.1%})" for name in worst)


def _cost_text(results: Results, study: Study) -> str:
    total = total_cost(results, study)
    text = f"{total.points} points"
    if total.sweeps:
        text += f" ({number(total.sweeps)} sweeps)"
    return text


# --- A family


def _family_lines(outcome: FitOutcome, rows: list[Row]) -> list[str]:
    """Return the verdict on the rule, its factors, and a table of the instances."""
    lines = [_family_verdict(rows), f"  {_held_out_sentence(rows)}"]
    lines += ["", *_rule_table(outcome.rule)]
    lines += ["", *_instance_table(outcome.results, rows)]
    if len(rows) > _SHOWN_INSTANCES:
        lines.append(f"  … and {len(rows) - _SHOWN_INSTANCES} more, in `--json`.")
    return lines


def _family_verdict(rows: list[Row]) -> str:
    held_out = [row for row in rows if row["held_out"]]
    fitted_count = len(rows) - len(held_out)
    sentences = [f"One rule from {fitted_count} of {len(rows)} instances."]

    solved = [row for row in held_out if math.isfinite(_tte_by_rule(row))]
    if solved:
        sentences.append(f"It succeeds on {len(solved)} of the {len(held_out)} held out.")
    elif held_out:
        sentences.append(f"It FAILED on all of the {len(held_out)} held out.")

    if failed := instances_failed_by_rule(rows, held_out=False):
        sentences.append(f"It FAILED on {len(failed)} of the {fitted_count} that it was fitted on.")
    return " ".join(sentences)


def _held_out_sentence(rows: list[Row]) -> str:
    """Return the sentence that compares the rule with the instances' own fits, on those that were held out."""
    held_out = [row for row in rows if row["held_out"]]
    if not held_out:
        return "None could be held out, since each has a kind of constraint that the others lack."
    unit = "sweeps" if rows[0]["sweeps"] else "s"
    by_rule = _tte_cell(median(_tte_by_rule(row) for row in held_out))
    by_own_fit = _tte_cell(median(_tte_by_own_fit(row) for row in held_out))
    return f"Their median TTε in {unit}: {by_rule} by the rule, against {by_own_fit} when each is fitted."


def _rule_table(rule: Rule) -> list[str]:
    table = [["constraints", "slack", "weight", "price", "margin"]]
    for kind_name, factors in rule.kinds.items():
        slack = "–" if kind_name.startswith("=") else factors.slack
        table.append([kind_name, slack, number(factors.mu, 3), number(factors.price, 3), number(factors.margin, 3)])
    return aligned_lines(table)


def _instance_table(results: Results, rows: list[Row]) -> list[str]:
    """Return a table of the instances that tell most: the rule's failures, then those held out, slowest first."""

    def order(row: Row) -> tuple[bool, bool, float]:
        return row["rule_success_probability"] > 0, not row["held_out"], -_tte_by_rule(row)

    table = [["instance", "", "rule: success", "TTε", "own fit: success", "TTε", "dimod's weight"]]
    for row in sorted(rows, key=order)[:_SHOWN_INSTANCES]:
        cells = [
            row["instance"][:_LONGEST_NAME],
            "held out" if row["held_out"] else "",
            f"{row['rule_success_probability']:.1%}",
            _tte_cell(_tte_by_rule(row)),
            f"{row['success_probability']:.1%}",
            _tte_cell(_tte_by_own_fit(row)),
            _baseline_cell(results, row["instance"]),
        ]
        table.append(cells)
    return aligned_lines(table)


def _baseline_cell(results: Results, name: str) -> str:
    if Study(name, BASELINE_LABEL, repeat=0) not in results.studies:
        return "–"
    tte, _, _ = fresh_score(results, name, BASELINE_LABEL).tte
    return _tte_cell(tte or math.inf)


def _tte_by_rule(row: Row) -> float:
    """Return the rule's TTε, in sweeps if the sampler has them. It is infinite without a success."""
    tte = row["rule_tte_sweeps"] if row["sweeps"] else row["rule_tte_seconds"]
    return tte or math.inf


def _tte_by_own_fit(row: Row) -> float:
    """Return the TTε of the instance's own setting, as `_tte_by_rule` does the rule's."""
    tte = row["tte_sweeps"] if row["sweeps"] else row["tte_seconds"]
    return tte or math.inf


def _tte_cell(tte: float) -> str:
    return number(tte, 3) if math.isfinite(tte) else "no success"
