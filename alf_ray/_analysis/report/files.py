"""Where the report's files go. A name that a user chose becomes part of a path only through `safe_name`."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._text import slug

REPORT_FILE = "report.html"
MAX_DRAWN_INSTANCES = 12  # In an experiment with more instances, an instance gets figures of its own only on request.

_FIGURES = "figures"
_OVERVIEW = "_overview"  # No safe name begins with an underscore.


class FigureFile(NamedTuple):
    """A rendered figure."""

    stem: str  # of its two files' names
    caption: str
    pdf: bytes
    png: bytes


class TracedInstance(NamedTuple):
    """An instance to draw."""

    results: Results
    points: list[ScoredPoint]  # whose incumbents are shown


def safe_name(text: str) -> str:
    """Return a file name for the text, which differs from that of any other text.

    That is the text itself if it is safe and in lower case, since some file systems ignore case. Otherwise it is a
    likeness of the text, followed by a hash.
    """
    likeness = slug(text)
    if likeness == text and text == text.lower():
        return text
    digest = hashlib.sha256(text.encode()).hexdigest()
    return f"{likeness}-{digest[:6]}"


def figure_folder(folder: Path, instance: str | None) -> Path:
    """Return the folder of an instance's figures, or for None that of the figures across instances."""
    name = _OVERVIEW if instance is None else safe_name(instance)
    return folder / _FIGURES / name


def figure_files(folder: Path, instance: str | None) -> list[Path]:
    """Return the figures that exist in that folder."""
    paths = figure_folder(folder, instance).glob("*")
    return sorted(path for path in paths if path.suffix in (".png", ".pdf"))


def drawn_instances(folder: Path, instances: Sequence[str], requested: Sequence[str] = ()) -> list[str]:
    """Return the instances that get figures: all of a few, and of many those that are requested or already drawn."""
    if len(instances) <= MAX_DRAWN_INSTANCES:
        return list(instances)
    return [name for name in instances if name in requested or figure_files(folder, name)]
