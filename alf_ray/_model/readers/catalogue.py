"""Published optima of Billionnet and Soutif's knapsacks, and where to get the instances.

catalogue.toml holds the values, with their source.
"""

import difflib
import os
import tempfile
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem

AUTHORS_SITE = "https://cedric.cnam.fr/~soutif/QKP/"
_IDENTITY = ("items", "capacity", "total_weight", "total_profit")


@cache
def _entries() -> dict[str, dict[str, float]]:
    return tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8"))


def identify(problem: Problem) -> tuple[str, float] | None:
    """The catalogue's name and optimum for this content. The problem's own name plays no part."""
    if problem.sense != "max" or problem.relations != ("<=",) or problem.offset:
        return None
    profit = problem.linear.sum() + problem.quadratic.sum()
    facts = (len(problem.variables), problem.bounds[0], problem.matrix.sum(), profit)
    for name, row in _entries().items():
        if facts == tuple(float(row[key]) for key in _IDENTITY):
            return name, float(row["optimum"])
    return None


def fetch(name: str, read: Callable[[Path], Problem]) -> Problem:
    """A catalogue instance from ALF_RAY_DATA, the user's cache or a download, checked by content."""
    import pooch

    if name not in _entries():
        close = difflib.get_close_matches(name, _entries(), 1)
        hint = f"Did you mean {close[0]}?" if close else "Names look like r_100_50_5."
        raise InputError(f"the catalogue has no benchmark {name!r}. {hint}")
    filename = f"jeu{name.removeprefix('r')}.txt"
    cached = Path(pooch.os_cache("alf-ray")) / filename
    data = os.environ.get("ALF_RAY_DATA")
    places = [Path(data, filename), Path(data, "qkp", filename)] if data else []

    def checked(path: Path, origin: object) -> Problem:
        problem = read(path)
        found = identify(problem)
        if found is None or found[0] != name:
            holds = f"it is {found[0]}" if found else "its sizes and totals differ from the catalogue's"
            raise InputError(f"{origin} is not {name}: {holds}")
        return problem

    for path in [*places, cached]:
        if path.is_file():
            return checked(path, path)

    url = os.environ.get("ALF_RAY_MIRROR", AUTHORS_SITE).rstrip("/") + "/" + filename
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent) as folder:
            download = Path(folder, filename)
            pooch.HTTPDownloader(timeout=20)(url, str(download), None)
            problem = checked(download, "the download")
            download.replace(cached)
    except (OSError, InputError) as error:  # requests' errors are OSErrors
        cause = error if isinstance(error, InputError) else type(error).__name__
        raise InputError(
            f"could not get {name} from {url} ({cause}). Put {filename} in {cached.parent}, "
            "or in a folder named by ALF_RAY_DATA."
        ) from None
    return problem
