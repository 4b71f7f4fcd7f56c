"""Recognising and fetching the published knapsacks. Downloads come from a server on this machine."""

import functools
import http.server
import shutil
import threading
from contextlib import contextmanager

import pytest

from alf_ray import InputError, read_problem
from alf_ray._model.readers import catalogue
from tests.support import SIX_ITEM_KNAPSACK

NAME = "r_6_50_1"
FILENAME = "jeu_6_50_1.txt"


def test_catalogue_knows_every_shared_knapsack(data):
    for path in (data / "qkp").glob("jeu_*"):
        assert catalogue.find_in_catalogue(read_problem(path)).name == path.stem.replace("jeu", "r")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Return an empty folder to serve. The catalogue holds only SIX, and the cache is empty."""
    entry = {"items": "6", "capacity": "30", "total_weight": "58", "total_profit": "184", "optimum": "1"}
    monkeypatch.setattr(catalogue, "_entries", lambda: {NAME: entry})
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("ALF_RAY_DATA", raising=False)
    folder = tmp_path / "site"
    folder.mkdir()
    return folder


@contextmanager
def serving(folder, monkeypatch):
    """Serve the folder as the mirror. After the block, the mirror's address stays set but does not answer."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("ALF_RAY_MIRROR", f"http://127.0.0.1:{server.server_port}")
        try:
            yield
        finally:
            server.shutdown()


def test_a_download_with_other_content_is_refused_and_not_cached(site, tmp_path, monkeypatch):
    (site / FILENAME).write_text(SIX_ITEM_KNAPSACK.replace("31", "32"))
    with serving(site, monkeypatch), pytest.raises(InputError, match=f"is not {NAME}"):
        catalogue.fetch(NAME, read_problem)
    assert not list((tmp_path / "cache").rglob("*.txt"))


def test_without_the_mirror_an_instance_comes_from_the_cache_or_the_data_folder(site, tmp_path, monkeypatch):
    (site / FILENAME).write_text(SIX_ITEM_KNAPSACK)
    with serving(site, monkeypatch):
        assert catalogue.fetch(NAME, read_problem).name == "six"
    assert catalogue.fetch(NAME, read_problem).name == "six"

    shutil.rmtree(tmp_path / "cache")
    with pytest.raises(InputError, match=f"Put {FILENAME} in {tmp_path}/cache/alf-ray"):
        catalogue.fetch(NAME, read_problem)

    monkeypatch.setenv("ALF_RAY_DATA", str(site))
    assert catalogue.fetch(NAME, read_problem).name == "six"


@pytest.mark.usefixtures("site")
def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match=f"Did you mean {NAME}"):
        catalogue.fetch("r_6_50_2", read_problem)
