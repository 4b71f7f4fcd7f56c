"""Reading text files as people have them, and showing users' text safely."""

import bz2
import codecs
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from alf_ray._errors import Doubt, InputError

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = [  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, decompressed if it is gzip, bzip2 or xz."""
    try:
        with path.open("rb") as file:
            head = file.peek(8)
            opener = next((o for magic, o in _COMPRESSED.items() if head.startswith(magic)), None)
            data: bytes = (opener(file) if opener else file).read(limit + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20:,} MiB")
    return data


def decode(data: bytes, path: Path, advice: str = "") -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252. `advice` is for other files."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    head = data[:200]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 3:  # UTF-16 without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file{advice}")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def printable(text: str) -> str:
    """Spell out the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


def warn(message: str) -> None:
    """A Python warning, which the command line prints as one line on stderr."""
    warnings.warn(printable(message), Doubt, stacklevel=2)


def some(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def plural(count: int, noun: str) -> str:
    """Return the count with its noun, such as "1 point" or "1,200 points"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def shortened(text: str, length: int = 24) -> str:
    """With its end kept, which is where like names differ."""
    return text if len(text) <= length else f"{text[: length - 9]}…{text[-8:]}"


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as indented lines."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    padded = ([cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)] for row in table)
    return ["  " + "  ".join(cells).rstrip() for cells in padded]


def slug(text: str) -> str:
    """A file name that stays inside its folder. Different texts may share one."""
    return re.sub(r"[^\w.-]+", "_", text).strip("._-")[:50] or "unnamed"


def number(value: float | None, digits: int = 4) -> str:
    """A figure for people: whole numbers in full, others to `digits` significant digits."""
    if value is None or value != value:
        return "–"
    if abs(value) < 1e15 and (value == round(value) or abs(value) >= 10 ** (digits - 1)):
        return f"{round(value):,}"
    return f"{value:.{digits}g}"
