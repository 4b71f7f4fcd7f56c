"""Kills the driver at random moments, many times over: python -m tests.kill_soak [KILLS]

Each experiment is killed up to twelve times. It must then equal an unbroken one, in its tables and in MLflow.
Every fourth experiment starts its own Ray, so that Ray's start-up is hit too.
"""

import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import tests.conftest  # noqa: F401  (keeps Ray on loopback)
from tests.processes import finish, ray_cluster, run_cli, start_cli, write_yaml
from tests.support import (
    EVERY_KIND,
    REPRODUCIBLE,
    assert_mlflow_matches_tables,
    assert_same_tables,
    record_lines,
    small_experiment,
)

STRATEGIES = {label: EVERY_KIND[label] for label in REPRODUCIBLE}
EXPERIMENT = small_experiment(STRATEGIES, sampler={"reads": 16, "sweeps": 30_000}, fresh_reads=16)
UNBROKEN_SECONDS = 12  # about the length of an unbroken run
KILLS_PER_EXPERIMENT = 12
DEFAULT_KILLS = 100


def main(kills, root, cluster_address):
    file = write_yaml(root / "s.yaml", EXPERIMENT)
    unbroken = root / "unbroken"
    run_cli("run", file, "--out", unbroken, "--address", cluster_address)
    record_count = len(record_lines(unbroken))

    chance = random.Random(1)
    kills_by_stage = Counter()
    experiment_count = 0
    while kills_by_stage.total() < kills:
        experiment_count += 1
        out = root / str(experiment_count)
        address = "local" if experiment_count % 4 == 0 else cluster_address
        most_kills = min(KILLS_PER_EXPERIMENT, kills - kills_by_stage.total())
        arguments = ["run", file, "--out", out, "--address", address]
        kills_by_stage += run_through_kills(arguments, out, record_count, most_kills, chance)

        assert len(record_lines(out)) == record_count
        assert_same_tables(out, unbroken)
        assert_mlflow_matches_tables(out)
        summary = f"{kills_by_stage.total()} kills over {experiment_count} experiments, each as an unbroken run"
        print(f"{summary}: {dict(kills_by_stage)}", flush=True)


def run_through_kills(arguments, out, record_count, most_kills, chance):
    """Run the command again and again, until it ends before it is killed. Return the kills by the stage they hit."""
    kills_by_stage = Counter()
    for _ in range(most_kills):
        records_before = [line for line in record_lines(out) if line.endswith(b"\n")]
        if ends_within(arguments, seconds=chance.uniform(0, UNBROKEN_SECONDS)):
            return kills_by_stage

        records_after = record_lines(out)
        assert records_after[: len(records_before)] == records_before
        if len(records_after) == record_count:
            kills_by_stage["after the last point"] += 1
        elif len(records_after) > len(records_before):
            kills_by_stage["annealing"] += 1
        else:
            kills_by_stage["start-up"] += 1
    run_cli(*arguments)
    return kills_by_stage


def ends_within(arguments, seconds):
    """Return whether the command ends in this time. If it does, it must succeed. If not, it is killed."""
    driver = start_cli(*arguments)
    try:
        driver.wait(seconds)
    except subprocess.TimeoutExpired:
        driver.kill()
        driver.communicate()
        return False
    finish(driver)
    return True


if __name__ == "__main__":
    kill_count = int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_KILLS
    with tempfile.TemporaryDirectory() as folder, ray_cluster(cpus=2) as cluster:
        main(kill_count, Path(folder), cluster.address)
