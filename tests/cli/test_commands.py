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
from tests.processes import ROOT, cli, finish, start, wait_for_points, write_sweep
from tests.support import SIX, assert_mlflow_level, records, run_here, sweep

# Run by every Python process of the sweep: it notes a connection to another host, and prevents it.
WATCH = """
import sys
def watch(event, arguments):
    host = {"socket.connect": lambda: arguments[1][0], "socket.getaddrinfo": lambda: arguments[0]}.get(event)
    if host and isinstance(host(), str) and "." in host()[1:] and not host().startswith(("127.", "0.0.0.0")):
        open(%r, "a").write(host() + "\\n")
        raise OSError("not on loopback")
sys.addaudithook(watch)
"""


@pytest.mark.slow
def test_a_new_users_first_sweep_is_quiet_and_stays_on_loopback(tmp_path, monkeypatch):
    for name in ("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "RAY_USAGE_STATS_ENABLED", "MLFLOW_DISABLE_TELEMETRY"):
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "home").mkdir()
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(WATCH % str(tmp_path / "contacts"))
    folder = tmp_path / "results/sweep"

    cli("init")
    assert "sweep.yaml: not written" in cli("init", code=2)[1]
    assert "Up to 116 points" in cli("run", "sweep.yaml", "--dry-run")[0] and not folder.exists()
    path = os.pathsep.join([str(tmp_path / "site"), str(ROOT)])  # this checkout, whichever one is installed
    driver = start("run", "sweep.yaml", env={"HOME": str(tmp_path / "home"), "PYTHONPATH": path})
    wait_for_points(folder, 1, driver)
    family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    pids = {process.pid for process in family}
    sockets = [c for c in psutil.net_connections() if c.pid in pids and c.status == "LISTEN"]
    commands = str([p.info["cmdline"] for p in psutil.process_iter(["cmdline"]) if p.pid in pids])
    out, err = finish(driver)

    assert "raylet" in commands and "monitor.py" not in commands and "dashboard.py" not in commands
    assert sockets and all(ipaddress.ip_address(c.laddr.ip.removeprefix("::ffff:")).is_loopback for c in sockets)
    assert not (tmp_path / "contacts").exists() and not list((tmp_path / "home").glob("*ray*"))
    assert not psutil.wait_procs(family, timeout=10)[1]
    # Which stages get a line depends on how long each takes.
    stages = ("Searching", "starting Ray", "writing")
    assert all(line.startswith(stages) or " points" in line for line in err.splitlines()), err
    assert (
        out.startswith("Soonest to an answer from nothing") and "Best: μ=" in out and (folder / "report.html").exists()
    )
    assert_mlflow_level(folder)

    before = records(folder), (folder / "report.html").stat().st_mtime_ns
    again, err = cli("run", "sweep.yaml")
    assert again == out and "Nothing to anneal" in err
    assert (records(folder), (folder / "report.html").stat().st_mtime_ns) == before


def test_export_and_status(tmp_path):
    run_here(sweep(), tmp_path)
    text = cli("export", tmp_path, "--epsilon", "0")[0]
    points = pd.read_csv(io.StringIO(text))
    promised = "instance strategy repeat trial step mu lambda mu0 alpha reads sweeps seconds_per_read feasibility"
    promised += " success_probability mean_violation mean_objective best_objective"
    ttes = {f"tte_{unit}{end}" for unit in ("sweeps", "seconds") for end in ("", "_low", "_high")}
    assert set(points) >= {*promised.split(), *ttes} and len(points) == 6
    assert points.tte_sweeps.isna().any() and "nan" not in text and "inf" not in text
    cli("export", tmp_path, "--table", "traces", "--output", tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "t.parquet"), alf_ray.export(tmp_path, "traces"))
    assert "6/6 points, finished" in cli("status", tmp_path, env={"PYTHONIOENCODING": "ascii"})[0]


def test_inspect_and_tune(tmp_path):
    (tmp_path / "six.txt").write_text(SIX)
    facts = json.loads(cli("inspect", tmp_path / "six.txt", "--json")[0])
    assert list(facts) == ["name", "variables", "constraints", "sense", "digest", "optimum", "optimum_source"]
    tuned = json.loads(cli("tune", tmp_path / "six.txt", "--sweeps", "50", "--json")[0])
    assert tuned["best_objective"] == facts["optimum"] and set(tuned) >= {"mu", "lambda", "evaluations"}
    assert list(tuned["solution"]) == ["x1", "x2", "x3", "x4", "x5", "x6"]


def test_bad_input_exits_with_2(tmp_path):
    path = write_sweep(tmp_path / "s.yaml", sweep())
    assert "Did you mean 'reads'" in cli("run", path, "--set", "sampler.raeds=3", code=2)[1]
    assert "nowhere.txt: cannot be read" in cli("tune", tmp_path / "nowhere.txt", code=2)[1]
    assert "not the output folder" in cli("resume", tmp_path, code=2)[1]
    assert os.listdir(tmp_path) == ["s.yaml"]


def test_imports_run_one_way():
    def loaded(module):
        script = f"import sys, {module}; print(*sys.modules)"
        return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())

    assert not loaded("alf_ray._cli.main") & {"numpy", "pydantic"}
    library = loaded("alf_ray._samplers.numba_sa.annealer, alf_ray._api.functions")
    assert not library & {"ray", "optuna", "mlflow", "matplotlib"}
