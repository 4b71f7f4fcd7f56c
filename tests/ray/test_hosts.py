"""Hosts that are cut off without a word. Ray alone would take a minute to notice."""

import time

import pytest

from tests.hosts import Hosts, sealed
from tests.processes import finish, start, wait_for_points, wait_until, write_sweep
from tests.support import assert_same_tables, records, run_here, sweep

pytestmark = pytest.mark.slow
GRID = {"kind": "grid", "mu": [0.5, 1, 2, 4], "lambda": {"start": 0, "stop": 70, "step": 5}}
KEYS = {"sampler": {"reads": 16, "sweeps": 100_000}, "fresh_reads": 16}


def requested_cores(address):
    from ray._raylet import GcsClient
    from ray.autoscaler.v2.sdk import get_cluster_resource_state

    limits = get_cluster_resource_state(GcsClient(address=address)).cluster_resource_constraints
    return sum(one.count for limit in limits for one in limit.resource_requests)


def hosts_come_and_go(folder):
    def begin(name, strategy):
        path = write_sweep(folder / f"{name}.yaml", sweep({name: strategy}, **KEYS))
        return start("run", path, "--out", folder / name, "--address", hosts.address, "--no-report")

    def goes_on(name, points):
        """Before Ray has given any host up."""
        wanted = len(records(folder / name)) + points
        wait_until(lambda: len(records(folder / name)) >= wanted, driver, seconds=45)

    fit = {"kind": "fit", "points": 48, "sweeps": 30_000}
    with Hosts(2) as hosts:
        driver = begin("fit", fit)
        wait_for_points(folder / "fit", 8, driver)
        hosts.link(1, up=False)
        goes_on("fit", 14)  # more than a generation, which waits for its lost points
        hosts.link(1, up=True)
        finish(driver)

        driver = begin("grid", GRID)
        wait_for_points(folder / "grid", 4, driver)
        assert requested_cores(hosts.address)
        driver.kill()
        wait_until(lambda: not requested_cores(hosts.address), seconds=45)

        driver = begin("grid", GRID)
        goes_on("grid", 2)
        hosts.link(2, up=False)
        goes_on("grid", 8)
        hosts.link(1, up=False)
        time.sleep(5)
        hosts.link(2, up=True)
        goes_on("grid", 4)
        hosts.link(1, up=True)
        finish(driver)
    for name, strategy in [("fit", fit), ("grid", GRID)]:
        run_here(sweep({name: strategy}, **KEYS), folder / "unbroken" / name)
        assert_same_tables(folder / name, folder / "unbroken" / name)
        assert len(records(folder / name)) == len(records(folder / "unbroken" / name))


def test_hosts_are_cut_off_and_come_back_and_the_driver_is_killed(tmp_path):
    sealed(hosts_come_and_go, tmp_path)
