"""Reads users' text files, whatever their compression and encoding, and formats text for messages and tables."""

import bz2
import codecs
import gzip
import lzma
import math
import re
import warnings
import zlib
from collections.abc import Callable, Sequence
from io import BufferedReader
from pathlib import Path
from typing import Any

from alf_ray._errors import DoubtWarning, InputError

_OPENER_BY_MAGIC: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ENCODING_BY_BYTE_ORDER_MARK = {  # UTF-32 comes first, because its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_BYTES = 200  # from which an encoding without a mark is guessed
_DOS_END_OF_FILE = "\x1a"

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # any but the tab and the newline
_NAMES_SHOWN = 5
_ENDING_LENGTH = 8  # that a shortened text keeps
_SLUG_LENGTH = 50
_LARGEST_IN_FULL = 1e15  # beyond this, a double no longer holds every digit


# Reading files


def read_decompressed(path: Path, limit: int) -> bytes:
    """Return the file's content, decompressed if it is gzip, bzip2 or xz. More than `limit` bytes are refused."""
    try:
        with path.open("rb") as file:
            data: bytes = _decompressing(file).read(limit + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20:,} MiB")
    return data


def _decompressing(file: BufferedReader) -> Any:
    """Return a stream that decompresses the file, or the file itself if its first bytes show no compression."""
    first_bytes = file.peek(8)
    for magic, open_compressed in _OPENER_BY_MAGIC.items():
        if first_bytes.startswith(magic):
            return open_compressed(file)
    return file


def decode_text(data: bytes, path: Path, advice: str = "") -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with a newline as every line's end.

    `advice` is added to the error for a file that is not text.
    """
    try:
        text = data.decode(_likely_encoding(data))
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file{advice}")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def _likely_encoding(data: bytes) -> str:
    for mark, encoding in _ENCODING_BY_BYTE_ORDER_MARK.items():
        if data.startswith(mark):
            return encoding

    # In UTF-16, each ASCII character has a zero byte: after it if the order is little-endian, and otherwise before it.
    sample = data[:_SAMPLE_BYTES]
    if sample.count(0) > len(sample) / 3:
        zeros_before = sample[::2].count(0)
        zeros_after = sample[1::2].count(0)
        return "utf-16-le" if zeros_after > zeros_before else "utf-16-be"
    return "utf-8-sig"


# Formatting text


def printable(text: str) -> str:
    """Return the text with the control characters that a terminal would obey spelled out in hexadecimal."""
    return _CONTROL_CHARACTER.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def warn(message: str) -> None:
    """Issue a Python warning, which the command line prints as one line on stderr."""
    warnings.warn(printable(message), DoubtWarning, stacklevel=2)


def first_few(names: Sequence[str]) -> str:
    """Return the first few names for a message, and say how many more there are."""
    shown = ", ".join(names[:_NAMES_SHOWN])
    if len(names) <= _NAMES_SHOWN:
        return shown
    return f"{shown} and {len(names) - _NAMES_SHOWN} more"


def plural(count: int, noun: str) -> str:
    """Return the count with its noun, such as "1 point" or "1,200 points"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def shortened(text: str, length: int = 24) -> str:
    """Return the text cut to this length. Its ending is kept, because that is where similar names differ."""
    if len(text) <= length:
        return text
    ending = "…" + text[-_ENDING_LENGTH:]
    return text[: length - len(ending)] + ending


def aligned_lines(table: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows of a table as indented lines, with the cells of each column under one another."""
    from rich.cells import cell_len  # the width on a terminal, where some characters take two places

    column_widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        cells = [cell + " " * (width - cell_len(cell)) for cell, width in zip(row, column_widths, strict=True)]
        lines.append("  " + "  ".join(cells).rstrip())
    return lines


def slug(text: str) -> str:
    """Return a file name for the text that cannot lead out of its folder. Different texts may get the same one."""
    safe = re.sub(r"[^\w.-]+", "_", text).strip("._-")
    return safe[:_SLUG_LENGTH] or "unnamed"


def number(value: float | None, digits: int = 4) -> str:
    """Format a figure for people: to `digits` significant digits, but with an integer part always in full.

    A missing figure, which is None or NaN, becomes a dash.
    """
    if value is None or math.isnan(value):
        return "–"
    if abs(value) < _LARGEST_IN_FULL:
        is_integer = value == round(value)
        needs_no_decimals = abs(value) >= 10 ** (digits - 1)
        if is_integer or needs_no_decimals:
            return f"{round(value):,}"
    return f"{value:.{digits}g}"
