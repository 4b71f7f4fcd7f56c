"""The summary that `run` and `resume` print."""

import pytest

import alf_ray
from alf_ray._cli import show
from tests.support import GRID, run_here, small_experiment

FORMULAS = {name: {"kind": "rule", "rule": name} for name in ("dimod", "qiskit", "mqc", "vlm", "momc", "moc")}


def test_the_summary_of_a_large_experiment_fits_a_screen(tmp_path, capsys):
    long_label = "long " * 20
    grids = {f"{long_label}{mu}": {"kind": "grid", "mu": [mu, 2 * mu]} for mu in range(1, 12)}
    instances = [{"generate": {"items": 6, "seed": {"start": 1, "stop": 20, "step": 1}}}]
    show.print_summary(run_here(small_experiment(FORMULAS | grids, instances=instances), tmp_path))
    lines = capsys.readouterr().out.splitlines()
    table = lines[2:19]
    assert "20 instances" in lines[0]
    assert len(lines) <= 32
    assert max(len(line) for line in table) <= 110
    assert "and 3 more" in lines[19]


def test_a_search_without_fresh_reads_is_called_optimistic(tmp_path, capsys):
    """The formula has only one point, so no choice has flattered it."""
    show.print_summary(run_here(small_experiment({"grid": GRID, "dimod": FORMULAS["dimod"]}, fresh_reads=0), tmp_path))
    assert "and so optimistic: grid." in capsys.readouterr().out


def test_reads_that_are_too_long_are_warned_of(tmp_path, capsys):
    always_succeeds = {"kind": "grid", "mu": 1, "lambda": 30}
    strategies = {"long": always_succeeds, "short": always_succeeds | {"sweeps": 9}}
    show.print_summary(
        run_here(small_experiment(strategies, instances=[{"generate": {"items": [9, 20]}}], epsilon=1), tmp_path)
    )
    assert "Read lengths differ, and TTε is at its floor of one read for long" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="flattens the slope"):
        scaling = alf_ray.export(tmp_path, "scaling")
    assert scaling.floor.any()
