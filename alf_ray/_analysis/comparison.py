"""The comparison of strategies, as text for the terminal, the report and MLflow.

A table here is a list of rows of text, which the caller lays out.
"""

from collections import defaultdict
from statistics import fmean

from alf_ray._analysis.leaderboard import Leaderboard, is_at_floor
from alf_ray._analysis.ranking import BEST, TIED, UNDECIDED
from alf_ray._analysis.results import Results
from alf_ray._analysis.rows import Row
from alf_ray._text import first_few, number, plural, shortened

QUESTIONS = {  # by measure
    "total": "Soonest to an answer from nothing",
    "unseen": "Fastest on new instances, with no search",
    "tuned": "Fastest once tuned, the search not counted",
}
OVERVIEW_HEADING_ROWS = 2

_FIGURE_HEADINGS = {"total": "to an answer", "unseen": "unseen TTε", "tuned": "fresh TTε"}
_UNIT_SYMBOLS = {"sweeps": "sweeps", "seconds": "s"}
_NAMED_CONTENDERS = 3  # the most strategies that a headline names as tied or undecided
_NOTABLE_LENGTH_RATIO = 10  # read lengths that differ by more can decide the ranking by "total"
_NOTABLE_FLOOR_SHARE = 0.25  # so many studies at the floor of one read hold a strategy back
_LONG_LABEL = 150  # characters, in a table that need not fit a terminal


# Sentences


def headline(results: Results, board: Leaderboard) -> str:
    """Return the leaderboard's question and its answer."""
    text = f"{QUESTIONS[board.by]} ({board.by}): {_answer(board)}"
    if note := _read_length_note(results, board):
        text += f" {note}"
    return text


def _answer(board: Leaderboard) -> str:
    """Return which strategy is best, or why none can be named."""
    if not board.rows:
        return "nothing has been measured yet."
    first, *others = board.rows
    instances = plural(board.instance_count, "instance")
    if not first["solved"]:
        return f"no strategy had a success, on {instances}. Try `kind: fit`, more sweeps, or a larger ε."
    if not others:
        return f"{_label(board, first)} is the only strategy. It solved {first['solved']:,} of {instances}."
    if first["verdict"] == BEST:
        runner_up = _runner_up_text(board, first, others[0])
        return f"{_label(board, first)}, which solved {first['solved']:,} of {instances}. Next, {runner_up}."
    if first["verdict"] == TIED:
        return f"a tie on {instances}, within a factor of two: {_contenders_text(board)}."

    instances_needed = [row["more_instances"] for row in others if row["verdict"] == UNDECIDED]
    if all(instances_needed):
        advice = f"About {plural(max(instances_needed), 'more instance')} would settle it."
    else:
        advice = "More instances are unlikely to settle it."
    return f"undecided on {instances}, among {_contenders_text(board)}. {advice}"


def _runner_up_text(board: Leaderboard, first: Row, second: Row) -> str:
    """Return the second strategy's label, with how far it is behind the first."""
    label = _label(board, second)
    solved_fewer = second["solved"] < first["solved"]
    ratio = second["tte_ratio"]
    if solved_fewer and ratio:
        return f"{label} solved {second['solved']:,} and takes {_three_digits(ratio)}× as long on those"
    if solved_fewer:
        return f"{label} solved {second['solved']:,}"
    if ratio:
        return f"{label} takes {_three_digits(ratio)}× as long"
    return label


def _contenders_text(board: Leaderboard) -> str:
    """Return the labels of the first few strategies that are tied or undecided."""
    labels = [_label(board, row) for row in board.rows if row["verdict"] in (TIED, UNDECIDED)]
    text = ", ".join(labels[:_NAMED_CONTENDERS])
    if len(labels) > _NAMED_CONTENDERS:
        text += f" and {len(labels) - _NAMED_CONTENDERS} more"
    return text


def _read_length_note(results: Results, board: Leaderboard) -> str | None:
    """Return a sentence if different read lengths may explain the ranking, and else None.

    TTε cannot fall below one read. So a strategy whose every read succeeds is held back by their length alone.
    """
    read_lengths = {row["strategy"]: row["read_sweeps"] for row in board.rows if row["read_sweeps"]}
    if len(set(read_lengths.values())) < 2:
        return None
    shortest = min(read_lengths.values())
    if board.by == "total":
        ratio = max(read_lengths.values()) / shortest
        if ratio <= _NOTABLE_LENGTH_RATIO:
            return None
        return f"Read lengths differ by {_three_digits(ratio)}×, which alone can give such a lead."

    at_floor_by_strategy = defaultdict(list)
    for study, choice in board.recommendations.items():
        at_floor_by_strategy[study.strategy].append(is_at_floor(results, choice))
    held_back = []
    for label, read_length in read_lengths.items():
        if read_length > shortest and fmean(at_floor_by_strategy[label]) >= _NOTABLE_FLOOR_SHARE:
            held_back.append(shortened(label))
    if not held_back:
        return None
    return f"Read lengths differ, and TTε is at its floor of one read for {first_few(held_back)}."


def caveats(results: Results, boards: list[Leaderboard]) -> list[str]:
    """Return what a reader should know about these rankings. `boards` are those that `leaderboards` returns."""
    tuned = boards[-1]
    sentences = []
    if any(_has_partly_solved_strategy(board) for board in boards):
        sentences.append(
            "The more instances solved, the higher the rank. A ratio is on the instances that both solved."
        )
    if any(row["consults_optimum"] for row in tuned.rows):
        sentences.append("† Its search is steered by f*, which a user with a new model would not have.")
    if flattered := [shortened(row["strategy"]) for row in tuned.rows if row["flattered"]]:
        sentences.append(f"Without fresh reads, and so optimistic: {first_few(flattered)}.")
    if incomplete := _strategies_missing_instances(boards):
        sentences.append(f"Not measured on every instance: {first_few(incomplete)}.")
    if any(choice.is_fitted_per_constraint for choice in tuned.recommendations.values()):
        sentences.append("`fit` adjusts weights to solutions that its search found, so its tuned TTε is optimistic.")
    if tuned.unit == "seconds" and tuned.recommendations:
        sentences.append(f"Seconds are by the clock {_clocks_text(tuned)}.")
    return sentences


def _has_partly_solved_strategy(board: Leaderboard) -> bool:
    """Return whether some strategy had a success in some of its studies, and not in others."""
    return any(row["solved"] and row["censored"] for row in board.rows)


def _strategies_missing_instances(boards: list[Leaderboard]) -> list[str]:
    """Return the labels of the strategies that were measured on fewer instances than their leaderboard has."""
    labels = []
    for board in boards:
        if board.by == "total":  # it has the same studies as "tuned"
            continue
        instances = board.instance_count
        labels += [shortened(row["strategy"]) for row in board.rows if row["instances"] < instances]
    return list(dict.fromkeys(labels))


def _clocks_text(board: Leaderboard) -> str:
    """Return each clock with the strategies that it timed, as in "cpu for grid, alm; wall for tabu"."""
    labels_by_clock: dict[str, list[str]] = defaultdict(list)
    for study, choice in board.recommendations.items():
        clock = choice.clock
        label = shortened(study.strategy)
        if label not in labels_by_clock[clock]:
            labels_by_clock[clock].append(label)
    return "; ".join(f"{clock} for {first_few(labels)}" for clock, labels in labels_by_clock.items())


# Tables


def standings_table(board: Leaderboard) -> list[list[str]]:
    """Return a table of one ranking, under a row of headings."""
    unit = _UNIT_SYMBOLS[board.unit]
    headings = [
        "strategy",
        "verdict",
        "solved",
        "wins",
        f"{_FIGURE_HEADINGS[board.by]}, {unit}",
        "÷ best (95% interval)",
        "sweeps per read",
        "search cost, points",
        f"search cost, {unit}",
    ]
    table = [headings]
    for row in board.rows:
        cells = [
            _label(board, row, _LONG_LABEL),
            row["verdict"].removesuffix(" for best"),
            _solved_text(row),
            str(row["wins"]),
            _three_digits(row[f"tte_{board.unit}"]),
            ratio_text(row),
            number(row["read_sweeps"]),
            number(row["cost_points"], 3),
            _three_digits(row[f"cost_{board.unit}"]),
        ]
        table.append(cells)
    return table


def overview(boards: list[Leaderboard]) -> list[list[str]]:
    """Return a table of all rankings side by side, in the order of the one by "total", under two rows of headings."""
    total = boards[0]
    tuned = boards[-1]
    unit = _UNIT_SYMBOLS[tuned.unit]
    upper_headings = [""]
    lower_headings = ["strategy"]
    for board in boards:
        upper_headings += [board.by, ""]
        lower_headings += ["solved", "÷ best"]
    upper_headings += ["fresh TTε,", "sweeps", "search cost,"]
    lower_headings += [unit, "per read", unit]

    rows_by_measure = {board.by: _rows_by_strategy(board) for board in boards}
    table = [upper_headings, lower_headings]
    for total_row in total.rows:
        strategy = total_row["strategy"]
        cells = [_label(total, total_row)]
        for rows in rows_by_measure.values():
            if row := rows.get(strategy):
                cells += [_solved_text(row), _three_digits(row["tte_ratio"])]
            else:
                cells += ["–", "–"]
        tuned_row = rows_by_measure[tuned.by][strategy]
        cells.append(_three_digits(tuned_row[f"tte_{tuned.unit}"]))
        cells.append(number(tuned_row["read_sweeps"]))
        cells.append(_three_digits(tuned_row[f"cost_{tuned.unit}"]))
        table.append(cells)
    return table


def _rows_by_strategy(board: Leaderboard) -> dict[str, Row]:
    return {row["strategy"]: row for row in board.rows}


# Cells, from a row of the leaderboard


def ratio_text(row: Row) -> str:
    """Return the strategy's ratio to the best, with as much of its interval as tells anything."""
    ratio = _three_digits(row["tte_ratio"])
    if row["tte_ratio"] is None or row["rank"] == 1:
        return ratio
    low = row["tte_ratio_low"]
    high = row["tte_ratio_high"]
    if high is not None:
        return f"{ratio} ({_three_digits(low)}–{_three_digits(high)})"
    if low > 1:
        return f"{ratio} (at least {_three_digits(low)})"
    return f"{ratio} (too few to tell)"


def _label(board: Leaderboard, row: Row, length: int = 24) -> str:
    """Return the strategy's label. Where the search is counted, a dagger marks one that f* has steered."""
    label = shortened(row["strategy"], length)
    if board.by == "total" and row["consults_optimum"]:
        return f"{label}†"
    return label


def _solved_text(row: Row) -> str:
    return f"{row['solved']}/{row['instances']}"


def _three_digits(value: float | None) -> str:
    """Return a figure to three significant digits, or from a million on in the form 1.2e6."""
    if value is None:
        return number(None)
    if value >= 1e6:
        return f"{value:.1e}".replace("e+0", "e").replace("e+", "e")
    return number(float(f"{value:.3g}"), 3)
