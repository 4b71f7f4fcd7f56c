"""The commands, as real processes."""

import io
import ipaddress
import json
import os
import subprocess
import sys

import pandas as pd
import psutil
import pytest

import alf_ray
from tests.processes import ROOT, finish, run_cli, start_cli, wait_for_points, write_yaml
from tests.support import SIX_ITEM_KNAPSACK, assert_mlflow_matches_tables, record_lines, run_here, small_experiment

# Every Python process of a run executes this first. It notes a connection to another host in a file, and prevents it.
WATCH_CONNECTIONS = """
import sys

def watch(event, arguments):
    if event == "socket.connect":
        host = arguments[1][0]
    elif event == "socket.getaddrinfo":
        host = arguments[0]
    else:
        return
    if isinstance(host, str) and "." in host[1:] and not host.startswith(("127.", "0.0.0.0")):
        with open({contacts!r}, "a") as file:
            print(host, file=file)
        raise OSError("not on loopback")

sys.addaudithook(watch)
"""
FIRST_RELEASE_COLUMNS = {
    "instance",
    "strategy",
    "repeat",
    "trial",
    "step",
    "mu",
    "lambda",
    "mu0",
    "alpha",
    "reads",
    "sweeps",
    "seconds_per_read",
    "feasibility",
    "success_probability",
    "mean_violation",
    "mean_objective",
    "best_objective",
    "tte_sweeps",
    "tte_sweeps_low",
    "tte_sweeps_high",
    "tte_seconds",
    "tte_seconds_low",
    "tte_seconds_high",
}


def watched_environment(root):
    """Return the variables for a run with an empty home, whose contacts with other hosts go to the file `contacts`."""
    home = root / "home"
    site = root / "site"
    home.mkdir()
    site.mkdir()
    (site / "sitecustomize.py").write_text(WATCH_CONNECTIONS.format(contacts=str(root / "contacts")))
    python_path = os.pathsep.join([str(site), str(ROOT)])  # this checkout, whichever one is installed
    return {"HOME": str(home), "PYTHONPATH": python_path}


def listening_addresses(pids):
    """Return the IP addresses on which these processes accept connections."""
    addresses = []
    for connection in psutil.net_connections():
        if connection.pid in pids and connection.status == "LISTEN":
            addresses.append(ipaddress.ip_address(connection.laddr.ip.removeprefix("::ffff:")))
    return addresses


def command_lines(pids):
    """Return the command lines of those of these processes that still run, as one text."""
    return str([process.info["cmdline"] for process in psutil.process_iter(["cmdline"]) if process.pid in pids])


def modules_loaded_by(imports):
    """Return the names of all modules that a new process has after `import` of these."""
    script = f"import sys, {imports}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


@pytest.mark.slow
def test_a_new_users_first_experiment_is_quiet_and_stays_on_loopback(tmp_path, monkeypatch):
    # conftest.py sets these, but a new user has not.
    for name in ("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "RAY_USAGE_STATS_ENABLED", "MLFLOW_DISABLE_TELEMETRY"):
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "results/sweep"
    report = folder / "report.html"

    run_cli("init")
    _, err = run_cli("init", code=2)
    assert "sweep.yaml: not written" in err
    out, _ = run_cli("run", "sweep.yaml", "--dry-run")
    assert "Up to 116 points" in out
    assert not folder.exists()

    driver = start_cli("run", "sweep.yaml", env=watched_environment(tmp_path))
    wait_for_points(folder, 1, driver)
    driver_process = psutil.Process(driver.pid)
    processes = [driver_process, *driver_process.children(recursive=True)]
    pids = {process.pid for process in processes}
    addresses = listening_addresses(pids)
    commands = command_lines(pids)
    summary, err = finish(driver)

    assert "raylet" in commands
    assert "monitor.py" not in commands
    assert "dashboard.py" not in commands
    assert addresses
    assert all(address.is_loopback for address in addresses)
    assert not (tmp_path / "contacts").exists()
    assert not list((tmp_path / "home").glob("*ray*"))
    _, still_running = psutil.wait_procs(processes, timeout=10)
    assert not still_running

    # Only progress goes to stderr. Which stages get a line depends on how long each takes.
    for line in err.splitlines():
        assert line.startswith(("Searching", "searching", "starting Ray", "making", "writing")) or " stud" in line, err
    assert summary.startswith("Soonest to an answer from nothing")
    assert "Best: μ=" in summary
    assert report.exists()
    assert_mlflow_matches_tables(folder)

    # The same command again changes nothing.
    records_before = record_lines(folder)
    report_time = report.stat().st_mtime_ns
    second_summary, err = run_cli("run", "sweep.yaml")
    assert summary.startswith(f"{second_summary}Time: ")
    assert "Nothing to anneal" in err
    assert record_lines(folder) == records_before
    assert report.stat().st_mtime_ns == report_time


def test_export_prints_csv_with_empty_cells_for_undefined_values(tmp_path):
    run_here(small_experiment(), tmp_path)
    csv, _ = run_cli("export", tmp_path, "--epsilon", "0")
    points = pd.read_csv(io.StringIO(csv))
    assert set(points.columns) >= FIRST_RELEASE_COLUMNS
    assert len(points) == 6
    assert points.tte_sweeps.isna().any()
    assert "nan" not in csv
    assert "inf" not in csv


def test_export_writes_parquet_that_equals_the_frame(tmp_path):
    run_here(small_experiment(), tmp_path)
    path = tmp_path / "traces.parquet"
    run_cli("export", tmp_path, "--table", "traces", "--output", path)
    pd.testing.assert_frame_equal(pd.read_parquet(path), alf_ray.export(tmp_path, "traces"))


def test_status_works_on_an_ascii_terminal(tmp_path):
    run_here(small_experiment(), tmp_path)
    out, _ = run_cli("status", tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert "6/6 points, finished" in out


def test_tune_reaches_the_optimum_that_inspect_reports(tmp_path):
    model = tmp_path / "six.txt"
    model.write_text(SIX_ITEM_KNAPSACK)
    out, _ = run_cli("inspect", model, "--json")
    facts = json.loads(out)
    assert list(facts) == ["name", "variables", "constraints", "sense", "digest", "optimum", "optimum_source"]

    out, _ = run_cli("tune", model, "--sweeps", "50", "--json")
    tuned = json.loads(out)
    assert tuned["best_objective"] == facts["optimum"]
    assert set(tuned) >= {"mu", "lambda", "evaluations"}
    assert list(tuned["solution"]) == ["x1", "x2", "x3", "x4", "x5", "x6"]


def test_bad_input_exits_with_2_and_writes_nothing(tmp_path):
    experiment = write_yaml(tmp_path / "s.yaml", small_experiment())
    _, err = run_cli("run", experiment, "--set", "sampler.raeds=3", code=2)
    assert "Did you mean 'reads'" in err
    _, err = run_cli("tune", tmp_path / "nowhere.txt", code=2)
    assert "nowhere.txt: cannot be read" in err
    _, err = run_cli("resume", tmp_path, code=2)
    assert "not the output folder" in err
    assert os.listdir(tmp_path) == ["s.yaml"]


def test_the_command_line_starts_without_heavy_imports():
    assert not modules_loaded_by("alf_ray._cli.main") & {"numpy", "pydantic"}


def test_the_library_imports_ray_optuna_mlflow_and_matplotlib_only_on_demand():
    loaded = modules_loaded_by("alf_ray._samplers.numba_sa.annealer, alf_ray._api.functions")
    assert not loaded & {"ray", "optuna", "mlflow", "matplotlib"}
