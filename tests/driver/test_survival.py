"""Drivers, disks and servers that fail, as real processes on a real Ray."""

import itertools
import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import optuna
import pytest

import alf_ray
from alf_ray._tracking.mlflow.server import free_port, serve
from tests.processes import COMMAND, ROOT, finish, run_cli, start_cli, wait_for_points, wait_until, write_yaml
from tests.support import (
    EVERY_KIND,
    REPRODUCIBLE,
    assert_mlflow_matches_tables,
    assert_same_tables,
    record_lines,
    run_here,
    small_experiment,
)

pytestmark = pytest.mark.slow

INTERRUPTED = 130  # the exit code
SLOW_POINTS = 40
SLOW_GRID = {"kind": "grid", "mu": [0.5, 1, 2, 4], "lambda": {"start": 0, "stop": 45, "step": 5}}
SERVE_RAY_UNTIL_STDIN_CLOSES = """
import sys
from tests.processes import ray_cluster

with ray_cluster(cpus=1) as cluster:
    print(cluster.address, flush=True)
    sys.stdin.read()
"""


class SlowExperiment(NamedTuple):
    """An experiment that takes long enough to be interrupted."""

    file: Path
    unbroken: Path  # the output folder of a run that nothing disturbed


class Call(NamedTuple):
    """When a call of the sampler began and ended."""

    began: float
    ended: float


class Postgres:
    """A private PostgreSQL server on loopback, with its files in one folder."""

    password = "s3cret/p@ss"

    def __init__(self, programs, root):
        self.port = free_port(0)
        self._programs = programs
        self._root = root

    def start(self):
        os.chmod(self._root, 0o777)
        Path(self._root, "password").write_text(self.password)
        self._call("initdb", "-U", "alf", "-A", "scram-sha-256", "--pwfile", "password", "--no-sync", "-E", "UTF8")
        self._call("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {self.port} -k {self._root}")

    def restart(self):
        self._call("pg_ctl", "restart", "-l", "log", "-m", "immediate")

    def stop(self):
        self._call("pg_ctl", "stop", "-m", "immediate")

    def environment(self):
        """Return the variables by which conf/cluster.yaml finds this server."""
        return {
            "PGUSER": "alf",
            "PGPASSWORD": self.password,
            "PGHOST": "127.0.0.1",
            "PGPORT": str(self.port),
            "PGDATABASE": "postgres",
        }

    def trial_count(self):
        """Return the number of Optuna's trials, which is 0 until it has made its tables."""
        import psycopg

        login = {"user": "alf", "password": self.password, "dbname": "postgres"}
        with psycopg.connect(host="127.0.0.1", port=self.port, **login) as connection:
            [table] = connection.execute("SELECT to_regclass('trials')").fetchone()
            if table is None:
                return 0
            [count] = connection.execute("SELECT count(*) FROM trials").fetchone()
            return count

    def _call(self, program, *arguments):
        user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
        command = [self._programs / program, "-D", f"{self._root}/data", *arguments]
        subprocess.run(command, user=user, cwd=self._root, check=True, stdout=subprocess.DEVNULL)


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    root = tmp_path_factory.mktemp("slow")
    experiment = small_experiment({"grid": SLOW_GRID}, sampler={"reads": 16, "sweeps": 60_000}, fresh_reads=16)
    run_here(experiment, root / "unbroken")
    return SlowExperiment(file=write_yaml(root / "slow.yaml", experiment), unbroken=root / "unbroken")


@pytest.fixture
def postgres():
    pytest.importorskip("psycopg")
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    if not installed:
        pytest.skip("PostgreSQL's server is not installed (Debian: apt-get install postgresql)")
    with tempfile.TemporaryDirectory() as root:
        server = Postgres(programs=installed[-1], root=root)
        server.start()
        try:
            yield server
        finally:
            server.stop()


def new_mlflow_database(folder):
    """Write an empty database for an MLflow server, and return its URI."""
    from alf_ray._tracking.mlflow.database import empty_database

    path = folder / "server.db"
    path.write_bytes(empty_database())
    return f"sqlite:///{path}"


def in_private_mounts(folder):
    """Return the start of a command that runs with mounts of its own. Skip the test if `folder` cannot have one."""
    unshare = ["unshare", "--mount"]
    if os.geteuid() != 0:
        unshare.append("--map-root-user")
    trial_mount = [*unshare, "mount", "-t", "tmpfs", "none", folder]
    if not shutil.which("unshare") or subprocess.run(trial_mount, capture_output=True).returncode != 0:
        pytest.skip("a disk cannot be mounted here")
    return unshare


@contextmanager
def ray_that_cannot_see(folder):
    """Start a one-core Ray, for which an empty disk that cannot be written covers the folder. Yield its address."""
    serve_ray = shlex.join([sys.executable, "-c", SERVE_RAY_UNTIL_STDIN_CLOSES])
    script = f"mount -t tmpfs -o ro none {folder} && exec {serve_ray}"
    command = [*in_private_mounts(folder), "sh", "-c", script]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield process.stdout.readline().strip()


def optuna_trial_counts(folder):
    """Return the number of trials in the folder's Optuna journal, by strategy."""
    backend = optuna.storages.journal.JournalFileBackend(str(folder / "optuna.journal"))
    counts = {}
    for study in optuna.get_all_study_summaries(optuna.storages.JournalStorage(backend)):
        strategy = study.study_name.split("/")[2]
        counts[strategy] = study.n_trials
    return counts


def test_halving_gives_one_table_with_one_worker_with_two_and_after_a_kill(tmp_path, cluster):
    strategies = {"grid": SLOW_GRID | {"pruner": "halving"}, "tpe": EVERY_KIND["tpe"] | {"pruner": "halving"}}
    experiment = small_experiment(strategies, sampler={"reads": 50, "sweeps": 30_000}, fresh_reads=16)
    command = ["run", write_yaml(tmp_path / "s.yaml", experiment), "--no-report", *cluster, "--out"]
    run_cli(*command, tmp_path / "one", "--workers", 1)
    run_cli(*command, tmp_path / "two", "--workers", 2)
    total = len(record_lines(tmp_path / "one"))

    process = start_cli(*command, tmp_path / "killed")
    wait_for_points(tmp_path / "killed", total // 3, process)
    process.kill()
    process.communicate()
    assert len(record_lines(tmp_path / "killed")) < total
    run_cli(*command, tmp_path / "killed")

    assert_same_tables(tmp_path / "two", tmp_path / "one")
    assert_same_tables(tmp_path / "killed", tmp_path / "one")
    assert_mlflow_matches_tables(tmp_path / "killed")


def test_a_driver_that_is_killed_at_each_stage_ends_as_an_unbroken_one(tmp_path, cluster):
    experiment = small_experiment(EVERY_KIND, sampler={"reads": 16, "sweeps": 10_000}, fresh_reads=16)
    unbroken = tmp_path / "unbroken"
    out = tmp_path / "out"
    run_here(experiment, unbroken)
    total = len(record_lines(unbroken))
    command = ["run", write_yaml(tmp_path / "s.yaml", experiment), "--out", out, *cluster]
    stages = [
        lambda: (out / "manifest.json").exists(),  # start-up
        lambda: len(record_lines(out)) > 0.2 * total,
        lambda: len(record_lines(out)) > 0.5 * total and (out / "views.json").exists(),  # MLflow is being written
        lambda: (out / "report.html").exists(),  # parent runs are being written
    ]
    delays = random.Random(4)
    for has_reached_stage in stages:
        whole_records = [line for line in record_lines(out) if line.endswith(b"\n")]
        driver = start_cli(*command)
        wait_until(has_reached_stage, driver)
        time.sleep(delays.uniform(0, 0.4))
        driver.kill()
        driver.communicate()
        assert record_lines(out)[: len(whole_records)] == whole_records
    run_cli(*command, "--workers", 1)

    assert_same_tables(out, unbroken, REPRODUCIBLE)
    points = alf_ray.export(out)
    search_records = [line for line in record_lines(out) if b'"fresh":false' in line]
    assert len(search_records) == len(points)  # so no point was measured twice
    assert_mlflow_matches_tables(out)
    assert optuna_trial_counts(out) == points.groupby("strategy").trial.nunique().to_dict()


def test_a_running_experiment_can_be_read_and_signalled_but_not_driven_twice(tmp_path, cluster, slow):
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        driver = start_cli("run", slow.file, "--out", tmp_path, "--workers", 1, *cluster)
        wait_for_points(tmp_path, len(record_lines(tmp_path)) + 1, driver)
        with pytest.raises(alf_ray.InputError, match="in use"):
            alf_ray.resume(tmp_path)
        exported_points = len(alf_ray.export(tmp_path))
        counted_points = alf_ray.status(tmp_path).points[0]
        assert 0 < exported_points <= counted_points < SLOW_POINTS
        driver.send_signal(signal_number)
        _, err = finish(driver, code=INTERRUPTED, timeout=20)

    advised_command = shlex.split(err.splitlines()[-1])
    assert advised_command == ["alf-ray", "resume", str(tmp_path), *cluster]
    run_cli(*advised_command[1:])
    assert_same_tables(tmp_path, slow.unbroken)
    assert_mlflow_matches_tables(tmp_path)


@pytest.mark.parametrize("starts_own_ray", [False, True])
def test_sigterm_after_the_annealing_says_how_to_resume(tmp_path, cluster, starts_own_ray):
    address = [] if starts_own_ray else cluster
    driver = start_cli("run", write_yaml(tmp_path / "s.yaml", small_experiment()), "--out", tmp_path / "out", *address)
    wait_until((tmp_path / "out/figures").exists, driver)
    driver.terminate()
    _, err = finish(driver, code=INTERRUPTED)
    assert "alf-ray resume" in err


def test_failing_point_is_recorded_and_retried_and_calls_are_capped(tmp_path, cluster):
    out = tmp_path / "out"
    trouble_flag = tmp_path / "flag"  # while it exists, the sampler fails at μ = λ = 0
    journal = tmp_path / "calls"
    sampler = {
        "kind": "dimod",
        "class": "tests.dimod_samplers.Troubled",
        "reads": 8,
        "max_concurrent": 1,
        "options": {"flag": str(trouble_flag), "journal": str(journal)},
    }
    experiment = small_experiment({"grid": {"kind": "grid", "mu": [0, 1, 2], "lambda": [0, 5, 9]}}, sampler=sampler)
    file = write_yaml(tmp_path / "s.yaml", experiment)

    trouble_flag.touch()
    # Ray lets workers import from the driver's working directory.
    _, err = run_cli("run", file, "--out", out, *cluster, code=1, cwd=ROOT, env={"PYTHONPATH": str(ROOT)})
    assert "1 point failed" in err
    assert "being calibrated" in err
    assert len(alf_ray.export(out)) == 8
    assert len(alf_ray.export(out, "failures")) == 1
    calls = sorted(Call._make(map(float, line.split())) for line in journal.read_text().splitlines())
    assert len(calls) >= 8
    for earlier, later in itertools.pairwise(calls):
        assert earlier.ended <= later.began

    trouble_flag.unlink()
    run_here(experiment, out, views=True)
    run_here(experiment, tmp_path / "unbroken")
    assert_same_tables(out, tmp_path / "unbroken")
    assert alf_ray.export(out, "failures").empty
    assert_mlflow_matches_tables(out)


def test_a_run_on_a_full_disk_fails_cleanly_and_resumes_once_it_is_freed(tmp_path, cluster, slow):
    disk = tmp_path / "disk"
    disk.mkdir()
    run = shlex.join([*COMMAND, "run", str(slow.file), "--out", f"{disk}/out", *cluster])
    script = f"""
        mount -t tmpfs -o size=32m none {disk}
        {run} 2> {tmp_path}/full.log & driver=$!
        until [ -s {disk}/out/points.jsonl ] || ! kill -0 $driver; do sleep 0.02; done
        cat /dev/zero > {disk}/filler
        wait $driver; echo $? > {tmp_path}/code
        rm {disk}/filler
        {run} && cp -r {disk}/out {tmp_path}/out
    """
    shell = subprocess.run(
        [*in_private_mounts(disk), "bash", "-c", script], capture_output=True, text=True, timeout=300
    )
    assert shell.returncode == 0, shell.stderr

    log = (tmp_path / "full.log").read_text()
    assert (tmp_path / "code").read_text() == "1\n"
    assert "No space left" in log
    assert "alf-ray resume" in log
    assert "Traceback" not in log
    assert_same_tables(tmp_path / "out", slow.unbroken)
    assert_mlflow_matches_tables(tmp_path / "out")


def test_an_mlflow_server_that_is_down_costs_one_warning_and_sync_catches_up(tmp_path, cluster, slow):
    out = tmp_path / "out"
    port = free_port(0)
    tracking_uri = f"http://127.0.0.1:{port}"
    database = new_mlflow_database(tmp_path)
    conf = write_yaml(tmp_path / "p.yaml", {"mlflow": {"tracking_uri": tracking_uri}})
    run = ["run", slow.file, "--out", out, "--conf", conf, *cluster]

    # It is down from the start, for a part of the grid.
    _, err = run_cli(*run, "--set", "strategies.grid.mu=0.5")
    assert err.count("Warning: MLflow") == 1
    assert "alf-ray sync" in err

    # It goes down midway through the rest.
    with serve(tmp_path, database, port):
        driver = start_cli(*run, "--workers", 1)
        wait_until((out / "views.json").exists, driver)
        time.sleep(0.3)
    _, err = finish(driver)
    assert err.count("Warning: MLflow") == 1
    assert_same_tables(out, slow.unbroken)

    with serve(tmp_path, database, port):
        run_cli("sync", out)
        assert_mlflow_matches_tables(out, tracking_uri)
    assert not (out / "mlflow.db").exists()


def test_the_cluster_configuration_as_a_whole(tmp_path, slow, postgres):
    """It has PostgreSQL, which is restarted midway, an MLflow server, and a Ray that cannot see the output folder."""
    out = tmp_path / "driver/out"
    out.parent.mkdir()
    mlflow_port = free_port(0)
    tracking_uri = f"http://127.0.0.1:{mlflow_port}"

    with serve(tmp_path, new_mlflow_database(tmp_path), mlflow_port), ray_that_cannot_see(out.parent) as ray_address:
        environment = postgres.environment()
        environment |= {"MLFLOW_TRACKING_URI": tracking_uri, "RAY_ADDRESS": ray_address, "RAY_AUTH_MODE": "disabled"}
        driver = start_cli("run", slow.file, "--out", out, "--conf", ROOT / "conf/cluster.yaml", env=environment)
        wait_until(postgres.trial_count, driver)
        postgres.restart()
        printed = "".join(finish(driver))
        assert_mlflow_matches_tables(out, tracking_uri)

    assert postgres.trial_count() == SLOW_POINTS
    assert "Warning" not in printed
    assert_same_tables(out, slow.unbroken)
    assert not (out / "mlflow.db").exists()
    assert not (out / "optuna.journal").exists()
    assert "s3cret" not in printed
    for path in out.rglob("*"):
        if path.is_file():
            assert b"s3cret" not in path.read_bytes(), path
