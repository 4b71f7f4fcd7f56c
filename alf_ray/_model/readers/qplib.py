"""QPLIB's own format (Furini et al., "QPLIB: a library of quadratic programming instances", appendix B).

Each line has a fixed number of values, and whatever follows them is a comment.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from alf_ray._errors import InputError
from alf_ray._model.problem import check_size
from alf_ray._model.readers.draft import Draft

_TYPE = "[LDCQ][CBMIG][NBLDCQ]"  # of the objective, the variables and the constraints
OPENING = rf"[^\n]+\n\s*{_TYPE}\b[^\n]*\n\s*(min|max)imi[sz]e"
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity)", re.I)


def read(text: str, path: Path) -> Draft:
    lines, draft = _Lines(text, path), Draft(path)
    lines.words(1, "the name")
    objective, variables, constraints = list(lines.matching(_TYPE, "a type such as QBL").upper())
    draft.sense = "max" if lines.matching("(min|max)imi[sz]e", "minimize or maximize").lower()[:3] == "max" else "min"
    n, m = (
        lines.count("the number of variables"),
        0 if constraints in "NB" else lines.count("the number of constraints"),
    )
    check_size(lines.place(), n, m)
    # Each product is listed once, and stands under a factor of a half, off the diagonal too.
    for (i, j), value in lines.entries("products of the objective", n, n) if objective != "L" else ():
        draft.products.add(i, j, value / 2)
    for i, value in enumerate(lines.vector("linear terms of the objective", n)):
        draft.costs.add(0, i, value)
    draft.offset = lines.number("the objective's constant")
    for (k, i, j), value in lines.entries("products in constraints", m, n, n) if constraints in "DCQ" else ():
        draft.add_product(k, i, j, value / 2)
    for (k, i), value in lines.entries("linear terms in constraints", m, n) if constraints not in "NB" else ():
        draft.entries.add(k, i, value)
    infinity = lines.number("the value for infinity", finite=False)

    def bounds(what: str, size: int) -> list[float]:
        return [math.copysign(math.inf, v) if abs(v) >= infinity else v for v in lines.vector(what, size, finite=False)]

    sides = [bounds(f"{side}-hand sides", m) if constraints not in "NB" else [] for side in ("left", "right")]
    if variables != "B":
        draft.lower, draft.upper = (dict(enumerate(bounds(f"{side} bounds", n))) for side in ("lower", "upper"))
    types = lines.vector("variable types", n) if variables in "MG" else ["CIB".index(variables)] * n
    if set(types) - {0, 1, 2}:
        raise InputError(f"{lines.place()}: not a valid QPLIB file: a variable's type is 0, 1 or 2")
    draft.integer, draft.binary = ({i for i, own in enumerate(types) if own == kind} for kind in (1, 2))
    for size in (n, n) if constraints in "NB" else (n, m, n):
        lines.vector("values of the starting point", size, finite=False)
    draft.columns = {name: i for i, name in enumerate(lines.names("variable names", "x", n))}
    if len(draft.columns) < n:
        raise InputError(f"{lines.place()}: two variables have the same name")
    names = [] if constraints in "NB" and lines.ended() else lines.names("constraint names", "c", m)
    draft.rows = list(zip(names, *sides, strict=True))
    if not lines.ended():
        raise lines.expected("the end of the file", lines.words(1, "")[0])
    return draft


class _Lines:
    def __init__(self, text: str, path: Path) -> None:
        self._path, self._at = path, 0
        lines = enumerate(re.sub("[\u200b\ufeff]", "", text).split("\n"), 1)
        self._lines = [
            (number, words) for number, line in lines if (words := line.split()) and words[0][0] not in "!%#"
        ]

    def place(self) -> str:
        return f"{self._path}, line {self._lines[self._at - 1][0] if self._at else 1}"

    def ended(self) -> bool:
        return self._at == len(self._lines)

    def expected(self, wanted: str, found: str) -> InputError:
        return InputError(f"{self.place()}: not a valid QPLIB file: expected {wanted}, found {found[:40]!r}")

    def words(self, count: int, what: str) -> list[str]:
        if self.ended():
            raise InputError(f"{self.place()}: the file ends before {what}")
        self._at += 1
        words = self._lines[self._at - 1][1]
        if len(words) < count:
            raise self.expected(f"{count} value{'s' * (count > 1)} for {what}", " ".join(words))
        return words[:count]

    def matching(self, pattern: str, what: str) -> str:
        if not re.fullmatch(pattern, word := self.words(1, what)[0], re.I):
            raise self.expected(what, word)
        return word

    def count(self, what: str) -> int:
        return int(self.matching("[0-9]{1,12}", what))

    def number(self, what: str, finite: bool = True) -> float:
        return self._number(self.words(1, what)[0], finite)

    def entries(self, what: str, *sizes: int, finite: bool = True) -> Iterator[tuple[list[int], float]]:
        return ((indices, self._number(word, finite)) for indices, word in self._listed(what, sizes))

    def vector(self, what: str, size: int, finite: bool = True) -> list[float]:
        """A default, and then the entries that differ."""
        values = [self.number(f"the default for {what}", finite)] * size
        for (i,), value in self.entries(what, size, finite=finite):
            values[i] = value
        return values

    def names(self, what: str, letter: str, size: int) -> list[str]:
        given = {i: name for (i,), name in self._listed(what, [size])}
        return [given.get(i, f"{letter}{i + 1}") for i in range(size)]

    def _listed(self, what: str, sizes: list[int] | tuple[int, ...]) -> Iterator[tuple[list[int], str]]:
        for _ in range(self.count(f"the number of {what}")):
            *indices, last = self.words(len(sizes) + 1, f"one of the {what}")
            for word, size in zip(indices, sizes, strict=True):
                if not (word.isascii() and word.isdecimal() and len(word) < 13 and 1 <= int(word) <= size):
                    raise self.expected(f"an index from 1 to {size:,}", word)
            yield [int(word) - 1 for word in indices], last

    def _number(self, word: str, finite: bool) -> float:
        value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan
        if math.isnan(value) or (finite and math.isinf(value)):
            raise self.expected("a finite number" if finite else "a number", word)
        return value
