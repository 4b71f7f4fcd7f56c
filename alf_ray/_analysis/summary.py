"""The comparison of strategies, as text for the terminal, the report and MLflow."""

from collections import defaultdict
from statistics import fmean

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.claims import tte_text
from alf_ray._analysis.leaderboard import Leaderboard, on_the_floor
from alf_ray._analysis.ranking import BEST, TIED, UNDECIDED
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.rows import Row, describe, study_row
from alf_ray._qubo.setting import has_slack_per_constraint
from alf_ray._samplers.quirks import timing
from alf_ray._text import number, shortened, some

HEADINGS = ["strategy", "recommends", "fresh success", "fresh TTε (95% interval)", "points", "CPU s", "first success"]
QUESTIONS = {
    "total": "Soonest to an answer from nothing",
    "unseen": "Fastest on new instances, with no search",
    "tuned": "Fastest once tuned, the search not counted",
}
_FIGURES = {"total": "to an answer", "unseen": "unseen TTε", "tuned": "fresh TTε"}
_UNITS = {"sweeps": "sweeps", "seconds": "s"}


def comparison(results: Results, instance: str) -> list[list[str]]:
    """One instance's studies."""
    table = []
    for study in results.of(instance):
        row, chosen, fresh = study_row(results, study), results.recommendation(study), fresh_reads.fresh(results, study)
        first = row["outcome"] == "success" and row["first_success_points"]
        table.append(
            [
                study.strategy + results.repeat_text(study),
                describe(chosen.setting, results.store.abilities(study).sweeps) if chosen else "–",
                f"{fresh.score.success_probability:.1%}" if fresh else "–",
                tte_text(fresh.score) if fresh else "not measured",
                number(row["cost_points"] or 0),
                number(row["cost_seconds"], 3),
                f"point {first}" if first else row["outcome"] if row["cost_points"] else "no search",
            ]
        )
    return table


def headline(results: Results, board: Leaderboard) -> str:
    """The question, and its answer."""
    return f"{QUESTIONS[board.by]} ({board.by}): {_answer(board)}{_floor(results, board)}"


def _answer(board: Leaderboard) -> str:
    if not board.rows:
        return "nothing has been measured yet."
    first, *others = board.rows
    where = f"{board.instances:,} instance{'s' * (board.instances != 1)}"
    if not first["solved"]:
        return f"no strategy had a success, on {where}. Try `kind: fit`, more sweeps, or a larger ε."
    if not others:
        return f"{_name(board, first)} is the only strategy. It solved {first['solved']:,} of {where}."
    if first["verdict"] == BEST:
        second = others[0]
        behind = f" solved {second['solved']:,}" if second["solved"] < first["solved"] else ""
        if second["tte_ratio"]:
            behind += (
                f"{' and' * bool(behind)} takes {_short(second['tte_ratio'])}× as long{' on those' * bool(behind)}"
            )
        return (
            f"{_name(board, first)}, which solved {first['solved']:,} of {where}. Next, {_name(board, second)}{behind}."
        )
    names = [_name(board, row) for row in board.rows if row["verdict"] in (TIED, UNDECIDED)]
    near = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
    if first["verdict"] == TIED:
        return f"a tie on {where}, within a factor of two: {near}."
    more = [row["more_instances"] for row in others if row["verdict"] == UNDECIDED]
    advice = (
        f"About {max(more):,} more instance{'s' * (max(more) > 1)} would settle it."
        if all(more)
        else "More instances are unlikely to settle it."
    )
    return f"undecided on {where}, among {near}. {advice}"


def _floor(results: Results, board: Leaderboard) -> str:
    """A strategy whose every read succeeds is held back by the length of its reads alone."""
    if len(lengths := {row["read_sweeps"] for row in board.rows} - {None}) < 2:
        return ""
    if board.by == "total":
        ratio = max(lengths) / min(lengths)
        return f" Read lengths differ by {_short(ratio)}×, which alone can give such a lead." * (ratio > 10)
    shares = defaultdict(list)
    for study, point in board.measured.items():
        shares[study.strategy].append(on_the_floor(results, point))
    longer = (row["strategy"] for row in board.rows if row["read_sweeps"] and row["read_sweeps"] > min(lengths))
    held = [shortened(label) for label in longer if fmean(shares[label]) >= 0.25]
    return f" Read lengths differ, and TTε is at its floor of one read for {some(held)}." * bool(held)


def standings(board: Leaderboard) -> list[list[str]]:
    """One ranking, with its headings."""
    unit = _UNITS[board.unit]
    table = [["strategy", "verdict", "solved", "wins", f"{_FIGURES[board.by]}, {unit}", "÷ best (95% interval)"]]
    table[0] += ["sweeps per read", "search cost, points", f"search cost, {unit}"]
    for row in board.rows:
        counts = row["verdict"].removesuffix(" for best"), _solved(row), str(row["wins"])
        costs = number(row["read_sweeps"]), number(row["cost_points"], 3), _short(row[f"cost_{board.unit}"])
        table.append([_name(board, row, 150), *counts, _short(row[f"tte_{board.unit}"]), ratio_text(row), *costs])
    return table


def overview(boards: list[Leaderboard]) -> list[list[str]]:
    """All rankings side by side, in the order of the first, under two rows of headings."""
    total, tuned = boards[0], boards[-1]
    rows = [{row["strategy"]: row for row in board.rows} for board in boards]
    top = ["", *(cell for board in boards for cell in (board.by, "")), "fresh TTε,", "sweeps", "search cost,"]
    table = [top, ["strategy", *["solved", "÷ best"] * len(boards), _UNITS[tuned.unit], "per read", _UNITS[tuned.unit]]]
    for row in total.rows:
        places, own = (one.get(row["strategy"]) for one in rows), rows[-1][row["strategy"]]
        cells = [cell for one in places for cell in ((_solved(one), _short(one["tte_ratio"])) if one else ("–", "–"))]
        figures = _short(own[f"tte_{tuned.unit}"]), number(own["read_sweeps"]), _short(own[f"cost_{tuned.unit}"])
        table.append([_name(total, row), *cells, *figures])
    return table


def caveats(results: Results, boards: list[Leaderboard]) -> list[str]:
    board, said = boards[-1], []
    rows = board.rows
    if any(row["solved"] and row["censored"] for one in boards for row in one.rows):
        said.append("The more instances solved, the higher the rank. A ratio is on the instances that both solved.")
    if any(row["consults_optimum"] for row in rows):
        said.append("† Its search is steered by f*, which a user with a new model would not have.")
    if flattered := [shortened(row["strategy"]) for row in rows if row["flattered"]]:
        said.append(f"Without fresh reads, and so optimistic: {some(flattered)}.")
    if fewer := [
        shortened(row["strategy"]) for one in boards[1:] for row in one.rows if row["instances"] < one.instances
    ]:
        said.append(f"Not measured on every instance: {some(list(dict.fromkeys(fewer)))}.")
    if any(_is_fitted(point) for point in board.measured.values()):
        said.append("`fit` adjusts weights to solutions that its search found, so its tuned TTε is optimistic.")
    clocks = defaultdict[str, dict[str, None]](dict)
    for study, point in board.measured.items() if board.unit == "seconds" else ():
        clocks[timing(results.store.log.point(point.entry).reads.engine)][shortened(study.strategy)] = None
    if clocks:
        named = "; ".join(f"{clock} for {some(list(labels))}" for clock, labels in clocks.items())
        said.append(f"Seconds are by the clock {named}.")
    return said


def ratio_text(row: Row) -> str:
    ratio, low, high = (row[f"tte_ratio{end}"] for end in ("", "_low", "_high"))
    if ratio is None or row["rank"] == 1:
        return _short(ratio)
    if high is None:
        return f"{_short(ratio)} (at least {_short(low)})" if low > 1 else f"{_short(ratio)} (too few to tell)"
    return f"{_short(ratio)} ({_short(low)}–{_short(high)})"


def _is_fitted(point: Scored) -> bool:
    """Whether each constraint has a weight of its own, and not just what a rule gives it."""
    request = point.request
    return has_slack_per_constraint(request.setting) and request.step > 0 and request.spec.rule is None


def _name(board: Leaderboard, row: Row, length: int = 24) -> str:
    return shortened(row["strategy"], length) + "†" * (board.by == "total" and row["consults_optimum"])


def _solved(row: Row) -> str:
    return f"{row['solved']}/{row['instances']}"


def _short(value: float | None) -> str:
    """To three digits."""
    if value and value >= 1e6:
        return f"{value:.1e}".replace("e+0", "e").replace("e+", "e")
    return number(value and float(f"{value:.3g}"), 3)
