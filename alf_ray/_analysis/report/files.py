"""Where the report's files go. Users' names are never part of a path as they are."""

import hashlib
from pathlib import Path

from alf_ray._text import slug

REPORT = "report.html"
FIGURES = "figures"
DRAWN_INSTANCES = 12  # past so many, an instance gets its own figures on request


def safe_name(text: str) -> str:
    """The text itself where that is safe, else a likeness with a hash that keeps it distinct."""
    safe = slug(text)
    return safe if safe == text == text.lower() else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def figure_folder(folder: Path, instance: str | None) -> Path:
    """None is the overview. No safe name begins with _."""
    return folder / FIGURES / ("_overview" if instance is None else safe_name(instance))


def figure_files(folder: Path, instance: str | None) -> list[Path]:
    return sorted(path for path in figure_folder(folder, instance).glob("*") if path.suffix in (".png", ".pdf"))
