"""The fonts of the figures: Matplotlib's own, and installed ones for what that lacks, such as Chinese or Korean."""

import hashlib
import io
import logging
import string
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pooch
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from alf_ray._errors import RunError
from alf_ray._store.manifest import write_atomically

_DEFAULT_FAMILY = "DejaVu Sans"
_REPORT_CHARACTERS = string.printable + "μλαε⁰÷−…⟨⟩–"  # those of the figures' own texts
_UNUSUAL_FACES = ("bold", "light", "thin", "black", "italic", "oblique", "mono")
_FAMILY_NAME_ID = 1  # in a font's table of names


def font_files_for(users_text: str) -> list[str]:
    """Return font files that together can show this text and the figures' own, as far as any installed font can."""
    needed = {ord(character) for character in _REPORT_CHARACTERS + users_text if character.isprintable()}
    default_font = str(font_manager.findfont(_DEFAULT_FAMILY))
    missing = needed - _available_characters(default_font, needed)
    files = [_subset_font(default_font, needed - missing)]
    if not missing:
        return files

    # The system is asked anew, because Matplotlib's list of fonts misses those installed after its first use.
    for path in sorted(font_manager.findSystemFonts(), key=_drawbacks):
        with suppress(OSError, RuntimeError):  # The file cannot be read as a font.
            available = _available_characters(path, missing)
            if available and FT2Font(path).scalable:
                files.append(_subset_font(path, available))
                missing -= available
        if not missing:
            break
    return files


def register_fonts(files: list[str]) -> list[str]:
    """Make the files known to Matplotlib. Return its `font.family`: the families to search, in turn, for a glyph."""
    known_files = {font.fname for font in font_manager.fontManager.ttflist}
    for path in set(files) - known_files:
        font_manager.fontManager.addfont(path)
    families = [FT2Font(path).family_name for path in files]
    return [*families, _DEFAULT_FAMILY]


def _available_characters(path: str, code_points: set[int]) -> set[int]:
    """Return those of the characters that the font has a glyph for."""
    font = FT2Font(path)
    return {code_point for code_point in code_points if font.get_char_index(code_point)}


def _subset_font(path: str, code_points: set[int]) -> str:
    """Return the path of a cached copy of the font that has only these characters, or `path` if none can be made.

    Each PDF reads its fonts whole, which with complete fonts takes half of its time.
    """
    identity = (path, Path(path).stat().st_mtime, sorted(code_points))
    name = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    cached = Path(pooch.os_cache("alf-ray"), "fonts", f"{name}.ttf")
    if cached.exists():
        return str(cached)

    from fontTools import subset, ttLib

    logging.getLogger("fontTools.subset").setLevel(logging.ERROR)  # It warns of each table that it drops.
    with suppress(RunError, ttLib.TTLibError), ttLib.TTFont(path, fontNumber=0) as font:
        subsetter = subset.Subsetter(subset.Options(notdef_outline=True))
        subsetter.populate(unicodes=code_points)
        subsetter.subset(font)
        # The copy gets a family name of its own, so that no other figure in this process is given it by mistake.
        for record in font["name"].names:
            if record.nameID == _FAMILY_NAME_ID:
                record.string = name
        buffer = io.BytesIO()
        font.save(buffer)
        write_atomically(cached, buffer.getvalue())
        return str(cached)
    return path


class _Drawbacks(NamedTuple):
    """A sort key for fonts, with the worst drawback first. Plain sans-serif faces come out ahead."""

    is_last_resort: bool  # Such a font has a placeholder for every character.
    is_unusual_face: bool
    is_serif: bool
    is_not_truetype: bool  # TrueType goes into a PDF more cleanly than PostScript outlines do.
    file_name: str  # breaks ties


def _drawbacks(path: str) -> _Drawbacks:
    """Judge a font by its file's name."""
    name = Path(path).name.lower()
    return _Drawbacks(
        is_last_resort="lastresort" in name,
        is_unusual_face=any(word in name for word in _UNUSUAL_FACES),
        is_serif="serif" in name,
        is_not_truetype=not name.endswith(".ttf"),
        file_name=name,
    )
