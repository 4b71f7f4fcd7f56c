"""What a run says of the work that is left, and of where its time went."""

import pytest

from alf_ray._driver.progress import ProgressReporter
from alf_ray._driver.usage import Usage
from alf_ray._strategies.custom.strategy import Custom
from tests.processes import ROOT
from tests.support import GRID, count_search_records, run_here, small_experiment

BINARY_SEARCH = {"kind": "custom", "function": f"{ROOT}/examples/binary_search.py:binary_search"}
INSTANCES = [{"generate": {"items": 15, "seed": list(range(8))}}]


@pytest.fixture
def totals(monkeypatch):
    """Return a list that gets each total of points that a run announces, or None when it announces none."""
    noted = []

    def note(reporter, stored_points, forecast, cores):
        remainder = forecast.remainder()
        noted.append(remainder and stored_points + forecast.new_points + remainder.points)

    monkeypatch.setattr(ProgressReporter, "show_forecast", note)
    return noted


def test_the_total_of_grids_is_exact_from_the_start(tmp_path, totals):
    run_here(small_experiment(instances=INSTANCES), tmp_path)

    assert set(totals) == {8 * 6}


def test_the_total_of_searches_comes_from_those_that_have_ended_and_not_from_their_limits(tmp_path, totals):
    strategies = {"grid": GRID, "alm": {"kind": "alm", "mu0": 0.01, "max_steps": 500}, "mine": BINARY_SEARCH}

    run_here(small_experiment(strategies, instances=INSTANCES), tmp_path)

    true_total = count_search_records(tmp_path)
    assert totals[0] is None
    assert totals[-1] == true_total
    assert all(true_total / 1.5 < total < 1.5 * true_total for total in totals if total)


class Clock:
    def __init__(self):
        self.now = 0.0

    def __call__(self):
        return self.now


def lines_of_run(start=1, loop=100, tasks=16, annealing=0, optima=0, report=1, writer=1, driver_seconds=0):
    """Return the last lines of a run on 8 cores, whose stages took so many seconds."""
    clock = Clock()
    driver_clock = Clock()
    usage = Usage(clock, driver_clock)
    clock.now += start
    usage.note_start()
    clock.now += loop
    driver_clock.now += driver_seconds
    usage.note_turn(cores=8, tasks=tasks)
    usage.note_work(annealing)
    usage.note_optimum(optima)
    usage.note_search_on_driver(Custom(kind="custom", function="mine.py:mine"), "mine")
    clock.now += report
    usage.note_report()
    clock.now += writer
    usage.note_writer()
    return usage.lines()


def test_a_run_that_mostly_annealed_gets_no_advice():
    assert lines_of_run(loop=97, annealing=720) == ["Time:    2 min on 8 cores, 90% of it annealing."]


@pytest.mark.parametrize(
    ("stages", "advice"),
    [
        ({"loop": 97, "tasks": 2, "annealing": 150}, "73% was idle, with too few studies"),
        ({"driver_seconds": 95}, "the wait for the driver. Set `on_workers: true` for mine"),
        ({"writer": 300}, "75% was the wait for MLflow's writer. Set `mlflow.log: best`"),
        ({"optima": 600}, "the searches for f*"),
        ({"loop": 1, "start": 10}, "starting up"),
        ({"annealing": 100}, "planning, scoring and storing"),
    ],
)
def test_the_largest_loss_is_named_with_what_to_change(stages, advice):
    _, second_line = lines_of_run(**stages)

    assert advice in second_line
