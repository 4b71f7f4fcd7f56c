"""Drivers, disks and servers that fail, as real processes on a real Ray."""

import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import optuna
import pytest

import alf_ray
from alf_ray._tracking.mlflow.server import free_port, serve
from tests.processes import COMMAND, ROOT, cli, finish, start, wait_for_points, wait_until, write_sweep
from tests.support import (
    EVERY_KIND,
    REPRODUCIBLE,
    assert_mlflow_level,
    assert_same_tables,
    records,
    run_here,
    sweep,
)

pytestmark = pytest.mark.slow
GRID = {"grid": {"kind": "grid", "mu": [0.5, 1, 2, 4], "lambda": {"start": 0, "stop": 45, "step": 5}}}
SLOW = sweep(GRID, sampler={"reads": 16, "sweeps": 60_000}, fresh_reads=16)  # long enough to interrupt


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    """The sweep file, and the folder of an unbroken run."""
    root = tmp_path_factory.mktemp("slow")
    run_here(SLOW, root / "unbroken")
    return write_sweep(root / "slow.yaml", SLOW), root / "unbroken"


def test_kills_at_random_moments(tmp_path, cluster):
    keys = sweep(EVERY_KIND, sampler={"reads": 16, "sweeps": 10_000}, fresh_reads=16)
    run_here(keys, tmp_path / "unbroken")
    out, total, chance = tmp_path / "out", len(records(tmp_path / "unbroken")), random.Random(4)
    command = ["run", write_sweep(tmp_path / "s.yaml", keys), "--out", out, *cluster]
    moments = [
        lambda: (out / "manifest.json").exists(),  # start-up
        lambda: len(records(out)) > 0.2 * total,
        lambda: len(records(out)) > 0.5 * total and (out / "views.json").exists(),  # MLflow is being written
        lambda: (out / "report.html").exists(),  # parent runs are being written
    ]
    for moment in moments:
        kept = [line for line in records(out) if line.endswith(b"\n")]
        driver = start(*command)
        wait_until(moment, driver)
        time.sleep(chance.uniform(0, 0.4))
        driver.kill()
        driver.communicate()
        assert records(out)[: len(kept)] == kept
    cli(*command, "--workers", 1)

    assert_same_tables(out, tmp_path / "unbroken", REPRODUCIBLE)
    points = alf_ray.export(out)
    assert sum(b'"fresh":false' in line for line in records(out)) == len(points)
    assert_mlflow_level(out)
    journal = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(out / "optuna.journal")))
    trials = {study.study_name.split("/")[2]: study.n_trials for study in optuna.get_all_study_summaries(journal)}
    assert trials == points.groupby("strategy").trial.nunique().to_dict()


def test_signals_second_driver_and_reading_meanwhile(tmp_path, cluster, slow):
    for number in (signal.SIGINT, signal.SIGTERM):
        driver = start("run", slow[0], "--out", tmp_path, "--workers", 1, *cluster)
        wait_for_points(tmp_path, len(records(tmp_path)) + 1, driver)
        with pytest.raises(alf_ray.InputError, match="in use"):
            alf_ray.resume(tmp_path)
        assert 0 < len(alf_ray.export(tmp_path)) <= alf_ray.status(tmp_path).points[0] < 40
        driver.send_signal(number)
        advice = finish(driver, 130, timeout=20)[1].splitlines()[-1]
    assert shlex.split(advice) == ["alf-ray", "resume", str(tmp_path), *cluster]
    cli(*shlex.split(advice)[1:])
    assert_same_tables(tmp_path, slow[1])
    assert_mlflow_level(tmp_path)


@pytest.mark.parametrize("local", [False, True])
def test_sigterm_after_the_annealing(tmp_path, cluster, local):
    where = [] if local else cluster
    driver = start("run", write_sweep(tmp_path / "s.yaml", sweep()), "--out", tmp_path / "out", *where)
    wait_until((tmp_path / "out/figures").exists, driver)
    driver.terminate()
    assert "alf-ray resume" in finish(driver, code=130)[1]


def test_failing_point_is_recorded_and_retried_and_calls_are_capped(tmp_path, cluster):
    flag, journal = tmp_path / "flag", tmp_path / "calls"
    sampler = {"kind": "dimod", "class": "tests.dimod_samplers.Troubled", "reads": 8, "max_concurrent": 1}
    sampler["options"] = {"flag": str(flag), "journal": str(journal)}
    keys = sweep({"grid": {"kind": "grid", "mu": [0, 1, 2], "lambda": [0, 5, 9]}}, sampler=sampler)
    flag.touch()
    # Ray lets workers import from the driver's working directory.
    run = ["run", write_sweep(tmp_path / "s.yaml", keys), "--out", tmp_path / "out", *cluster]
    err = cli(*run, code=1, cwd=ROOT, env={"PYTHONPATH": str(ROOT)})[1]
    assert "1 point failed" in err and "being calibrated" in err
    assert len(alf_ray.export(tmp_path / "out")) == 8 and len(alf_ray.export(tmp_path / "out", "failures")) == 1
    calls = sorted(tuple(map(float, line.split())) for line in journal.read_text().splitlines())
    assert all(calls[i][1] <= calls[i + 1][0] for i in range(7))
    flag.unlink()
    run_here(keys, tmp_path / "out", views=True)
    run_here(keys, tmp_path / "unbroken")
    assert_same_tables(tmp_path / "out", tmp_path / "unbroken")
    assert alf_ray.export(tmp_path / "out", "failures").empty
    assert_mlflow_level(tmp_path / "out")


def test_disk_full_then_freed(tmp_path, cluster, slow):
    disk = tmp_path / "disk"
    disk.mkdir()
    private, mount = private_mounts(disk), f"mount -t tmpfs -o size=32m none {disk}"
    run = shlex.join([*COMMAND, "run", str(slow[0]), "--out", f"{disk}/out", *cluster])
    script = f"""
        {mount}
        {run} 2> {tmp_path}/full.log & driver=$!
        until [ -s {disk}/out/points.jsonl ] || ! kill -0 $driver; do sleep 0.02; done
        cat /dev/zero > {disk}/filler
        wait $driver; echo $? > {tmp_path}/code
        rm {disk}/filler
        {run} && cp -r {disk}/out {tmp_path}/out
    """
    done = subprocess.run([*private, "bash", "-c", script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    log = (tmp_path / "full.log").read_text()
    assert (tmp_path / "code").read_text() == "1\n"
    assert "No space left" in log and "alf-ray resume" in log and "Traceback" not in log
    assert_same_tables(tmp_path / "out", slow[1])
    assert_mlflow_level(tmp_path / "out")


def test_mlflow_server_down_at_the_start_or_midway(tmp_path, cluster, slow):
    from alf_ray._tracking.mlflow.database import empty_database

    port, out = free_port(0), tmp_path / "out"
    uri = f"http://127.0.0.1:{port}"
    profile = write_sweep(tmp_path / "p.yaml", {"mlflow": {"tracking_uri": uri}})
    database = tmp_path / "server.db"
    database.write_bytes(empty_database())
    few = ["--set", "strategies.grid.mu=0.5"]
    err = cli("run", slow[0], "--out", out, "--conf", profile, *few, *cluster)[1]
    assert err.count("Warning: MLflow") == 1 and "alf-ray sync" in err

    with serve(tmp_path, f"sqlite:///{database}", port):
        driver = start("run", slow[0], "--out", out, "--conf", profile, "--workers", 1, *cluster)
        wait_until((out / "views.json").exists, driver)
        time.sleep(0.3)
    assert finish(driver)[1].count("Warning: MLflow") == 1
    assert_same_tables(out, slow[1])
    with serve(tmp_path, f"sqlite:///{database}", port):
        cli("sync", out)
        assert_mlflow_level(out, uri)
    assert not (out / "mlflow.db").exists()


@contextmanager
def ray_without(hidden):
    """A one-core Ray in a mount namespace of its own, where an empty disk that cannot be written covers `hidden`."""
    script = (
        "from tests.processes import *\nwith ray_cluster(cpus=1) as c: print(c.address, flush=True); sys.stdin.read()"
    )
    command = f"mount -t tmpfs -o ro none {hidden} && exec {shlex.join([sys.executable, '-c', script])}"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*private_mounts(hidden), "sh", "-c", command], cwd=ROOT, **pipes) as ray:
        yield ray.stdout.readline().strip()


def private_mounts(folder):
    private = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    mount = ["mount", "-t", "tmpfs", "none", folder]
    if not shutil.which("unshare") or subprocess.run([*private, *mount], capture_output=True).returncode:
        pytest.skip("a disk cannot be mounted here")
    return private


@pytest.fixture
def postgres():
    """A private server: its port, its password, and a function that restarts it."""
    import tempfile

    pytest.importorskip("psycopg")
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    if not found:
        pytest.skip("PostgreSQL's server is not installed (Debian: apt-get install postgresql)")
    port, password, user = free_port(0), "s3cret/p@ss", "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as root:
        os.chmod(root, 0o777)
        Path(root, "password").write_text(password)

        def call(program, *arguments):
            command = [found[-1] / program, "-D", f"{root}/data", *arguments]
            subprocess.run(command, user=user, cwd=root, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "-U", "alf", "-A", "scram-sha-256", "--pwfile", "password", "--no-sync", "-E", "UTF8")
        call("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {root}")
        try:
            yield port, password, lambda: call("pg_ctl", "restart", "-l", "log", "-m", "immediate")
        finally:
            call("pg_ctl", "stop", "-m", "immediate")


def test_cluster_profile_as_a_whole(tmp_path, slow, postgres):
    """PostgreSQL, which is restarted midway, an MLflow server, and a Ray whose processes cannot see the folder."""
    import psycopg

    from alf_ray._tracking.mlflow.database import empty_database

    (port, password, restart), out, tracking = postgres, tmp_path / "driver/out", free_port(0)
    out.parent.mkdir()
    (tmp_path / "server.db").write_bytes(empty_database())
    uri = f"http://127.0.0.1:{tracking}"
    places = {"PGUSER": "alf", "PGPASSWORD": password, "PGHOST": "127.0.0.1", "PGPORT": str(port)}
    places |= {"PGDATABASE": "postgres", "MLFLOW_TRACKING_URI": uri, "RAY_AUTH_MODE": "disabled"}

    def trials():
        with psycopg.connect(host="127.0.0.1", port=port, user="alf", password=password, dbname="postgres") as link:
            if link.execute("SELECT to_regclass('trials')").fetchone()[0] is None:
                return 0
            return link.execute("SELECT count(*) FROM trials").fetchone()[0]

    with serve(tmp_path, f"sqlite:///{tmp_path}/server.db", tracking), ray_without(out.parent) as address:
        run = ["run", slow[0], "--out", out, "--conf", ROOT / "conf/cluster.yaml"]
        driver = start(*run, env=places | {"RAY_ADDRESS": address})
        wait_until(trials, driver)
        restart()
        printed = "".join(finish(driver))
        assert_mlflow_level(out, uri)
    assert trials() == 40 and "Warning" not in printed
    assert_same_tables(out, slow[1])
    assert not (out / "mlflow.db").exists() and not (out / "optuna.journal").exists()
    assert "s3cret" not in printed
    assert not [path for path in out.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()]
