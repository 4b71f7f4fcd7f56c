"""The published optima of Billionnet and Soutif's knapsacks, and where to get the instances.

`catalogue.toml` holds the optima, with their source. It identifies each instance by four figures of its content, so a
file's name plays no part.
"""

import difflib
import os
import tempfile
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem

AUTHORS_SITE = "https://cedric.cnam.fr/~soutif/QKP/"
_TIMEOUT_SECONDS = 20

ReadProblem = Callable[[Path], Problem]


class CatalogueMatch(NamedTuple):
    name: str
    optimum: float


def find_in_catalogue(problem: Problem) -> CatalogueMatch | None:
    """Return the catalogue's name and optimum for a problem with this content, or None if it has no such problem."""
    if problem.sense != "max" or problem.relations != ("<=",) or problem.offset:
        return None
    figures = {
        "items": len(problem.variables),
        "capacity": problem.bounds[0],
        "total_weight": problem.matrix.sum(),
        "total_profit": problem.linear.sum() + problem.quadratic.sum(),
    }
    for name, entry in _entries().items():
        if all(float(entry[key]) == figure for key, figure in figures.items()):
            return CatalogueMatch(name, float(entry["optimum"]))
    return None


def fetch(name: str, read: ReadProblem) -> Problem:
    """Return an instance from the folder ALF_RAY_DATA, the user's cache or a download, after checking its content."""
    import pooch

    _check_name(name)
    filename = f"jeu{name.removeprefix('r')}.txt"  # the authors' file of r_100_50_5 is jeu_100_50_5.txt
    cache_path = Path(pooch.os_cache("alf-ray")) / filename
    local_paths = [cache_path]
    if data_folder := os.environ.get("ALF_RAY_DATA"):
        local_paths = [Path(data_folder, filename), Path(data_folder, "qkp", filename), cache_path]

    for path in local_paths:
        if path.is_file():
            problem = read(path)
            _check_content(problem, name, origin=str(path))
            return problem
    return _download(name, cache_path, read)


@cache
def _entries() -> dict[str, dict[str, float]]:
    """Return the optimum and the identifying figures of each instance, by its name."""
    return tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8"))


def _check_name(name: str) -> None:
    if name in _entries():
        return
    similar = difflib.get_close_matches(name, _entries(), n=1)
    hint = f"Did you mean {similar[0]}?" if similar else "Names look like r_100_50_5."
    raise InputError(f"the catalogue has no benchmark {name!r}. {hint}")


def _check_content(problem: Problem, name: str, origin: str) -> None:
    match = find_in_catalogue(problem)
    if match is None:
        raise InputError(f"{origin} is not {name}: its sizes and totals differ from the catalogue's")
    if match.name != name:
        raise InputError(f"{origin} is not {name}: it is {match.name}")


def _download(name: str, cache_path: Path, read: ReadProblem) -> Problem:
    """Download an instance from ALF_RAY_MIRROR or the authors' site. It enters the cache only once it is checked."""
    import pooch

    filename = cache_path.name
    site = os.environ.get("ALF_RAY_MIRROR", AUTHORS_SITE).rstrip("/")
    url = f"{site}/{filename}"
    try:
        cache_path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache_path.parent) as folder:
            download_path = Path(folder, filename)
            download = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
            download(url, str(download_path), None)
            problem = read(download_path)
            _check_content(problem, name, origin="the download")
            download_path.replace(cache_path)
    except (OSError, InputError) as error:  # the errors of `requests` are OSErrors
        cause = error if isinstance(error, InputError) else type(error).__name__
        raise InputError(
            f"could not get {name} from {url} ({cause}). Put {filename} in {cache_path.parent}, "
            "or in a folder named by ALF_RAY_DATA."
        ) from None
    return problem
