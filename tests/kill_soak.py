"""Kill the driver at random moments, many times: python -m tests.kill_soak [KILLS]

Each sweep is killed up to twelve times, and must then equal an unbroken one, in its tables and in MLflow.
Every fourth sweep starts its own Ray, so that Ray's start-up is hit too.
"""

import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import tests.conftest  # noqa: F401  (keeps Ray on loopback)
from tests.processes import cli, finish, ray_cluster, start, write_sweep
from tests.support import EVERY_KIND, REPRODUCIBLE, assert_mlflow_level, assert_same_tables, records, sweep

KEYS = sweep({name: EVERY_KIND[name] for name in REPRODUCIBLE}, sampler={"reads": 16, "sweeps": 30_000}, fresh_reads=16)
WINDOW_SECONDS = 12  # about the length of an unbroken run


def main(kills, root, address):
    path, chance, stages, sweeps = write_sweep(root / "s.yaml", KEYS), random.Random(1), Counter(), 0
    cli("run", path, "--out", root / "unbroken", "--address", address)
    total = len(records(root / "unbroken"))
    while stages.total() < kills:
        sweeps += 1
        out, own_ray = root / str(sweeps), sweeps % 4 == 0
        quota = min(kills, stages.total() + 12)
        while True:
            kept = [line for line in records(out) if line.endswith(b"\n")]
            driver = start("run", path, "--out", out, "--address", "local" if own_ray else address)
            try:
                driver.wait(chance.uniform(0, WINDOW_SECONDS) if stages.total() < quota else None)
            except subprocess.TimeoutExpired:
                driver.kill()
                driver.communicate()
            else:
                finish(driver)
                break
            assert records(out)[: len(kept)] == kept
            done = len(records(out))
            stages["after the last point" if done == total else "annealing" if done > len(kept) else "start-up"] += 1
        assert len(records(out)) == total
        assert_same_tables(out, root / "unbroken")
        assert_mlflow_level(out)
        print(f"{stages.total()} kills over {sweeps} sweeps, each as an unbroken run: {dict(stages)}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ray_cluster(cpus=2) as cluster:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 100, Path(folder), cluster.address)
