"""The summaries in an output folder spare commands the points, and never change what they say."""

import shutil

import pandas as pd
import pytest

import alf_ray
from alf_ray._store.log import Log
from tests.support import EVERY_KIND, GRID, record_lines, replace_records, resume_here, run_here, small_experiment

INSTANCES = [{"generate": {"items": 20, "seed": [1, 2]}}, {"generate": {"items": 22, "seed": 3}, "held_out": True}]
EXPERIMENT = small_experiment({name: EVERY_KIND[name] for name in ("grid", "alm", "auto")}, instances=INSTANCES)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    run_here(EXPERIMENT, folder, show=lambda _: None)
    return folder


@pytest.fixture
def folder(tmp_path, original):
    return shutil.copytree(original, tmp_path / "copy")


def answers(folder):
    """Return all the tables that are made from summaries."""
    boards = [alf_ray.export(folder, "leaderboard", by=by) for by in ("total", "unseen", "tuned")]
    return [alf_ray.status(folder), alf_ray.export(folder, "scaling"), *boards]


def assert_answers_are_those_of_the_points(folder):
    by_summaries = answers(folder)
    shutil.rmtree(folder / "summaries")
    for kept, worked_out in zip(by_summaries, answers(folder), strict=True):
        pd.testing.assert_frame_equal(kept, worked_out, check_exact=True)


def forbid_parsing(monkeypatch):
    monkeypatch.setattr(Log, "_entry_of", lambda *_: pytest.fail("a record was parsed"))


def test_status_the_leaderboard_and_an_idle_resume_parse_no_record(folder, monkeypatch):
    forbid_parsing(monkeypatch)

    status, *_ = answers(folder)
    resume_here(folder)

    assert set(status.state) == {"finished"}


def test_kept_summaries_say_what_the_points_do(folder):
    assert_answers_are_those_of_the_points(folder)


def test_a_folder_without_summaries_gains_them_on_first_use(folder, monkeypatch):
    shutil.rmtree(folder / "summaries")
    first_status = alf_ray.status(folder)
    forbid_parsing(monkeypatch)

    assert alf_ray.status(folder).equals(first_status)


def test_a_missing_record_shows_even_on_the_held_out_instance_that_rests_on_it(folder):
    replace_records(folder, record_lines(folder)[1:])

    unfinished = alf_ray.status(folder).query("state == 'unfinished'")

    assert list(unfinished.instance) == ["generated_20_50_1", "generated_22_50_3"]
    assert_answers_are_those_of_the_points(folder)


def test_a_grown_experiment_gets_new_summaries(folder):
    run_here(EXPERIMENT | {"strategies": EXPERIMENT["strategies"] | {"grid": GRID | {"mu": [0.5, 1, 2]}}}, folder)

    assert list(alf_ray.status(folder).query("strategy == 'grid'").points) == [9, 9, 0]
    assert_answers_are_those_of_the_points(folder)


@pytest.mark.parametrize("damage", [lambda data: data[:-30], lambda data: data.replace(b'"reads":64', b'"reads":65')])
def test_a_damaged_summary_is_made_again(folder, original, damage):
    for path in (folder / "summaries").iterdir():
        assert damage(path.read_bytes()) != path.read_bytes()
        path.write_bytes(damage(path.read_bytes()))

    assert alf_ray.export(folder, "leaderboard").equals(alf_ray.export(original, "leaderboard"))


def test_another_epsilon_neither_uses_nor_replaces_them(folder):
    before = {path: path.read_bytes() for path in (folder / "summaries").iterdir()}

    lenient = alf_ray.export(folder, "leaderboard", epsilon=0.9)

    assert not lenient.tte_sweeps.equals(alf_ray.export(folder, "leaderboard").tte_sweeps)
    assert {path: path.read_bytes() for path in (folder / "summaries").iterdir()} == before


def test_a_folder_that_cannot_keep_them_is_read_all_the_same(folder, original):
    shutil.rmtree(folder / "summaries")
    (folder / "summaries").write_text("in the way")

    assert alf_ray.status(folder).equals(alf_ray.status(original))
