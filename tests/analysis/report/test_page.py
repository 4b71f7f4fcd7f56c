"""The report's page and its figures."""

import re
import shutil
import subprocess
import warnings

import pytest
from matplotlib.figure import Figure

import alf_ray
from alf_ray._analysis.report import costs, fonts, maps, rendering, schedules
from tests.support import GRID, record_lines, run_here, small_experiment

EXPERIMENT = small_experiment(
    {"grid": GRID, "alm": {"kind": "alm", "mu0": 0.01}, "auto": {"kind": "auto", "max_steps": 8}}
)


@pytest.fixture(scope="module")
def finished_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_here(EXPERIMENT, folder)
    alf_ray.report(folder)
    return folder


def figure_files(folder, suffix):
    return list(folder.glob(f"figures/*/*.{suffix}"))


@pytest.mark.parametrize("kept_points", [0, 5])
def test_a_report_on_an_unfinished_experiment_says_so_and_anneals_nothing(finished_folder, tmp_path, kept_points):
    folder = shutil.copytree(finished_folder, tmp_path / "out")
    (folder / "points.jsonl").write_bytes(b"".join(record_lines(finished_folder)[:kept_points]))

    page = alf_ray.report(folder, epsilon=0.2).read_text()

    assert "unfinished" in page
    assert "ε = 0.2" in page
    assert len(record_lines(folder)) == kept_points


def test_a_browser_shows_every_figure_without_errors_or_requests(finished_folder, browser):
    page = browser.new_page()
    errors = []
    requested_urls = []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requested_urls.append(request.url))

    page.goto((finished_folder / "report.html").as_uri())

    assert page.locator(".headline").first.inner_text().startswith("Best: μ=")
    image_widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(image_widths) == 4
    assert min(image_widths) > 1000
    assert len(figure_files(finished_folder, "png")) == 4
    assert len(figure_files(finished_folder, "pdf")) == 4
    assert errors == []
    assert [url for url in requested_urls if not url.startswith(("file:", "data:"))] == []


def test_many_instances_get_an_overview_and_figures_on_request(tmp_path):
    strategies = {"a": GRID, "b": {"kind": "grid", "mu": 1, "repeats": 2}}
    run_here(small_experiment(strategies, instances=[{"generate": {"items": 8, "seed": list(range(13))}}]), tmp_path)

    alf_ray.report(tmp_path)
    assert sorted(path.name for path in figure_files(tmp_path, "png")) == ["cost.png", "profile.png"]

    # An instance keeps its figures in later reports.
    alf_ray.report(tmp_path, instances="generated_8_50_2")
    page = alf_ray.report(tmp_path).read_text()
    assert {path.parent.name for path in figure_files(tmp_path, "png")} == {"_overview", "generated_8_50_2"}
    assert re.findall(r"<figcaption>Figure (\d+)", page) == ["1", "2", "3", "4", "5"]
    assert page.count("<img") == 5
    for table in re.findall(r"<table>.*?</table>", page, re.DOTALL):
        rows = re.findall("<tr>.*", table)
        assert len(set(rows)) == len(rows)

    with pytest.raises(alf_ray.InputError, match="no instance 'nine'"):
        alf_ray.report(tmp_path, instances=["nine"])


def test_the_figures_of_an_instance_share_colours_and_one_scale(tmp_path):
    strategies = {"a": GRID, "b": GRID | {"mu": [1, 3]}, "c": GRID | {"mu": 1, "sweeps": [30, 60]}}
    results = run_here(small_experiment(strategies), tmp_path)

    def first_panels(module):
        return [drawing.figure.axes[0] for drawing in module.draw(results, results.studies)]

    first_scale, second_scale = [panel.collections[0].norm for panel in first_panels(maps)]
    assert first_scale.vmin == second_scale.vmin
    assert first_scale.vmax == second_scale.vmax

    [cost_panel] = first_panels(costs)
    [schedule_panel] = first_panels(schedules)
    assert cost_panel.get_ylim() == schedule_panel.get_ylim()
    [line_of_c] = [line for line in cost_panel.lines if line.get_label() == "c"]
    assert line_of_c.get_color() in {line.get_color() for line in schedule_panel.lines}


def test_a_renderer_gives_the_same_pixels_as_this_process_in_an_installed_font():
    japanese_fonts = subprocess.run("fc-list :lang=ja", shell=True, capture_output=True).stdout
    if not japanese_fonts:
        pytest.skip("no Japanese font is installed")
    figures = [Figure(figsize=(2, 1)) for _ in range(3)]
    font_files = fonts.font_files_for("荷物")

    # A missing glyph is a UserWarning.
    with rendering.report_style(font_files), warnings.catch_warnings(action="error", category=UserWarning):
        for number, figure in enumerate(figures):
            figure.suptitle(f"荷物 μ {number}")
        with_renderer = [rendered.png for rendered in rendering.render_all(figures, 1, font_files)]
        in_this_process = [rendering.render(figure).png for figure in figures]

    assert with_renderer == in_this_process


def test_a_run_without_a_report_shows_its_results_and_then_removes_the_old_report(finished_folder, tmp_path):
    folder = shutil.copytree(finished_folder, tmp_path / "out")
    report = folder / "report.html"
    grown = EXPERIMENT | {"strategies": EXPERIMENT["strategies"] | {"more": GRID}}
    existed_when_shown = []

    run_here(grown, folder, views=True, report=False, show=lambda _: existed_when_shown.append(report.exists()))

    assert existed_when_shown == [True]
    assert not report.exists()
    assert list(folder.glob("figures/*/*")) == []
