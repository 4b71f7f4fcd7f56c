"""The saved views in MLflow's UI, as a new user sees them in a browser."""

import signal
import socket
from contextlib import contextmanager

import pytest

import alf_ray
from tests.processes import descendants, finish, mlflow_server, run_cli, start_cli, survivors, wait_until, write_yaml
from tests.support import GRID, run_here, small_experiment

pytestmark = pytest.mark.slow

STRATEGIES = {"never": {"kind": "grid", "mu": 0}, "a'b": GRID, "auto": {"kind": "auto", "max_steps": 8}}
EXPERIMENT = small_experiment(STRATEGIES, instances=[{"generate": {"items": 30, "seed": [3, 4]}}])
LARGE_SCREEN = {"width": 2200, "height": 1300}
LAPTOP_SCREEN = {"width": 1440, "height": 900}


@pytest.fixture
def page(browser):
    """A page in a new browser profile."""
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    with browser.new_context(viewport=LARGE_SCREEN) as context:
        context.set_default_timeout(90_000)
        yield context.new_page()


@pytest.fixture(scope="module")
def server_conf(tmp_path_factory):
    """A configuration file that names a running tracking server."""
    folder = tmp_path_factory.mktemp("server")
    with mlflow_server(folder) as url:
        yield write_yaml(folder / "profile.yaml", {"mlflow": {"tracking_uri": url}})


@contextmanager
def running_ui(folder):
    """Run `alf-ray ui`, and give the block its link. Check that it avoids a taken port, and leaves no process."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        _, taken_port = listener.getsockname()
        ui = start_cli("ui", folder, "--port", taken_port)
        try:
            link = ui.stdout.readline().strip()
            assert link.startswith("http://127.0.0.1:")
            assert f":{taken_port}/" not in link
            processes = descendants(ui)
            yield link
        finally:
            ui.send_signal(signal.SIGINT)
            finish(ui, code=130, timeout=20)
    assert survivors(processes, timeout=10) == []


def cell(page, column, row=0):
    return page.locator(f'.ag-row[row-index="{row}"] [col-id="{column}"]')


def leaderboard_texts(page):
    """Return the main cells of each strategy, as the table shows them."""
    columns = ["params.`total_verdict`", "params.`total_ratio`", "metrics.`total_tte_sweeps`", "metrics.`cost_sweeps`"]
    return [cell(page, column, row).inner_text() for row in range(len(STRATEGIES)) for column in columns]


def open_saved_view(page, name):
    page.get_by_test_id("saved-views-trigger").click()
    page.get_by_text(name, exact=True).click()


def assert_the_winner_comes_first(page, leaderboard):
    from playwright.sync_api import expect

    expect(page.locator('.ag-row[row-index="0"]').get_by_role("link")).to_have_text(leaderboard.strategy[0])
    shown_tte = float(cell(page, "metrics.`total_tte_sweeps`").inner_text())
    assert shown_tte == pytest.approx(leaderboard.tte_sweeps[0], rel=0.005)
    expect(page.get_by_text("Soonest to an answer from nothing (total):").first).to_be_visible()


def assert_the_main_columns_fit_a_laptop(page):
    from playwright.sync_api import expect

    page.set_viewport_size(LAPTOP_SCREEN)
    for column in ("params.`total_ratio`", "metrics.`total_solved`", "metrics.`cost_sweeps`"):
        expect(cell(page, column)).to_be_in_viewport(ratio=0.9, timeout=10_000)
    page.set_viewport_size(LARGE_SCREEN)


def assert_the_charts_compare_the_strategies(page):
    from playwright.sync_api import expect

    page.locator("label:has(input[value=CHART])").click()
    expect(page.get_by_text("TTε vs cost; top = no success")).to_be_visible()
    chart = page.locator(".js-plotly-plot").first
    expect(chart.locator(".scatterlayer .trace").nth(2)).to_be_attached()
    assert chart.evaluate("plot => plot._fullLayout.xaxis.type") == "log"
    assert chart.evaluate("plot => plot._fullLayout.yaxis.type") == "log"
    assert set(chart.evaluate("plot => plot.data.map(trace => trace.name)")) == set(STRATEGIES)
    # Each section has one such button, so the UI has added no section of its own.
    expect(page.get_by_test_id("experiment-view-compare-runs-chart-area").get_by_text("Add chart")).to_have_count(4)


def assert_other_views_filter_the_runs(page):
    from playwright.sync_api import expect

    open_saved_view(page, "Instance: generated_30_50_4")
    expect(page.get_by_text("3 matching runs")).to_be_visible()
    expect(page.get_by_role("link", name="auto on generated_30_50_4")).to_be_visible()

    open_saved_view(page, "Points: a'b on generated_30_50_3")
    expect(page.get_by_text("6 matching runs")).to_be_visible()


def test_the_link_opens_the_winner_then_charts_then_other_views(tmp_path, page, server_conf):
    run_here(EXPERIMENT, tmp_path, views=True, report=False)
    leaderboard = alf_ray.export(tmp_path, "leaderboard", by="total")
    with running_ui(tmp_path) as link:
        page.goto(link)
        assert_the_winner_comes_first(page, leaderboard)
        texts_written_in_bulk = leaderboard_texts(page)
        assert_the_main_columns_fit_a_laptop(page)
        assert_the_charts_compare_the_strategies(page)
        assert_other_views_filter_the_runs(page)

    # On a server, the same runs go through MLflow's client.
    run_here(EXPERIMENT, tmp_path, views=True, report=False, conf=server_conf)
    page.goto(run_cli("ui", tmp_path).stdout.strip())
    assert leaderboard_texts(page) == texts_written_in_bulk


def test_the_views_show_the_winning_start_and_the_pruned_points(tmp_path, page):
    from playwright.sync_api import expect

    alm = {"kind": "alm", "mu0": [0.01, 0.1], "alpha": [1.25, 1.5], "lambda0": [5, 10]}
    experiment = small_experiment({"alm": alm, "grid": GRID | {"pruner": "halving"}}, epsilon=0.1)
    run_here(experiment, tmp_path, views=True, report=False)
    [alm_row] = alf_ray.export(tmp_path, "strategies").query("strategy == 'alm'").to_dict("records")

    with running_ui(tmp_path) as link:
        page.goto(link)
        open_saved_view(page, "All studies")
        row = page.locator(".ag-row", has_text="alm on generated_30_50_3").first.get_attribute("row-index")
        for column in ("mu0", "alpha", "lambda0"):
            expect(cell(page, f"metrics.`{column}`", row)).to_have_text(f"{alm_row[column]:g}")

        open_saved_view(page, "Points: grid on generated_30_50_3")
        expect(cell(page, "params.`reads`", row=0)).to_have_text("16")
        expect(cell(page, "params.`pruned`", row=5)).to_have_text("True")


def test_the_figures_of_a_running_study_change(tmp_path, page, server_conf):
    from playwright.sync_api import expect

    endless_grid = {"kind": "grid", "mu": 0.5, "lambda": {"start": 20, "stop": 21, "step": 1e-4}}
    experiment = small_experiment({"grid": endless_grid}, sampler={"reads": 16, "sweeps": 100_000}, epsilon=0.5)
    experiment_file = write_yaml(tmp_path / "s.yaml", experiment)
    out = tmp_path / "out"

    driver = start_cli("run", experiment_file, "--out", out, "--conf", server_conf, "--workers", 1)
    try:
        wait_until((out / "views.json").exists, driver)
        wait_until((out / "points.jsonl").exists, driver)
        page.goto(run_cli("ui", out).stdout.strip())
        open_saved_view(page, "All studies")

        expect(page.get_by_role("link", name="grid on generated_30_50_3")).to_be_visible()
        expect(cell(page, "metrics.`best_tte_sweeps_so_far`")).to_have_text("100000")
        cost = cell(page, "metrics.`cost_points`")
        expect(cost).not_to_have_text(cost.inner_text())  # The page refreshes itself twice a minute.
    finally:
        driver.send_signal(signal.SIGINT)
        finish(driver, code=130)
