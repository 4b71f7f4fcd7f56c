"""Reads the text format of Billionnet and Soutif's quadratic knapsacks.

A file holds, in order: a name (optional); the number of items, n; n item profits; n − 1 rows of pair profits, which
are the upper triangle of a matrix; the optimum (optional); 0 for ≤ or 1 for =; the capacity; n weights; and free text.

A *row* of numbers may be wrapped over several lines. A *lone number* is one that has a line to itself.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem, check_size
from alf_ray._model.readers.syntax import quoted

_OPENING_CHARACTERS = 100_000  # so much of a file is searched for its first two lines
_MOST_LONE_NUMBERS = 4  # in a row: the optimum, the constraint type, the capacity and a single item's weight
_FULL_LINE_SHARE = 0.7  # lines wrapped at one length hold different counts of numbers, but at least this share


def begins_like_knapsack(text: str) -> bool:
    """Say whether the text begins as a knapsack does: with a lone number, perhaps after a name."""
    lines = [line for line in text[:_OPENING_CHARACTERS].split("\n") if _words(line)]
    return any(_is_lone_number(line) for line in lines[:2])


def read(text: str, path: Path) -> Problem:
    """Read the text of a knapsack file. `path` is what messages call the file, and names a model that has no name."""
    rows = _RowReader(text, path)
    name = rows.take_name() or path.name.split(".")[0]
    item_count = _take_item_count(rows)
    profits = _take_profits(rows, item_count)
    optimum = _take_optimum(rows, item_count)
    relation = _take_relation(rows)
    capacity = rows.take_number("the capacity")
    weights = rows.take_row(item_count, "the weights")
    problem = knapsack(name=name, profits=profits, weights=weights, capacity=capacity, relation=relation)
    return replace(problem, stated_optimum=optimum)


def knapsack(name: str, profits: object, weights: np.ndarray, capacity: float, relation: str) -> Problem:
    """Return the problem of maximising xᵀ·profits·x over the items x1, x2, …, under one constraint on their weight."""
    return Problem.from_arrays(
        objective=profits,
        matrix=weights,
        relations=relation,
        bounds=capacity,
        sense="max",
        name=name,
        variables=[f"x{item + 1}" for item in range(len(weights))],
        constraints=["capacity"],
    )


def _take_item_count(rows: "_RowReader") -> int:
    place = rows.place()
    count = rows.take_number("the number of items")
    if count < 1 or not count.is_integer():
        raise InputError(f"{place}: the number of items must be a whole number above 0, not {count:g}")
    check_size(place, int(count))
    return int(count)


def _take_profits(rows: "_RowReader", item_count: int) -> sparse.csr_array:
    """Return the profits as a matrix, with those of items on the diagonal and those of pairs above it."""
    item_profits = rows.take_row(item_count, "the item profits", shows_wrapping=True)
    columns = []
    values = []
    row_starts = [0]
    for item in range(item_count):
        later_items = item_count - 1 - item
        pair_profits = np.empty(0)
        if later_items > 0:
            pair_profits = rows.take_row(later_items, f"the pair profits of item {item + 1}")
        from_diagonal = np.concatenate([[item_profits[item]], pair_profits])
        nonzero = np.flatnonzero(from_diagonal)
        columns.append(item + nonzero)
        values.append(from_diagonal[nonzero])
        row_starts.append(row_starts[-1] + len(nonzero))
    shape = (item_count, item_count)
    return sparse.csr_array((np.concatenate(values), np.concatenate(columns), np.array(row_starts)), shape=shape)


def _take_optimum(rows: "_RowReader", item_count: int) -> float | None:
    """Take the optimum if the file states it, which shows in one more lone number than the rest of the file needs."""
    needed = 2  # the constraint type and the capacity
    if item_count == 1:
        needed += 1  # the only weight
    if rows.lone_numbers_ahead() > needed:
        return rows.take_number("the optimum")
    return None


def _take_relation(rows: "_RowReader") -> str:
    place = rows.place()
    constraint_type = rows.take_number("the constraint type")
    if constraint_type == 0:
        return "<="
    if constraint_type == 1:
        return "="
    raise InputError(f"{place}: the constraint type must be 0 (≤) or 1 (=), not {constraint_type:g}")


class _Line(NamedTuple):
    number: int
    text: str


class _RowReader:
    """Takes rows of numbers from the lines that are neither empty nor comments.

    An argument called `what` names the row, for errors.
    """

    def __init__(self, text: str, path: Path) -> None:
        self._path = path
        self._lines = []
        for number, line in enumerate(text.split("\n"), 1):
            stripped = line.strip()
            if stripped and not stripped.startswith("#"):
                self._lines.append(_Line(number, stripped))
        self._position = 0
        self._full_line_count: int | None = None  # how many numbers fill a line, if the file wraps its rows

    def place(self) -> str:
        """Return the file and its next line, for a message. At the end of the file, it is the last line."""
        if not self._lines:
            return str(self._path)
        line = self._lines[min(self._position, len(self._lines) - 1)]
        return f"{self._path}, line {line.number}"

    def take_name(self) -> str | None:
        """Take the first line, unless it is the number of items."""
        if not self._lines or self._begins_with_item_count():
            return None
        self._position += 1
        return self._lines[0].text

    def _begins_with_item_count(self) -> bool:
        """Say whether the first line is the number of items, and not a name, which may be a number too."""
        lone_numbers = self.lone_numbers_ahead()
        if lone_numbers == 0:
            return False
        if lone_numbers == 1:
            return True
        # Two lone numbers are a name and the number of items, unless they are the count and profit of a single item.
        return self._lines[0].text == "1" and self._lines[1].text != "1"

    def lone_numbers_ahead(self) -> int:
        """Return how many of the next lines in succession are lone numbers."""
        count = 0
        for line in self._lines[self._position : self._position + _MOST_LONE_NUMBERS]:
            if not _is_lone_number(line.text):
                break
            count += 1
        return count

    def take_number(self, what: str) -> float:
        [number] = self.take_row(1, what)
        return float(number)

    def take_row(self, count: int, what: str, shows_wrapping: bool = False) -> np.ndarray:
        """Take `count` numbers. They must end with a line, so that a missing one cannot shift the later rows.

        The row that `shows_wrapping` is the first long one. If it is wrapped, later rows may be too, but only after a
        line that is about as full as its first line.
        """
        place = self.place()
        first_line = self._take_line(what)
        full_line_count = len(first_line) if shows_wrapping else self._full_line_count

        lines = [first_line]
        total = len(first_line)
        while total < count and _may_be_wrapped(lines[-1], full_line_count):
            lines.append(self._take_line(what))
            total += len(lines[-1])
        if total != count:
            noun = "number" if count == 1 else "numbers"
            raise InputError(f"{place}: expected {count} {noun} for {what}, found {len(first_line)}")

        if shows_wrapping and len(lines) > 1:
            self._full_line_count = full_line_count
        return np.concatenate(lines)

    def _take_line(self, what: str) -> np.ndarray:
        """Take the numbers of one line, which must all be finite."""
        if self._position == len(self._lines):
            raise InputError(f"{self.place()}: the file ends before {what}")
        words = _words(self._lines[self._position].text)
        numbers = _finite_numbers(words)
        if numbers is None:
            culprit = next(word for word in words if not _is_finite_number(word))
            raise InputError(f"{self.place()}: {quoted(culprit)} in {what} is not a finite number")
        self._position += 1
        return numbers


def _may_be_wrapped(line: np.ndarray, full_line_count: int | None) -> bool:
    """Say whether the line is full enough for its row to go on below. A lone number never is."""
    if full_line_count is None:
        return False
    return len(line) >= max(2, _FULL_LINE_SHARE * full_line_count)


def _words(line: str) -> list[str]:
    """Return the words before any comment. Commas and semicolons set them apart, as spaces do."""
    content, _, _ = line.partition("#")
    return content.replace(",", " ").replace(";", " ").split()


def _finite_numbers(words: list[str]) -> np.ndarray | None:
    """Return the words as numbers, or None unless they are all finite numbers."""
    try:
        numbers = np.array(words, dtype=float)
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _is_lone_number(line: str) -> bool:
    words = _words(line)
    return len(words) == 1 and _is_finite_number(words[0])


def _is_finite_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False
