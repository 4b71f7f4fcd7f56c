"""The fonts of the figures: Matplotlib's own, and installed ones for what that lacks, such as Chinese or Korean."""

import hashlib
import io
import logging
import string
from contextlib import suppress
from pathlib import Path

import pooch
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from alf_ray._errors import RunError
from alf_ray._store.manifest import write_atomically

_DEFAULT = "DejaVu Sans"
_OURS = string.printable + "μλαε⁰÷−…⟨⟩–"


def files_for(text: str) -> list[str]:
    """The system is asked anew, because Matplotlib's list of fonts misses those installed after its first use."""
    default, wanted = str(font_manager.findfont(_DEFAULT)), {ord(c) for c in _OURS + text if c.isprintable()}
    missing = _lacking(default, wanted)
    found = [_cut_down(default, wanted - missing)]
    for path in sorted(font_manager.findSystemFonts(), key=_preference) if missing else ():
        with suppress(OSError, RuntimeError):
            if missing and (left := _lacking(path, missing)) != missing and FT2Font(path).scalable:
                found.append(_cut_down(path, missing - left))
                missing = left
    return found


def families(files: list[str]) -> list[str]:
    """Make the files known to Matplotlib. Returns its `font.family`, in which each glyph is looked for in turn."""
    for path in set(files) - {font.fname for font in font_manager.fontManager.ttflist}:
        font_manager.fontManager.addfont(path)
    return [*(FT2Font(path).family_name for path in files), _DEFAULT]


def _cut_down(path: str, characters: set[int]) -> str:
    """A copy with these characters alone, in the user's cache. Each PDF reads its fonts whole: half of its time."""
    name = hashlib.sha256(repr((path, Path(path).stat().st_mtime, sorted(characters))).encode()).hexdigest()[:16]
    cached = Path(pooch.os_cache("alf-ray"), "fonts", f"{name}.ttf")
    if cached.exists():
        return str(cached)
    from fontTools import subset, ttLib

    logging.getLogger("fontTools.subset").setLevel(logging.ERROR)  # of tables that it drops
    with suppress(RunError, ttLib.TTLibError), ttLib.TTFont(path, fontNumber=0) as font:
        cutter = subset.Subsetter(subset.Options(notdef_outline=True))
        cutter.populate(unicodes=characters)
        cutter.subset(font)
        for record in font["name"].names:
            record.string = name if record.nameID == 1 else record.string  # its family, so that nothing else gets it
        font.save(buffer := io.BytesIO())
        write_atomically(cached, buffer.getvalue())
        return str(cached)
    return path


def _lacking(path: str, characters: set[int]) -> set[int]:
    font = FT2Font(path)
    return {code for code in characters if not font.get_char_index(code)}


def _preference(path: str) -> tuple[bool, bool, bool, bool, str]:
    """Plain sans-serif faces first. TrueType goes into a PDF more cleanly than the PostScript kind."""
    name = Path(path).name.lower()
    unusual = any(word in name for word in ("bold", "light", "thin", "black", "italic", "oblique", "mono"))
    return "lastresort" in name, unusual, "serif" in name, not name.endswith(".ttf"), name
