"""What the readers have in common: how files write numbers and lines, and how much of its input a message quotes."""

import re

UNSIGNED_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_FORTRAN_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_INVISIBLE = re.compile("[\u200b\ufeff]")
_QUOTED_CHARACTERS = 40  # a damaged file can be one enormous word
_LIBRARY_MESSAGE_CHARACTERS = 300


def visible_lines(text: str) -> list[str]:
    """Split the text into lines, without its invisible characters."""
    return without_invisible(text).split("\n")


def without_invisible(text: str) -> str:
    """Remove the zero-width spaces and byte-order marks that pasting text and joining files leave behind."""
    return _INVISIBLE.sub("", text)


def fortran_number(word: str) -> float | None:
    """Return the value of a number in an MPS or QPLIB file, or None if the word is not a number.

    These formats allow infinity, and Fortran's D for the exponent, as in 1.0D3.
    """
    if not _FORTRAN_NUMBER.fullmatch(word):
        return None
    return float(word.lower().replace("d", "e"))


def quoted(text: str) -> str:
    """Return the beginning of a piece of a file in quotes, for a message."""
    return repr(excerpt(text))


def excerpt(text: str) -> str:
    """Return as much of a piece of a file as a message shows."""
    return text[:_QUOTED_CHARACTERS]


def library_message(error: Exception) -> str:
    """Return the beginning of the message of a library's error, on one line."""
    one_line = " ".join(str(error).split())
    return one_line[:_LIBRARY_MESSAGE_CHARACTERS]
