import shutil

import numpy as np
import pytest

import alf_ray
from alf_ray._analysis.findings import find
from alf_ray._cli import show
from tests.processes import ROOT
from tests.support import GRID, run_here, sweep

RULES = {name: {"kind": "rule", "rule": name} for name in ("dimod", "qiskit", "mqc", "vlm", "momc", "moc")}


def test_row_follows_from_the_strategies_table(tmp_path):
    strategies = {"poor": {"kind": "grid", "mu": 1, "lambda": 20}, "grid": GRID | {"repeats": 2}}
    keys = sweep(strategies, epsilon=0.3, instances=[{"generate": {"items": 12, "seed": [1, 2, 3]}}])
    run_here(keys, tmp_path)
    board, studies = alf_ray.export(tmp_path, "leaderboard"), alf_ray.export(tmp_path, "strategies")
    assert board.equals(alf_ray.export(tmp_path, "leaderboard")) and studies.tte_sweeps.notna().all()
    means = np.exp(np.log(studies.tte_sweeps).groupby(studies.strategy).mean()).sort_values()
    assert list(board.strategy) == list(means.index) and list(board.tte_sweeps) == pytest.approx(list(means))
    assert list(board.tte_ratio) == pytest.approx(list(means / means.min()))
    assert list(board.cost_sweeps) == list(studies.groupby("strategy").cost_sweeps.mean()[board.strategy])
    assert set(board.instances) == set(board.solved) == {3} and not board.flattered.any()


def test_summary_fits_a_screen(tmp_path, capsys):
    strategies = RULES | {f"{'long ' * 20}{mu}": {"kind": "grid", "mu": [mu, 2 * mu]} for mu in range(1, 12)}
    keys = sweep(strategies, instances=[{"generate": {"items": 6, "seed": {"start": 1, "stop": 20, "step": 1}}}])
    show.summary(run_here(keys, tmp_path))
    lines = capsys.readouterr().out.splitlines()
    assert "20 instances" in lines[0] and len(lines) <= 32 and max(map(len, lines[2:19])) <= 110
    assert "and 3 more" in lines[19]


def test_search_reads_are_flagged_and_old_folders_have_it(tmp_path, capsys):
    show.summary(run_here(sweep({"grid": GRID, "dimod": RULES["dimod"]}, fresh_reads=0), tmp_path / "new"))
    assert "and so optimistic: grid." in capsys.readouterr().out
    old = shutil.copytree(ROOT / "tests/fixtures/format-1/store", tmp_path / "old")
    assert set(alf_ray.export(old, "leaderboard").strategy) == set(alf_ray.export(old).strategy)


@pytest.mark.parametrize("seed", range(6))
def test_headline_and_leaderboard_agree_on_ties(tmp_path, seed):
    near = {label: {"kind": "grid", "mu": 0.5, "lambda": lam} for label, lam in [("a", 20), ("b", 23)]}
    results = run_here(sweep(near, seed=seed, fresh_reads=100), tmp_path)
    tied = alf_ray.export(tmp_path, "leaderboard").verdict[0] in ("tied for best", "undecided")
    assert tied == ("Strategies tie" in find(results, "generated_30_50_3").headline)
