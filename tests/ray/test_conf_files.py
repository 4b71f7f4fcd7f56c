"""The files in conf/. Each is checked against its schema or linter, and the Slurm script is really run."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from alf_ray._tracking.mlflow.server import free_port
from tests.processes import CAPTURED, ROOT, descendants, finish, survivors, wait_for_points, write_yaml
from tests.support import assert_same_tables, run_here, small_experiment

CONF = ROOT / "conf"
BIN = Path(sys.executable).parent


@pytest.mark.parametrize(("linter", "file"), [("hadolint", "Dockerfile"), ("shellcheck", "slurm.sh")])
def test_the_linter_finds_nothing(linter, file):
    if not (BIN / linter).exists():
        pytest.skip(f"{linter} is not installed")
    result = subprocess.run([BIN / linter, CONF / file], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_the_files_name_the_pinned_ray():
    [pinned_version] = re.findall(r"^ray==(.*)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    for name in ("Dockerfile", "kuberay-job.yaml", "ray-cluster.yaml"):
        versions = re.findall(r'(?:/ray:|rayVersion: ")([\d.]+)', (CONF / name).read_text())
        assert versions == [pinned_version]


def test_the_launcher_file_meets_rays_schema():
    from ray.autoscaler._private.util import validate_config

    # The launcher fills this key in before it checks a file.
    config = {"cluster_synced_files": []} | yaml.safe_load((CONF / "ray-cluster.yaml").read_text())
    validate_config(config)

    with pytest.raises(Exception, match="wrokers"):  # The check can fail.
        validate_config(config | {"max_wrokers": 1})


def test_the_kuberay_pods_meet_the_kubernetes_schema():
    kubernetes = pytest.importorskip("kubernetes_validate")
    cluster = yaml.safe_load((CONF / "kuberay-job.yaml").read_text())["spec"]["rayClusterSpec"]
    for group in [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]:
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}} | group["template"]
        kubernetes.validate(pod, "1.34", strict=True)

    misspelt_pod = pod | {"spec": pod["spec"] | {"volumse": []}}
    with pytest.raises(kubernetes.ValidationError):  # The check can fail.
        kubernetes.validate(misspelt_pod, "1.34", strict=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of what Ray's command line imports
def test_the_slurm_script_stops_on_a_signal_and_goes_on_when_submitted_again(tmp_path):
    """There is no Slurm here: a stand-in for srun notes its arguments, and the first node does the work."""
    from ray.scripts.scripts import start as ray_start

    srun_arguments = tmp_path / "srun-arguments"
    srun = tmp_path / "srun"
    srun.write_text(f'#!/bin/sh\necho "$@" > {srun_arguments}\nexec sleep 1000\n')
    srun.chmod(0o755)
    head_port = free_port(0)
    job_variables = {
        "SLURM_JOB_NUM_NODES": "3",
        "SLURM_CPUS_ON_NODE": "2",
        "SLURMD_NODENAME": "n1",
        "HEAD_IP": "127.0.0.1",
        "HEAD_PORT": str(head_port),
        "PATH": f"{tmp_path}:{BIN}:{os.environ['PATH']}",
    }
    grid = {"kind": "grid", "mu": [0.5, 1, 2], "lambda": {"start": 0, "stop": 45, "step": 5}}
    experiment = small_experiment({"grid": grid}, sampler={"reads": 16, "sweeps": 40_000}, fresh_reads=16)
    out = tmp_path / "out"
    command = [CONF / "slurm.sh", write_yaml(tmp_path / "s.yaml", experiment), "--out", out, "--no-report"]

    def submit():
        return subprocess.Popen(command, env=os.environ | job_variables, **CAPTURED)

    first_job = submit()
    wait_for_points(out, 1, first_job)
    processes = descendants(first_job)
    first_job.terminate()
    assert "alf-ray resume" in finish(first_job, code=130).stderr
    assert survivors(processes, timeout=20) == []

    second_job = submit()
    assert "fresh TTε" in finish(second_job).stdout
    run_here(experiment, tmp_path / "uninterrupted")
    assert_same_tables(out, tmp_path / "uninterrupted")

    srun_options, _, worker_options = srun_arguments.read_text().partition(" ray start ")
    assert "--nodes 2 --ntasks 2" in srun_options
    assert "--exclude n1" in srun_options
    parsed_worker_options = ray_start.make_context("start", shlex.split(worker_options)).params
    assert parsed_worker_options["address"] == f"127.0.0.1:{head_port}"
