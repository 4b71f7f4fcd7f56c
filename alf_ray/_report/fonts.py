"""Installed fonts for the characters that Matplotlib's own lacks, such as Chinese, Japanese and Korean ones."""

from contextlib import suppress
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_DEFAULT = "DejaVu Sans"


def files_for(text: str) -> list[str]:
    """The system is asked anew, because Matplotlib's list of fonts misses those installed after its first use."""
    missing, found = _lacking(font_manager.findfont(_DEFAULT), {ord(c) for c in text if c.isprintable()}), []
    for path in sorted(font_manager.findSystemFonts(), key=_preference) if missing else ():
        with suppress(OSError, RuntimeError):
            if missing and (left := _lacking(path, missing)) != missing and FT2Font(path).scalable:
                found.append(path)
                missing = left
    return found


def families(files: list[str]) -> list[str]:
    """Make the files known to Matplotlib. Returns its `font.family`, in which each glyph is looked for in turn."""
    for path in set(files) - {font.fname for font in font_manager.fontManager.ttflist}:
        font_manager.fontManager.addfont(path)
    return [_DEFAULT, *(FT2Font(path).family_name for path in files)]


def _lacking(path: str, characters: set[int]) -> set[int]:
    font = FT2Font(path)
    return {code for code in characters if not font.get_char_index(code)}


def _preference(path: str) -> tuple[bool, bool, bool, str]:
    name = Path(path).name.lower()
    unusual = any(word in name for word in ("bold", "light", "thin", "black", "italic", "oblique", "mono"))
    return "lastresort" in name, unusual, "serif" in name, name
