"""Runs the named parts of the benchmarks, or all of them: python -m benchmarks [PART ...]"""

import os
import platform
import sys
from collections.abc import Callable
from functools import partial

os.environ["OMP_NUM_THREADS"] = "1"  # This must be set before NumPy and OpenJij load, for one core to mean one core.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

from benchmarks import (
    experiments,
    fitting,
    kernel,
    leaderboards,
    machines,
    many_constraints,
    pruning,
    rules,
    solving,
    solving_ablation,
    speed_up,
    throughput,
    writing,
)

PARTS: dict[str, Callable[[], None]] = {
    "kernel": kernel.main,
    "lean": many_constraints.speed,
    "memory": many_constraints.memory,
    "suite": fitting.suite,
    **{f"suite-{name}": partial(machines.suite, name) for name in machines.CONDITIONS},
    "sparse": machines.large_and_sparse,
    "quadratic-constraints": fitting.quadratic_constraints,
    "optima": fitting.optima,
    "seconds": fitting.seconds,
    "knapsacks": fitting.knapsacks,
    "generated": fitting.generated,
    "rule-knapsacks": rules.knapsacks,
    **{f"rule-{name}": partial(rules.family, name) for name in rules.FAMILIES},
    **{f"leaderboard-families-{seed}": partial(leaderboards.families, seed) for seed in (1, 2, 3)},
    "leaderboard-suite": leaderboards.suite,
    "bits": leaderboards.bits,
    "pruning-paper": pruning.on_paper_instances,
    "pruning-families": pruning.on_other_families,
    "large-grid": pruning.large_grid,
    "paper-cost": leaderboards.paper_cost,
    "solve-qplib": solving.qplib,
    "solve-suite": solving.suite,
    "solve-knapsacks": solving.knapsacks,
    "solve-ablation": solving_ablation.main,
    "peer-cp-sat": partial(solving.peer, solving.cp_sat),
    "peer-cp-sat-lns": partial(solving.peer, partial(solving.cp_sat, lns=True)),
    "peer-scip": partial(solving.peer, solving.scip),
    "grid": experiments.against_tune,
    **{
        f"share-{items}": partial(experiments.share_annealing, name)
        for items, name in experiments.PAPER_KNAPSACKS.items()
    },
    "instances": experiments.many_instances,
    "dry-run": experiments.dry_runs,
    "throughput": throughput.main,
    "writer": writing.main,
    "cpu-families": experiments.on_families,
    "scale": experiments.scale,
    "speed-up-check": speed_up.check,
    "speed-up-short": speed_up.short_reads,
    "speed-up-long": speed_up.long_reads,
}


def main(names: list[str]) -> None:
    for name in names:
        if name not in PARTS:
            sys.exit(f"unknown part {name}; choose from {', '.join(PARTS)}")
    if "ALF_RAY_DATA" not in os.environ:
        sys.exit("Set ALF_RAY_DATA to the folder of instances that docs/performance.md describes.")

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
