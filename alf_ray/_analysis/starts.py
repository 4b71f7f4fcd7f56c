"""The *start* of a trajectory of `penalty` or `alm`: its μ⁰, α and λ⁰, as the experiment file gives them."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from alf_ray._analysis.results import Results
from alf_ray._analysis.summary import StudySummary
from alf_ray._samplers.point import Request, Study
from alf_ray._store.store import Store
from alf_ray._text import number, shortened

START_SYMBOLS = {"mu0": "μ⁰", "alpha": "α", "lambda0": "λ⁰"}
START_COLUMNS = list(START_SYMBOLS)

Start = dict[str, float | None]  # by column


def start_cells(store: Store, request: Request | None) -> Start:
    """Return the start of the request's trial by column. The cells are empty if it is on no trajectory."""
    if request is None or "mu0" not in request.params:
        return dict.fromkeys(START_COLUMNS)
    params = store.strategy(request.study).implied_params(usual_sweeps=None) | request.params
    return {column: params.get(column) for column in START_COLUMNS}


def start_text(store: Store, request: Request) -> str:
    """Return the start as text, such as "μ⁰=0.5 α=1.1 λ⁰=0", or "" if the request is on no trajectory."""
    return _as_text(start_cells(store, request))


def _as_text(start: Start) -> str:
    return " ".join(f"{START_SYMBOLS[column]}={number(value)}" for column, value in start.items() if value is not None)


def winners_on_instance(results: Results, instance: str) -> list[str]:
    """Return a sentence for each of the instance's studies whose best trajectory has beaten others."""
    sentences = []
    for study in results.studies_of(instance):
        if winner := winner_of(results, study):
            name = study.strategy + results.repeat_text(study)
            sentences.append(f"{name} did best from {start_text(results.store, winner)}, at step {winner.step}.")
    return sentences


def winners_by_strategy(summaries: Iterable[StudySummary]) -> list[str]:
    """Return a sentence for each strategy of several trajectories, on the starts that won across its studies."""
    starts_by_label = defaultdict(list)
    for summary in summaries:
        if summary.winning_start:
            starts_by_label[summary.study.strategy].append(summary.winning_start)
    return [f"{shortened(label)} did best from {_common_start_text(won)}." for label, won in starts_by_label.items()]


def winner_of(results: Results, study: Study) -> Request | None:
    """Return the study's recommended point if it had a success, from one of several starts."""
    entry = results.recommended_entry(study)
    if entry is None or "mu0" not in entry.request.params:
        return None
    starts = {start_text(results.store, steps[0].request) for steps in results.store.log.of(study).trials.values()}
    if len(starts) < 2:
        return None
    return entry.request if results.score(entry).tte is not None else None


def _common_start_text(winners: list[Start]) -> str:
    """Return the start that won most often. If none won twice, return the ranges of the winners."""
    [(most_common, wins)] = Counter(_as_text(winner) for winner in winners).most_common(1)
    if len(winners) == 1:
        return most_common
    if wins > 1:
        return f"{most_common}, in {wins} of its {len(winners)} studies with a success"
    ranges = []
    for column, symbol in START_SYMBOLS.items():
        cells = (winner[column] for winner in winners)
        if values := [cell for cell in cells if cell is not None]:
            ends = dict.fromkeys([number(min(values), 3), number(max(values), 3)])
            ranges.append(f"{symbol}={'…'.join(ends)}")
    return f"{' '.join(ranges)}. `status` has the start for each instance"
