"""Reads QPLIB's own format (Furini et al., "QPLIB: a library of quadratic programming instances", appendix B).

The parts of a file come in a fixed order and have no headings. A type of three letters, such as QBL, says which parts
are present. Each line has a fixed number of values, and whatever follows them is a comment.

A *list* is a count, and then that many lines of indices and a value. Indices start at 1 in the file, and at 0 here. A
*vector* is a default value, and then a list of the entries that differ from it.
"""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from alf_ray._errors import InputError
from alf_ray._model.problem import check_size
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.syntax import fortran_number, quoted, visible_lines
from alf_ray._text import plural

_TYPE = "[LDCQ][CBMIG][NBLDCQ]"
_SENSE = "(min|max)imi[sz]e"
# How a QPLIB file begins, past its comments: with lines for the name, the type and the sense.
OPENING = rf"[^\n]+\n\s*{_TYPE}\b[^\n]*\n\s*{_SENSE}"

_COMMENT_MARKS = ("!", "%", "#")
_MOST_DIGITS = 12  # of a count or an index: beyond any real model, and quick to convert

# The file's codes for the types of variable.
_CONTINUOUS = 0
_INTEGER = 1
_BINARY = 2
_CODE_BY_LETTER = {"C": _CONTINUOUS, "I": _INTEGER, "B": _BINARY}


class _ModelType(NamedTuple):
    """The three letters of a type. D, C and Q are kinds of quadratic function, which are all read alike."""

    objective: str  # L if it is linear
    variables: str  # C if all are continuous, I if integer, B if binary; M or G for a mixture
    constraints: str  # N if there are none, B if there are only bounds, L if all are linear

    @property
    def has_quadratic_objective(self) -> bool:
        return self.objective != "L"

    @property
    def has_constraints(self) -> bool:
        return self.constraints not in ("N", "B")

    @property
    def has_quadratic_constraints(self) -> bool:
        return self.constraints in ("D", "C", "Q")


def read(text: str, path: Path) -> Draft:
    """Read the text of a QPLIB file. `path` is what messages call the file."""
    return _Parser(_LineReader(text, path), Draft(path)).parse()


class _Parser:
    def __init__(self, lines: "_LineReader", draft: Draft) -> None:
        """Read the head of the file: the name, the type, the sense and the sizes."""
        self._lines = lines
        self._draft = draft
        lines.take_word("the name")
        letters = lines.take_matching(_TYPE, "a type such as QBL").upper()
        self._type = _ModelType(objective=letters[0], variables=letters[1], constraints=letters[2])
        sense = lines.take_matching(_SENSE, "minimize or maximize")
        draft.sense = "max" if sense.lower().startswith("max") else "min"

        self._variable_count = lines.take_count("the number of variables")
        self._constraint_count = 0
        if self._type.has_constraints:
            self._constraint_count = lines.take_count("the number of constraints")
        check_size(lines.place(), self._variable_count, self._constraint_count)

    def parse(self) -> Draft:
        """Read the rest of the file, part by part."""
        lines = self._lines
        draft = self._draft
        self._read_objective()
        self._read_constraint_terms()

        infinity = lines.take_number("the value for infinity", must_be_finite=False)
        lower_sides = []
        upper_sides = []
        if self._type.has_constraints:
            lower_sides = self._take_bounds("left-hand sides", self._constraint_count, infinity)
            upper_sides = self._take_bounds("right-hand sides", self._constraint_count, infinity)
        if self._type.variables != "B":
            draft.lower = dict(enumerate(self._take_bounds("lower bounds", self._variable_count, infinity)))
            draft.upper = dict(enumerate(self._take_bounds("upper bounds", self._variable_count, infinity)))

        self._read_variable_types()
        self._skip_starting_point()
        self._read_variable_names()
        draft.rows = list(zip(self._take_constraint_names(), lower_sides, upper_sides, strict=True))
        if not lines.is_at_end():
            raise lines.expected("the end of the file", lines.take_word("more text"))
        return draft

    def _read_objective(self) -> None:
        """Read the products, the linear terms and the constant.

        Each product is listed once. It stands under a factor of ½, off the diagonal too, here and in constraints.
        """
        draft = self._draft
        variables = self._variable_count
        if self._type.has_quadratic_objective:
            for (first, second), value in self._lines.take_list("products of the objective", [variables, variables]):
                draft.products.add(first, second, value / 2)
        for column, value in enumerate(self._lines.take_vector("linear terms of the objective", variables)):
            draft.costs.add(0, column, value)
        draft.offset = self._lines.take_number("the objective's constant")

    def _read_constraint_terms(self) -> None:
        variables = self._variable_count
        constraints = self._constraint_count
        if self._type.has_quadratic_constraints:
            products = self._lines.take_list("products in constraints", [constraints, variables, variables])
            for (row, first, second), value in products:
                self._draft.add_product(row, first, second, value / 2)
        if self._type.has_constraints:
            for (row, column), value in self._lines.take_list("linear terms in constraints", [constraints, variables]):
                self._draft.entries.add(row, column, value)

    def _take_bounds(self, what: str, size: int, infinity: float) -> list[float]:
        """Take a vector in which any value as large as the file's `infinity` means that there is no bound."""
        values = self._lines.take_vector(what, size, must_be_finite=False)
        return [math.copysign(math.inf, value) if abs(value) >= infinity else value for value in values]

    def _read_variable_types(self) -> None:
        """Mark the integer and the binary variables. The file lists their types only if it has a mixture."""
        codes: Sequence[float]
        if self._type.variables in _CODE_BY_LETTER:
            codes = [_CODE_BY_LETTER[self._type.variables]] * self._variable_count
        else:
            codes = self._lines.take_vector("variable types", self._variable_count)
        if not set(codes) <= {_CONTINUOUS, _INTEGER, _BINARY}:
            raise InputError(f"{self._lines.place()}: not a valid QPLIB file: a variable's type is 0, 1 or 2")
        self._draft.integer = {column for column, code in enumerate(codes) if code == _INTEGER}
        self._draft.binary = {column for column, code in enumerate(codes) if code == _BINARY}

    def _skip_starting_point(self) -> None:
        """Pass the starting values of the variables, and the dual values of the constraints and of the bounds."""
        what = "values of the starting point"
        self._lines.take_vector(what, self._variable_count, must_be_finite=False)
        if self._type.has_constraints:
            self._lines.take_vector(what, self._constraint_count, must_be_finite=False)
        self._lines.take_vector(what, self._variable_count, must_be_finite=False)

    def _read_variable_names(self) -> None:
        names = self._lines.take_names("variable names", self._variable_count, default_prefix="x")
        if len(set(names)) < len(names):
            raise InputError(f"{self._lines.place()}: two variables have the same name")
        self._draft.columns = {name: column for column, name in enumerate(names)}

    def _take_constraint_names(self) -> list[str]:
        """Take the last list, which a file without constraints may leave out."""
        if not self._type.has_constraints and self._lines.is_at_end():
            return []
        return self._lines.take_names("constraint names", self._constraint_count, default_prefix="c")


class _LineReader:
    """Takes values from the lines that are neither empty nor comments.

    An argument called `what` names the part of the file, for errors.
    """

    def __init__(self, text: str, path: Path) -> None:
        self._path = path
        self._lines: list[list[str]] = []  # the words of each
        self._line_numbers: list[int] = []
        for number, line in enumerate(visible_lines(text), 1):
            words = line.split()
            if words and not words[0].startswith(_COMMENT_MARKS):
                self._lines.append(words)
                self._line_numbers.append(number)
        self._lines_taken = 0

    def place(self) -> str:
        """Return the file and the line that was taken last, for a message."""
        number = self._line_numbers[self._lines_taken - 1] if self._lines_taken > 0 else 1
        return f"{self._path}, line {number}"

    def is_at_end(self) -> bool:
        return self._lines_taken == len(self._lines)

    def expected(self, wanted: str, found: str) -> InputError:
        return InputError(f"{self.place()}: not a valid QPLIB file: expected {wanted}, found {quoted(found)}")

    def take_word(self, what: str) -> str:
        """Take a line, and return its first word."""
        [word] = self._take_words(1, what)
        return word

    def take_matching(self, pattern: str, what: str) -> str:
        """Take a line, and return its first word, which must match the pattern."""
        word = self.take_word(what)
        if not re.fullmatch(pattern, word, re.IGNORECASE):
            raise self.expected(what, word)
        return word

    def take_count(self, what: str) -> int:
        word = self.take_word(what)
        if not _is_count(word):
            raise self.expected(what, word)
        return int(word)

    def take_number(self, what: str, must_be_finite: bool = True) -> float:
        return self._parse_number(self.take_word(what), must_be_finite)

    def take_list(self, what: str, sizes: list[int], must_be_finite: bool = True) -> Iterator[tuple[list[int], float]]:
        """Yield the indices and the number of each entry of a list. `sizes` has the largest value of each index."""
        for indices, word in self._take_entries(what, sizes):
            yield indices, self._parse_number(word, must_be_finite)

    def take_vector(self, what: str, size: int, must_be_finite: bool = True) -> list[float]:
        default = self.take_number(f"the default for {what}", must_be_finite)
        values = [default] * size
        for [index], value in self.take_list(what, [size], must_be_finite):
            values[index] = value
        return values

    def take_names(self, what: str, size: int, default_prefix: str) -> list[str]:
        """Take a list of names. Those that it leaves out are numbered, as in x1, x2, …"""
        names = [f"{default_prefix}{index + 1}" for index in range(size)]
        for [index], name in self._take_entries(what, [size]):
            names[index] = name
        return names

    def _take_entries(self, what: str, sizes: list[int]) -> Iterator[tuple[list[int], str]]:
        """Yield the indices of each entry of a list, and the word after them."""
        count = self.take_count(f"the number of {what}")
        what_entry = f"one of the {what}"
        for _ in range(count):
            *index_words, value_word = self._take_words(len(sizes) + 1, what_entry)
            indices = []
            for word, size in zip(index_words, sizes, strict=True):
                if not (_is_count(word) and 1 <= int(word) <= size):
                    raise self.expected(f"an index from 1 to {size:,}", word)
                indices.append(int(word) - 1)
            yield indices, value_word

    def _take_words(self, count: int, what: str) -> list[str]:
        """Take a line, and return its first `count` words."""
        if self.is_at_end():
            raise InputError(f"{self.place()}: the file ends before {what}")
        words = self._lines[self._lines_taken]
        self._lines_taken += 1
        if len(words) < count:
            raise self.expected(f"{plural(count, 'value')} for {what}", " ".join(words))
        return words[:count]

    def _parse_number(self, word: str, must_be_finite: bool) -> float:
        value = fortran_number(word)
        if value is None or (must_be_finite and math.isinf(value)):
            raise self.expected("a finite number" if must_be_finite else "a number", word)
        return value


def _is_count(word: str) -> bool:
    return word.isascii() and word.isdecimal() and len(word) <= _MOST_DIGITS
