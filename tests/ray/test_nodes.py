"""Several real Ray nodes on loopback."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import alf_ray
from alf_ray._tracking.mlflow.server import free_port
from tests.processes import COMMAND, ROOT, cli, finish, ray_cluster, start, wait_for_points, wait_until, write_sweep
from tests.support import assert_mlflow_level, assert_same_tables, records, run_here, sweep

pytestmark = pytest.mark.slow
GRID = {"grid": {"kind": "grid", "mu": [0.5, 1, 2, 4], "lambda": {"start": 0, "stop": 55, "step": 5}}}
SLOW = sweep(GRID, sampler={"reads": 16, "sweeps": 60_000}, fresh_reads=16)


def busy_workers(node):
    found = []
    for process in psutil.Process(node.all_processes["raylet"][0].process.pid).children(recursive=True):
        with suppress(psutil.Error):
            found += [process] * ("anneal_points" in " ".join(process.cmdline()))
    return found


def kill_a_worker(node):
    for worker in busy_workers(node):
        worker.kill()
        return True


def test_workers_nodes_and_the_head_come_and_go(tmp_path):
    run_here(SLOW, tmp_path / "unbroken")
    out = tmp_path / "out"
    with ray_cluster(cpus=0) as cluster:
        first = cluster.add_node(num_cpus=1)
        driver = start(
            "run", write_sweep(tmp_path / "s.yaml", SLOW), "--out", out, env={"RAY_ADDRESS": cluster.address}
        )
        wait_for_points(out, 2, driver)
        wait_until(lambda: kill_a_worker(first), driver)
        wait_for_points(out, len(records(out)) + 3, driver)
        cluster.remove_node(first, allow_graceful=False)
        done = len(records(out))
        cluster.add_node(num_cpus=1)  # the only CPU, so the points that follow are its work
        wait_for_points(out, done + 4, driver)
        cluster.head_node.kill_gcs_server()
        cluster.remove_node(next(iter(cluster.worker_nodes)), allow_graceful=False)
        err = finish(driver, code=1, timeout=90)[1]
    assert "head has not answered" in err and "alf-ray resume" in err
    assert len(records(out)) < 48 and alf_ray.export(out, "failures").empty
    cli("resume", out, "--workers", 1)
    assert_same_tables(out, tmp_path / "unbroken")
    assert_mlflow_level(out)


def test_token_authentication_job_submission_and_wrong_workers(tmp_path, monkeypatch):
    run_here(sweep(), tmp_path / "unbroken")
    path = write_sweep(tmp_path / "s.yaml", sweep())
    with ray_cluster(cpus=0, token=True, dashboard=True) as cluster:
        run = ["run", path, "--out", tmp_path / "out", "--address", cluster.address]
        assert "RAY_AUTH_TOKEN" in cli(*run, code=1, env={"RAY_AUTH_TOKEN": "wrong" * 8})[1]

        (tmp_path / "absent/alf_ray").mkdir(parents=True)
        (tmp_path / "absent/alf_ray/__init__.py").write_text("raise ModuleNotFoundError('No module named alf_ray')")
        with monkeypatch.context() as patch:
            patch.setenv("PYTHONPATH", str(tmp_path / "absent"))
            bare = cluster.add_node(num_cpus=1)
        err = cli(*run, code=1, cwd=tmp_path)[1]
        assert "cannot import alf_ray" in err and "on every node" in err
        cluster.remove_node(bare)

        cluster.add_node(num_cpus=1)
        other = shutil.copytree(ROOT / "alf_ray", tmp_path / "other/alf_ray")
        with (other / "_solver/optimum.py").open("a") as file:
            file.write("# changed\n")
        assert "a different alf_ray" in cli(*run, code=1, cwd=tmp_path, env={"PYTHONPATH": str(other.parent)})[1]
        assert not records(tmp_path / "out")

        submit = [Path(sys.executable).with_name("ray"), "job", "submit", "--address"]
        submit += [f"http://{cluster.head_node.webui_url}", "--", *COMMAND, *run[:4]]
        job = subprocess.run(submit, capture_output=True, text=True, timeout=240, cwd=tmp_path)
        assert job.returncode == 0 and "fresh TTε" in job.stdout, job.stdout + job.stderr
    assert_same_tables(tmp_path / "out", tmp_path / "unbroken")
    assert_mlflow_level(tmp_path / "out")


def test_workers_share_a_costly_point(tmp_path, cluster):
    keys = sweep({"grid": {"kind": "grid", "mu": 1}}, sampler={"reads": 128, "sweeps": 80_000}, fresh_reads=0)
    run_here(keys, tmp_path / "whole")
    cli("run", write_sweep(tmp_path / "s.yaml", keys), "--out", tmp_path / "shared", *cluster)
    assert_same_tables(tmp_path / "shared", tmp_path / "whole")


def test_unreachable_address(tmp_path):
    with pytest.raises(alf_ray.RunError, match="no Ray cluster answers at 127.0.0.1"):
        alf_ray.run(sweep(), tmp_path, address=f"127.0.0.1:{free_port(0)}")
    with pytest.raises(alf_ray.InputError, match="HOST:PORT"):
        alf_ray.resume(tmp_path, address="head")


def test_callers_ray_session_is_used_and_left_running(tmp_path, cluster):
    script = (
        "import sys, ray, alf_ray\nfrom tests.support import sweep\n"
        "ray.init(sys.argv[1])\nprint(len(alf_ray.run(sweep(), sys.argv[2])), ray.get(ray.put('alive')))"
    )
    out = subprocess.check_output([sys.executable, "-c", script, cluster[1], tmp_path], cwd=ROOT, env=os.environ)
    assert out.split()[-2:] == [b"6", b"alive"]


def test_a_sampler_that_crashes_its_worker_is_called_three_times(tmp_path, cluster):
    sampler = {"class": "tests.dimod_samplers.Crashing", "options": {"journal": str(tmp_path / "calls")}}
    path = write_sweep(tmp_path / "s.yaml", sweep({"grid": {"kind": "grid", "mu": 1}}, sampler=sampler))
    cli("run", path, "--out", tmp_path / "out", "--no-report", *cluster, code=1, env={"PYTHONPATH": str(ROOT)})
    assert (tmp_path / "calls").read_text() == "call\n" * 3
