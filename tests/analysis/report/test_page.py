import re
import shutil
import subprocess
import warnings

import pytest
from matplotlib.figure import Figure

import alf_ray
from alf_ray._analysis.report import costs, fonts, maps, rendering, schedules
from tests.support import GRID, records, run_here, sweep

KEYS = sweep({"grid": GRID, "alm": {"kind": "alm", "mu0": 0.01}, "auto": {"kind": "auto", "max_steps": 8}})


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_here(KEYS, folder)
    alf_ray.report(folder)
    return folder


@pytest.mark.parametrize("kept", [0, 5])
def test_report_on_a_partial_sweep(finished, tmp_path, kept):
    folder = shutil.copytree(finished, tmp_path / "out")
    (folder / "points.jsonl").write_bytes(b"".join(records(finished)[:kept]))
    page = alf_ray.report(folder, epsilon=0.2).read_text()
    assert "unfinished" in page and "ε = 0.2" in page and len(records(folder)) == kept


def test_report_in_a_browser(finished, browser):
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))
    page.goto((finished / "report.html").as_uri())
    assert page.locator(".headline").first.inner_text().startswith("Best: μ=")
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert min(widths) > 1000 and not trouble
    assert (
        len(widths) == len(list(finished.glob("figures/*/*.png"))) == len(list(finished.glob("figures/*/*.pdf"))) == 4
    )


def test_many_instances_get_an_overview_and_figures_on_request(tmp_path):
    keys = sweep({"a": GRID, "b": {"kind": "grid", "mu": 1, "repeats": 2}})
    run_here(keys | {"instances": [{"generate": {"items": 8, "seed": list(range(13))}}]}, tmp_path)
    alf_ray.report(tmp_path)
    assert sorted(path.name for path in tmp_path.glob("figures/*/*.png")) == ["cost.png", "profile.png"]
    alf_ray.report(tmp_path, instances="generated_8_50_2")
    page = alf_ray.report(tmp_path).read_text()
    assert {path.parent.name for path in tmp_path.glob("figures/*/*.png")} == {"_overview", "generated_8_50_2"}
    assert re.findall(r"<figcaption>Figure (\d+)", page) == list("12345") and page.count("<img") == 5
    for table in re.findall(r"<table>.*?</table>", page, re.S):
        assert len(set(rows := re.findall("<tr>.*", table))) == len(rows)
    with pytest.raises(alf_ray.InputError, match="no instance 'nine'"):
        alf_ray.report(tmp_path, instances=["nine"])


def test_figures_share_colours_and_one_scale(tmp_path):
    results = run_here(
        sweep({"a": GRID, "b": GRID | {"mu": [1, 3]}, "c": GRID | {"mu": 1, "sweeps": [30, 60]}}), tmp_path
    )
    [cost], [schedule] = costs.draw(results, results.studies), schedules.draw(results, results.studies)
    first, second = (drawn.figure.axes[0].collections[0].norm for drawn in maps.draw(results, results.studies))
    assert (first.vmin, first.vmax) == (second.vmin, second.vmax)
    assert cost.figure.axes[0].get_ylim() == schedule.figure.axes[0].get_ylim()
    [line] = [line for line in cost.figure.axes[0].lines if line.get_label() == "c"]
    assert line.get_color() in {line.get_color() for line in schedule.figure.axes[0].lines}


def test_helpers_render_as_this_process_does_and_in_an_installed_font():
    if not subprocess.run("fc-list :lang=ja", shell=True, capture_output=True).stdout:
        pytest.skip("no Japanese font is installed")
    figures, files = [Figure((2, 1)) for _ in range(3)], fonts.files_for("荷物")
    with rendering.styled(files), warnings.catch_warnings(action="error", category=UserWarning):  # of a missing glyph
        for number, figure in enumerate(figures):
            figure.suptitle(f"荷物 μ {number}")
        shared = [rendered["png"] for rendered in rendering.render_all(figures, 1, files)]
        assert shared == [rendering.render(figure)["png"] for figure in figures]


def test_results_come_first_and_no_report_leaves_no_stale_one(finished, tmp_path):
    folder, seen = shutil.copytree(finished, tmp_path / "out"), []
    grown = KEYS | {"strategies": KEYS["strategies"] | {"more": GRID}}
    run_here(grown, folder, views=True, report=False, show=lambda _: seen.append((folder / "report.html").exists()))
    assert seen == [True] and not (folder / "report.html").exists() and not list(folder.glob("figures/*/*"))
