"""Hosts that are cut off without a word. Ray alone would take a minute to notice."""

import time

import pytest

from tests.hosts import NamespaceCluster, run_sealed
from tests.processes import finish, start_cli, wait_for_points, wait_until, write_yaml
from tests.support import assert_same_tables, record_lines, run_here, small_experiment

pytestmark = pytest.mark.slow

STRATEGIES = {
    "fit": {"kind": "fit", "points": 48, "sweeps": 30_000},
    "grid": {"kind": "grid", "mu": [0.5, 1, 2, 4], "lambda": {"start": 0, "stop": 70, "step": 5}},
}
PATIENCE_SECONDS = 45  # less than Ray takes to give a host up


def experiment_of(strategy):
    return small_experiment({strategy: STRATEGIES[strategy]}, sampler={"reads": 16, "sweeps": 100_000}, fresh_reads=16)


def start_driver(cluster, strategy, out):
    experiment_file = write_yaml(out.with_suffix(".yaml"), experiment_of(strategy))
    return start_cli("run", experiment_file, "--out", out, "--address", cluster.address, "--no-report")


def wait_for_more_points(out, count, driver):
    wanted = len(record_lines(out)) + count
    wait_until(lambda: len(record_lines(out)) >= wanted, driver, seconds=PATIENCE_SECONDS)


def requested_cores(cluster):
    """Return the number of cores that the cluster's autoscaler is being asked for."""
    from ray._raylet import GcsClient
    from ray.autoscaler.v2.sdk import get_cluster_resource_state

    constraints = get_cluster_resource_state(GcsClient(address=cluster.address)).cluster_resource_constraints
    return sum(request.count for constraint in constraints for request in constraint.resource_requests)


def fit_with_a_host_cut_off(cluster, out):
    driver = start_driver(cluster, "fit", out)
    wait_for_points(out, 8, driver)
    cluster.cut_off(1)
    wait_for_more_points(out, 14, driver)  # That is more than a generation, which must wait for its lost points.
    cluster.reconnect(1)
    finish(driver)


def kill_a_driver_that_has_requested_cores(cluster, out):
    driver = start_driver(cluster, "grid", out)
    wait_for_points(out, 4, driver)
    assert requested_cores(cluster) > 0
    driver.kill()
    wait_until(lambda: requested_cores(cluster) == 0, seconds=PATIENCE_SECONDS)


def resume_with_one_and_then_both_hosts_cut_off(cluster, out):
    driver = start_driver(cluster, "grid", out)
    wait_for_more_points(out, 2, driver)
    cluster.cut_off(2)
    wait_for_more_points(out, 8, driver)
    cluster.cut_off(1)
    time.sleep(5)
    cluster.reconnect(2)
    wait_for_more_points(out, 4, driver)
    cluster.reconnect(1)
    finish(driver)


def hosts_come_and_go(folder):
    """Run all three scenarios on one cluster, and compare their results with those of undisturbed runs."""
    with NamespaceCluster(host_count=2) as cluster:
        fit_with_a_host_cut_off(cluster, folder / "fit")
        kill_a_driver_that_has_requested_cores(cluster, folder / "grid")
        resume_with_one_and_then_both_hosts_cut_off(cluster, folder / "grid")

    for strategy in STRATEGIES:
        undisturbed = folder / "undisturbed" / strategy
        run_here(experiment_of(strategy), undisturbed)
        assert_same_tables(folder / strategy, undisturbed)
        assert len(record_lines(folder / strategy)) == len(record_lines(undisturbed))


def test_hosts_are_cut_off_and_come_back_and_the_driver_is_killed(tmp_path):
    run_sealed(hosts_come_and_go, tmp_path)
