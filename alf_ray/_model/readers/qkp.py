"""The Billionnet–Soutif text format for quadratic knapsacks.

In order: a name (optional); n; n item profits; n − 1 rows of pair profits; the optimum (optional);
0 for ≤ or 1 for =; the capacity; n weights; then free text.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem, check_size


def opens(text: str) -> bool:
    """Whether the text begins as a knapsack does: with a number on a line of its own, perhaps after a name."""
    lines = [line for line in text[:100_000].split("\n") if _tokens(line)][:2]
    return any(len(tokens) == 1 and _is_number(tokens[0]) for tokens in map(_tokens, lines))


def read(text: str, path: Path) -> Problem:
    lines = _Lines(text, path)
    name = lines.name() or path.name.split(".")[0]
    where = lines.place()
    count = lines.row(1, "the number of items")[0]
    if count < 1 or count % 1:
        raise InputError(f"{where}: the number of items must be a whole number above 0, not {count:g}")
    n = int(count)
    check_size(where, n)
    profits = lines.row(n, "the item profits", sets_width=True)
    columns, values = [], []
    for i in range(n):
        pairs = lines.row(n - 1 - i, f"the pair profits of item {i + 1}") if i < n - 1 else np.empty(0)
        row = np.concatenate([profits[i : i + 1], pairs])
        columns.append(i + np.flatnonzero(row))
        values.append(row[row != 0])
    starts = np.cumsum([0, *map(len, columns)])
    objective = sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts), shape=(n, n))

    optimum = lines.row(1, "the optimum")[0] if lines.lone_numbers_ahead() >= 3 + (n == 1) else None
    where = lines.place()
    kind = lines.row(1, "the constraint type")[0]
    if kind not in (0, 1):
        raise InputError(f"{where}: the constraint type must be 0 (≤) or 1 (=), not {kind:g}")
    capacity = lines.row(1, "the capacity")
    weights = lines.row(n, "the weights")
    problem = knapsack(name, objective, weights, capacity[0], "=" if kind else "<=")
    return replace(problem, stated_optimum=None if optimum is None else float(optimum))


def knapsack(name: str, profits: object, weights: np.ndarray, capacity: float, relation: str) -> Problem:
    items = [f"x{i + 1}" for i in range(len(weights))]
    return Problem.from_arrays(
        profits,
        weights,
        relation,
        capacity,
        sense="max",
        name=name,
        variables=items,
        constraints=["capacity"],
    )


class _Lines:
    """A cursor over the lines that hold something, which knows their numbers."""

    def __init__(self, text: str, path: Path) -> None:
        stripped = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
        self._lines = [(number, line) for number, line in stripped if line and not line.startswith("#")]
        self._path = path
        self._at = 0
        self._width: int | None = None  # the fewest numbers on a full line, if the file wraps its rows

    def place(self) -> str:
        if not self._lines:
            return str(self._path)
        return f"{self._path}, line {self._lines[min(self._at, len(self._lines) - 1)][0]}"

    def name(self) -> str | None:
        lone = self.lone_numbers_ahead()
        if not self._lines or lone == 1 or (lone and self._lines[0][1] == "1" and self._lines[1][1] != "1"):
            return None  # the file opens with n
        self._at += 1
        return self._lines[0][1]

    def lone_numbers_ahead(self) -> int:
        ahead = [_tokens(line) for _, line in self._lines[self._at : self._at + 4]]
        return next((i for i, t in enumerate(ahead) if len(t) != 1 or not _is_number(t[0])), len(ahead))

    def row(self, count: int, what: str, sets_width: bool = False) -> np.ndarray:
        """The next `count` numbers. They end with a line, so a missing one cannot shift the rest."""
        where = self.place()
        pieces = [self._numbers(what)]
        first = found = len(pieces[0])
        # A line goes on only if it is about as full as those that the item profits wrapped at.
        width = max(2, first) if sets_width else self._width
        while width and found < count and len(pieces[-1]) >= max(2, 0.7 * width):
            pieces.append(self._numbers(what))
            found += len(pieces[-1])
        if found != count:
            plural = "s" * (count != 1)
            raise InputError(f"{where}: expected {count} number{plural} for {what}, found {first}")
        if sets_width and len(pieces) > 1:
            self._width = first
        return np.concatenate(pieces)

    def _numbers(self, what: str) -> np.ndarray:
        if self._at == len(self._lines):
            raise InputError(f"{self.place()}: the file ends before {what}")
        tokens = _tokens(self._lines[self._at][1])
        try:
            values = np.array(tokens, dtype=float)
        except ValueError:
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            culprit = next(token for token in tokens if not _is_number(token))
            raise InputError(f"{self.place()}: {culprit[:40]!r} in {what} is not a finite number")
        self._at += 1
        return values


def _tokens(line: str) -> list[str]:
    return line.partition("#")[0].replace(",", " ").replace(";", " ").split()


def _is_number(token: str) -> bool:
    try:
        return bool(np.isfinite(float(token)))
    except ValueError:
        return False
