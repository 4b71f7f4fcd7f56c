"""Experiments on clusters of real Ray nodes, all on loopback."""

import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import alf_ray
from alf_ray._tracking.mlflow.server import free_port
from tests.processes import (
    COMMAND,
    ROOT,
    descendants,
    finish,
    ray_cluster,
    run_cli,
    start_cli,
    wait_for_points,
    wait_until,
    write_yaml,
)
from tests.support import assert_mlflow_matches_tables, assert_same_tables, record_lines, run_here, small_experiment

pytestmark = pytest.mark.slow

OWN_SESSION_SCRIPT = """
import sys
import ray
import alf_ray
from tests.support import small_experiment

address, folder = sys.argv[1:]
ray.init(address)
table = alf_ray.run(small_experiment(), folder)
print(len(table), ray.get(ray.put("alive")))
"""


def kill_a_busy_worker(node):
    """Kill one of the node's workers that has a task. Return whether there was one."""
    [raylet] = node.all_processes["raylet"]
    for process in descendants(raylet.process):
        with suppress(psutil.Error):
            if "stream_reports" in " ".join(process.cmdline()):  # Ray names a worker after its task.
                process.kill()
                return True
    return False


def test_workers_nodes_and_the_head_come_and_go(tmp_path):
    grid = {"kind": "grid", "mu": [0.5, 1, 2, 4], "lambda": {"start": 0, "stop": 55, "step": 5}}  # 48 points
    experiment = small_experiment({"grid": grid}, sampler={"reads": 16, "sweeps": 60_000}, fresh_reads=16)
    experiment_file = write_yaml(tmp_path / "s.yaml", experiment)
    run_here(experiment, tmp_path / "undisturbed")
    out = tmp_path / "out"

    with ray_cluster(cpus=0) as cluster:
        first_node = cluster.add_node(num_cpus=1)
        driver = start_cli("run", experiment_file, "--out", out, env={"RAY_ADDRESS": cluster.address})
        wait_for_points(out, 2, driver)

        wait_until(lambda: kill_a_busy_worker(first_node), driver)
        wait_for_points(out, len(record_lines(out)) + 3, driver)

        cluster.remove_node(first_node, allow_graceful=False)
        stored = len(record_lines(out))
        second_node = cluster.add_node(num_cpus=1)  # It has the only CPU, so the points that follow are its work.
        wait_for_points(out, stored + 4, driver)

        cluster.head_node.kill_gcs_server()
        cluster.remove_node(second_node, allow_graceful=False)
        message = finish(driver, code=1, timeout=90).stderr

    assert "head has not answered" in message
    assert "alf-ray resume" in message
    assert len(record_lines(out)) < 48
    assert alf_ray.export(out, "failures").empty

    run_cli("resume", out, "--workers", 1)
    assert_same_tables(out, tmp_path / "undisturbed")
    assert_mlflow_matches_tables(out)


def add_node_without_alf_ray(cluster, folder, monkeypatch):
    """Add a node on which a package in `folder` hides alf_ray, and fails to import."""
    (folder / "alf_ray").mkdir(parents=True)
    (folder / "alf_ray/__init__.py").write_text("raise ModuleNotFoundError('No module named alf_ray')")
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder))
        return cluster.add_node(num_cpus=1)


def copy_alf_ray_with_a_change(folder):
    package = shutil.copytree(ROOT / "alf_ray", folder / "alf_ray")
    with (package / "_solver/optimum.py").open("a") as file:
        file.write("# changed\n")
    return folder


def test_a_wrong_token_and_wrong_workers_are_refused_and_a_submitted_job_runs(tmp_path, monkeypatch):
    run_here(small_experiment(), tmp_path / "undisturbed")
    out = tmp_path / "out"
    run = ["run", write_yaml(tmp_path / "s.yaml", small_experiment()), "--out", out]

    with ray_cluster(cpus=0, token=True, dashboard=True) as cluster:
        run_on_cluster = [*run, "--address", cluster.address]
        message = run_cli(*run_on_cluster, code=1, env={"RAY_AUTH_TOKEN": "wrong" * 8}).stderr
        assert "RAY_AUTH_TOKEN" in message

        bare_node = add_node_without_alf_ray(cluster, tmp_path / "absent", monkeypatch)
        message = run_cli(*run_on_cluster, code=1, cwd=tmp_path).stderr
        assert "cannot import alf_ray" in message
        assert "on every node" in message
        cluster.remove_node(bare_node)

        cluster.add_node(num_cpus=1)
        changed_copy = copy_alf_ray_with_a_change(tmp_path / "other")
        message = run_cli(*run_on_cluster, code=1, cwd=tmp_path, env={"PYTHONPATH": str(changed_copy)}).stderr
        assert "a different alf_ray" in message
        assert record_lines(out) == []

        ray_command = Path(sys.executable).with_name("ray")
        submit = [ray_command, "job", "submit", "--address", f"http://{cluster.head_node.webui_url}"]
        job = subprocess.run([*submit, "--", *COMMAND, *run], capture_output=True, text=True, timeout=240, cwd=tmp_path)
        assert job.returncode == 0, job.stdout + job.stderr
        assert "fresh TTε" in job.stdout, job.stdout + job.stderr

    assert_same_tables(out, tmp_path / "undisturbed")
    assert_mlflow_matches_tables(out)


def test_workers_share_a_costly_point(tmp_path, cluster):
    experiment = small_experiment(
        {"grid": {"kind": "grid", "mu": 1}}, sampler={"reads": 128, "sweeps": 80_000}, fresh_reads=0
    )
    run_here(experiment, tmp_path / "in-one-piece")

    run_cli("run", write_yaml(tmp_path / "s.yaml", experiment), "--out", tmp_path / "shared", *cluster)

    assert_same_tables(tmp_path / "shared", tmp_path / "in-one-piece")


def test_an_unreachable_or_malformed_address_is_an_error(tmp_path):
    with pytest.raises(alf_ray.RunError, match="no Ray cluster answers at 127.0.0.1"):
        alf_ray.run(small_experiment(), tmp_path, address=f"127.0.0.1:{free_port(0)}")
    with pytest.raises(alf_ray.InputError, match="HOST:PORT"):
        alf_ray.resume(tmp_path, address="head")


def test_the_callers_ray_session_is_used_and_left_running(tmp_path, cluster):
    _, address = cluster
    command = [sys.executable, "-c", OWN_SESSION_SCRIPT, address, tmp_path]

    output = subprocess.check_output(command, cwd=ROOT, text=True)

    assert output.split()[-2:] == ["6", "alive"]


def test_a_sampler_that_crashes_its_worker_is_called_three_times(tmp_path, cluster):
    calls = tmp_path / "calls"
    sampler = {"class": "tests.dimod_samplers.Crashing", "options": {"journal": str(calls)}}
    experiment_file = write_yaml(
        tmp_path / "s.yaml", small_experiment({"grid": {"kind": "grid", "mu": 1}}, sampler=sampler)
    )

    run_cli(
        "run",
        experiment_file,
        "--out",
        tmp_path / "out",
        "--no-report",
        *cluster,
        code=1,
        env={"PYTHONPATH": str(ROOT)},
    )

    assert calls.read_text() == "call\n" * 3
