"""Shipped comparisons: sweeps/families.yaml on its own models and on the public suite, and sweeps/bits.yaml."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from alf_ray._analysis import tables
from alf_ray._analysis.leaderboard import leaderboard, leaderboards
from alf_ray._analysis.results import Results
from alf_ray._analysis.summary import headline, standings
from alf_ray._config.document import Document
from alf_ray._driver.experiment_file import run_sweep
from alf_ray._driver.options import Options
from benchmarks import common

_SWEEPS = Path(__file__).parents[1] / "sweeps"


@contextmanager
def _run(name: str, **overrides: Any) -> Iterator[Results]:
    with tempfile.TemporaryDirectory() as folder:
        yield run_sweep(_SWEEPS / f"{name}.yaml", folder, overrides, Options(progress=False, views=False))


def _show(results: Results) -> None:
    for board in leaderboards(results):
        print(f"\n{headline(results, board)}\n")
        for cells in standings(board):
            common.row(*cells)


def families(seed: int) -> None:
    """Also fits each held-out model by itself, on the same budget, to see what the rule loses."""
    with _run("families", seed=seed) as results:
        _show(results)
        by_rule = leaderboard(results, "unseen").figures["fit"]
    keys = Document.parse((_SWEEPS / "families.yaml").read_text(encoding="utf-8"), "families.yaml").data
    held_out = [{"generate": one["generate"]} for one in keys["instances"] if one.get("held_out")]
    with _run("families", seed=seed, instances=held_out, strategies={"fit": keys["strategies"]["fit"]}) as results:
        own = leaderboard(results, "tuned").figures["fit"]
    ratios = [by_rule[name] / own[name] for name in by_rule.keys() & own.keys()]
    print(f"\nTTε by the rule ÷ by each one's own fit: {geometric_mean(ratios):.2f}×, on {len(ratios)} models")


def suite() -> None:
    listed = [{"path": str(file), "sense": sense, "optimum": best} for file, sense, best in common.suite().values()]
    with _run("families", instances=listed) as results:
        _show(results)


def bits() -> None:
    with _run("bits") as results:
        studies = tables.table(results, "strategies")
    print("The median p on fresh reads\n")
    print(studies.pivot_table("success_probability", "strategy", "group", "median", sort=False).round(2).to_string())
