"""The prepared views, as a new user sees them."""

import signal
import socket
from contextlib import contextmanager

import psutil
import pytest

import alf_ray
from alf_ray._tracking.mlflow.database import empty_database
from alf_ray._tracking.mlflow.server import free_port, serve
from tests.processes import cli, finish, start, wait_until, write_sweep
from tests.support import GRID, run_here, sweep

pytestmark = pytest.mark.slow
STRATEGIES = {"never": {"kind": "grid", "mu": 0}, "a'b": GRID, "auto": {"kind": "auto", "max_steps": 8}}
KEYS = sweep(STRATEGIES, instances=[{"generate": {"items": 30, "seed": [3, 4]}}])


@pytest.fixture
def page(browser):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    with browser.new_context(viewport={"width": 2200, "height": 1300}) as profile:  # a fresh one
        profile.set_default_timeout(90_000)
        yield profile.new_page()


@pytest.fixture(scope="module")
def on_a_server(tmp_path_factory):
    """A profile that names a tracking server."""
    root, port = tmp_path_factory.mktemp("server"), free_port(0)
    (root / "server.db").write_bytes(empty_database())
    with serve(root, f"sqlite:///{root}/server.db", port):
        yield write_sweep(root / "profile.yaml", {"mlflow": {"tracking_uri": f"http://127.0.0.1:{port}"}})


@contextmanager
def served(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        server = start("ui", folder, "--port", taken.getsockname()[1])
        try:
            link = server.stdout.readline().strip()
            assert link.startswith("http://127.0.0.1:") and f":{taken.getsockname()[1]}/" not in link
            family = psutil.Process(server.pid).children(recursive=True)
            yield link
        finally:
            server.send_signal(signal.SIGINT)
            finish(server, 130, timeout=20)
    assert not [p for p in psutil.wait_procs(family, timeout=10)[1] if p.status() != psutil.STATUS_ZOMBIE]


def cell(page, column, row=0):
    return page.locator(f'.ag-row[row-index="{row}"] [col-id="{column}"]')


def figures(page):
    """Of the three strategies, as the table shows them."""
    columns = ["params.`total_verdict`", "params.`total_ratio`", "metrics.`total_tte_sweeps`", "metrics.`cost_sweeps`"]
    return [cell(page, column, row).inner_text() for row in range(3) for column in columns]


def open_view(page, name):
    page.get_by_test_id("saved-views-trigger").click()
    page.get_by_text(name, exact=True).click()


def test_link_opens_the_winner_then_charts_then_other_views(tmp_path, page, on_a_server):
    from playwright.sync_api import expect

    run_here(KEYS, tmp_path, views=True, report=False)
    board = alf_ray.export(tmp_path, "leaderboard", by="total")
    with served(tmp_path) as link:
        page.goto(link)
        expect(page.locator('.ag-row[row-index="0"]').get_by_role("link")).to_have_text(board.strategy[0])
        assert float(cell(page, "metrics.`total_tte_sweeps`").inner_text()) == pytest.approx(board.tte_sweeps[0], 0.005)
        written_in_bulk = figures(page)
        expect(page.get_by_text("Soonest to an answer from nothing (total):").first).to_be_visible()
        page.set_viewport_size({"width": 1440, "height": 900})
        for column in ("params.`total_ratio`", "metrics.`total_solved`", "metrics.`cost_sweeps`"):
            expect(cell(page, column)).to_be_in_viewport(ratio=0.9, timeout=10_000)
        page.set_viewport_size({"width": 2200, "height": 1300})

        page.locator("label:has(input[value=CHART])").click()
        expect(page.get_by_text("TTε vs cost; top = no success")).to_be_visible()
        chart = page.locator(".js-plotly-plot").first
        expect(chart.locator(".scatterlayer .trace").nth(2)).to_be_attached()
        drawn = chart.evaluate("p => [p._fullLayout.xaxis.type, p._fullLayout.yaxis.type, ...p.data.map(t => t.name)]")
        assert drawn[:2] == ["log", "log"] and set(drawn[2:]) == set(STRATEGIES)
        expect(page.get_by_test_id("experiment-view-compare-runs-chart-area").get_by_text("Add chart")).to_have_count(4)

        open_view(page, "Instance: generated_30_50_4")
        expect(page.get_by_text("3 matching runs")).to_be_visible()
        expect(page.get_by_role("link", name="auto on generated_30_50_4")).to_be_visible()
        open_view(page, "Points: a'b on generated_30_50_3")
        expect(page.get_by_text("6 matching runs")).to_be_visible()

    run_here(KEYS, tmp_path, views=True, report=False, conf=on_a_server)  # through MLflow's client
    page.goto(cli("ui", tmp_path)[0].strip())
    assert figures(page) == written_in_bulk


def test_a_running_study_changes(tmp_path, page, on_a_server):
    from playwright.sync_api import expect

    endless, out = {"kind": "grid", "mu": 0.5, "lambda": {"start": 20, "stop": 21, "step": 1e-4}}, tmp_path / "out"
    keys = sweep({"grid": endless}, sampler={"reads": 16, "sweeps": 100_000}, epsilon=0.5)
    driver = start("run", write_sweep(tmp_path / "s.yaml", keys), "--out", out, "--conf", on_a_server, "--workers", 1)
    try:
        wait_until(lambda: (out / "views.json").exists() and (out / "points.jsonl").exists(), driver)
        page.goto(cli("ui", out)[0].strip())
        open_view(page, "All studies")
        expect(page.get_by_role("link", name="grid on generated_30_50_3")).to_be_visible()
        expect(cell(page, "metrics.`best_tte_sweeps_so_far`")).to_have_text("100000")
        cost = cell(page, "metrics.`cost_points`")
        expect(cost).not_to_have_text(cost.inner_text())  # the page refreshes itself twice a minute
    finally:
        driver.send_signal(signal.SIGINT)
        finish(driver, 130)
