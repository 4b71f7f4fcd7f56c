"""Runs the shipped comparisons: families.yaml on its own models and on the public suite, and bits.yaml."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from alf_ray._analysis import tables
from alf_ray._analysis.comparison import headline, standings_table
from alf_ray._analysis.leaderboard import leaderboard, leaderboards
from alf_ray._analysis.results import Results
from alf_ray._config.document import Document
from alf_ray._driver.experiment_file import run_experiment
from alf_ray._driver.options import RunOptions
from benchmarks import common

_FAMILIES = common.SHIPPED_EXPERIMENTS / "families.yaml"
_BITS = common.SHIPPED_EXPERIMENTS / "bits.yaml"


@contextmanager
def _results_of(file: Path, **overrides: Any) -> Iterator[Results]:
    """Run an experiment file with these keys replaced. Its output folder lasts until the block ends."""
    with tempfile.TemporaryDirectory() as folder:
        yield run_experiment(file, folder, overrides, RunOptions(progress=False, views=False))


def _print_leaderboards(results: Results) -> None:
    for board in leaderboards(results):
        print(f"\n{headline(results, board)}\n")
        for cells in standings_table(board):
            common.print_row(*cells)


def _print_leads_in_order_run(results: Results) -> None:
    """Print each strategy's cost of a first success ÷ that of `fit`, with the trials in the order in which they ran."""
    studies = tables.make_table(results, "strategies")
    costs = studies.pivot_table(values="first_success_sweeps", index="instance", columns="strategy").astype(float)
    print("\nTo a first success ÷ fit, with short reads first\n")
    for label in costs:
        common.print_row(label, f"{geometric_mean((costs[label] / costs['fit']).dropna()):.1f}×")


def families(seed: int) -> None:
    """Rank all strategies on generated families. Then fit each held-out model by itself, to see what the rule loses."""
    with _results_of(_FAMILIES, seed=seed) as results:
        _print_leaderboards(results)
        _print_leads_in_order_run(results)
        tte_by_rule = leaderboard(results, "unseen").figures["fit"]

    experiment = Document.parse(_FAMILIES.read_text(encoding="utf-8"), _FAMILIES.name).data
    held_out = [{"generate": entry["generate"]} for entry in experiment["instances"] if entry.get("held_out")]
    only_fit = {"fit": experiment["strategies"]["fit"]}
    with _results_of(_FAMILIES, seed=seed, instances=held_out, strategies=only_fit) as results:
        tte_by_own_fit = leaderboard(results, "tuned").figures["fit"]

    ratios = [tte_by_rule[name] / tte_by_own_fit[name] for name in tte_by_rule if name in tte_by_own_fit]
    print(f"\nTTε by the rule ÷ by each one's own fit: {geometric_mean(ratios):.2f}×, on {len(ratios)} models")


def paper_cost() -> None:
    """Rank the grid, the pruned grid, the ALM and TPE over its starts, and show each on each instance."""
    with _results_of(common.SHIPPED_EXPERIMENTS / "paper-cost.yaml") as results:
        _print_leaderboards(results)
        studies = tables.make_table(results, "strategies")
    columns = ["cost_sweeps", "tte_sweeps", "success_probability", "mu", "lambda", "mu0", "alpha", "lambda0"]
    print("\nMedians over the repeats\n")
    print(studies.groupby(["instance", "strategy"], sort=False)[columns].median().round(2).to_string())


def suite() -> None:
    """Rank all strategies on the public suite."""
    instances = [
        {"path": str(model.file), "sense": model.sense, "optimum": model.best_known}
        for model in common.suite().values()
    ]
    with _results_of(_FAMILIES, instances=instances) as results:
        _print_leaderboards(results)


def bits() -> None:
    """Show how success depends on the bits of a machine's couplings."""
    with _results_of(_BITS) as results:
        studies = tables.make_table(results, "strategies")
    medians = studies.pivot_table(
        values="success_probability", index="strategy", columns="group", aggfunc="median", sort=False
    )
    print("The median p on fresh reads\n")
    print(medians.round(2).to_string())
