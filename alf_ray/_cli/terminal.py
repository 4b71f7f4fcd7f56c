"""Prints text to stdout. Users' names are never taken for markup, and control characters are spelled out."""

import sys
from collections.abc import Sequence

from alf_ray._text import aligned_lines, printable


def print_lines(*lines: str) -> None:
    """Print each as one line, even if a name in it has a line break."""
    safe_lines = [printable(line).replace("\n", "\\n") for line in lines]
    print("\n".join(safe_lines), flush=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of cells in aligned columns."""
    print_lines(*aligned_lines(rows))


def print_csv(text: str) -> None:
    """Print CSV as UTF-8. A file or a pipe gets it unchanged, and a terminal with control characters spelled out."""
    if sys.stdout.isatty():
        text = printable(text)
    sys.stdout.buffer.write(text.encode())
