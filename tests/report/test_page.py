import shutil

import pytest

import alf_ray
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
