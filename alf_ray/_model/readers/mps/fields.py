"""The fields of one line of an MPS file: the ways to split the line, and the errors that its fields can raise."""

import re
from collections.abc import Iterator

from alf_ray._model.readers.syntax import fortran_number, quoted

# The character positions of the six fields of fixed MPS.
_FIXED_FIELDS = [slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61)]
_WIDE_GAP = re.compile(r"\s{2,}|\t")


class LineError(Exception):
    """A line cannot be read. The parser adds the names of the file and the line."""


class UnsupportedLineError(LineError):
    """A line is valid MPS, but has no place in a `Problem`."""


def expected(wanted: str, fields: list[str]) -> LineError:
    """Return the error for fields that are not what their section holds."""
    return LineError(f"expected {wanted}, found {quoted(' '.join(fields))}")


def parse_number(field: str) -> float:
    value = fortran_number(field)
    if value is None:
        raise LineError(f"{quoted(field)} is not a number")
    return value


def other_splits(line: str) -> Iterator[list[str]]:
    """Yield the other ways to split a line whose words are not valid fields. It may hold a comment or spaced names."""
    words = line.split()

    # A field that begins with $ may start a comment.
    comment_start = next((index for index, word in enumerate(words) if word.startswith("$")), None)
    if comment_start is not None and comment_start > 0:
        yield words[:comment_start]

    # In fixed MPS the positions set the fields apart, provided that no word lies between them or runs across them.
    texts = [line[positions].strip() for positions in _FIXED_FIELDS]
    fixed_fields = [text for text in texts if text]
    if " ".join(fixed_fields).split() == words:
        yield fixed_fields

    # CPLEX lets a long name push the later fields along, so then only the wider gaps set them apart.
    spaced_fields = _WIDE_GAP.split(line.strip())
    has_type_field = bool(line[1:2].strip())  # such as UP, which a single space sets apart
    if has_type_field:
        yield spaced_fields[0].split(maxsplit=1) + spaced_fields[1:]
    else:
        yield spaced_fields
