"""The files in conf/, each against its schema or linter, and the Slurm script's body for real."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml

from alf_ray._tracking.mlflow.server import free_port
from tests.processes import ROOT, finish, wait_for_points, write_sweep
from tests.support import assert_same_tables, run_here, sweep

CONF, BIN = ROOT / "conf", Path(sys.executable).parent


@pytest.mark.parametrize(("linter", "file"), [("hadolint", "Dockerfile"), ("shellcheck", "slurm.sh")])
def test_linter_is_content(linter, file):
    if not (BIN / linter).exists():
        pytest.skip(f"{linter} is not installed")
    done = subprocess.run([BIN / linter, CONF / file], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_files_name_the_pinned_ray():
    [pinned] = re.findall(r"^ray==(.*)", (ROOT / "constraints.txt").read_text(), re.M)
    for name in ("Dockerfile", "kuberay-job.yaml", "ray-cluster.yaml"):
        assert re.findall(r'(?:/ray:|rayVersion: ")([\d.]+)', (CONF / name).read_text()) == [pinned]


def test_launcher_file_meets_rays_schema():
    from ray.autoscaler._private.util import validate_config

    # The launcher fills this key in before it checks a file.
    config = {"cluster_synced_files": []} | yaml.safe_load((CONF / "ray-cluster.yaml").read_text())
    validate_config(config)
    with pytest.raises(Exception, match="wrokers"):
        validate_config(config | {"max_wrokers": 1})


def test_kuberay_pods_meet_kubernetes_schema():
    kubernetes = pytest.importorskip("kubernetes_validate")
    cluster = yaml.safe_load((CONF / "kuberay-job.yaml").read_text())["spec"]["rayClusterSpec"]
    for group in [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]:
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}} | group["template"]
        kubernetes.validate(pod, "1.34", strict=True)
    with pytest.raises(kubernetes.ValidationError):
        kubernetes.validate(pod | {"spec": pod["spec"] | {"volumse": []}}, "1.34", strict=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of what Ray's command line imports
def test_slurm_script_stops_on_a_signal_and_goes_on(tmp_path):
    """There is no Slurm here: a stand-in for srun notes its arguments, and the first node does the work."""
    from ray.scripts.scripts import start

    grid = {"kind": "grid", "mu": [0.5, 1, 2], "lambda": {"start": 0, "stop": 45, "step": 5}}
    keys, out = sweep({"grid": grid}, sampler={"reads": 16, "sweeps": 40_000}, fresh_reads=16), tmp_path / "out"
    (tmp_path / "srun").write_text(f'#!/bin/sh\necho "$@" > {tmp_path}/asked\nexec sleep 1000\n')
    (tmp_path / "srun").chmod(0o755)
    job = {"SLURM_JOB_NUM_NODES": "3", "SLURM_CPUS_ON_NODE": "2", "SLURMD_NODENAME": "n1", "HEAD_IP": "127.0.0.1"}
    job |= {"PATH": f"{tmp_path}:{BIN}:{os.environ['PATH']}", "HEAD_PORT": str(free_port(0))}
    command = [CONF / "slurm.sh", write_sweep(tmp_path / "s.yaml", keys), "--out", out, "--no-report"]

    def submit():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, env=os.environ | job, **pipes)

    wait_for_points(out, 1, script := submit())
    family = psutil.Process(script.pid).children(recursive=True)
    script.terminate()
    assert "alf-ray resume" in finish(script, 130)[1]
    assert not [p for p in psutil.wait_procs(family, timeout=20)[1] if p.status() != psutil.STATUS_ZOMBIE]
    assert "fresh TTε" in finish(submit())[0]
    run_here(keys, tmp_path / "unbroken")
    assert_same_tables(out, tmp_path / "unbroken")

    step, _, worker = (tmp_path / "asked").read_text().partition(" ray start ")
    assert "--nodes 2 --ntasks 2" in step and "--exclude n1" in step
    assert start.make_context("start", shlex.split(worker)).params["address"] == f"127.0.0.1:{job['HEAD_PORT']}"
