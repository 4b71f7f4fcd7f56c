"""Goes through the lines of an MPS file, and reads each one into a draft as its section requires."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from alf_ray._errors import InputError
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.mps.bounds import read_bound
from alf_ray._model.readers.mps.fields import LineError, UnsupportedLineError, expected, other_splits, parse_number
from alf_ray._model.readers.mps.named_sets import NamedSets
from alf_ray._model.readers.mps.quadratic import QUADRATIC_SECTIONS, QuadraticMatrix
from alf_ray._model.readers.syntax import quoted, without_invisible
from alf_ray._model.reductions.statement import Sos1
from alf_ray._text import warn

# Constraints are numbered from 0. These stand in place of a number for the rows of type N.
_OBJECTIVE = -1
_FREE_ROW = -2

_SENSE_SECTIONS = ("OBJSENSE", "OBJSENS")
_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS")
_UNSUPPORTED_SECTIONS = {"GENCONS": "general constraints", "PWLOBJ": "piecewise-linear terms", "CSECTION": "cones"}
# A heading stands alone on its line, except for these, which may have an argument: "QCMATRIX capacity".
_HEADINGS_WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "LAZYCONS", "QSECTION", "QCMATRIX", "CSECTION"}

_COMMENT = re.compile(r"\*|\s+\*+(\s|$)")  # after an indent, a word such as *x is a name
_PULP_SENSE = re.compile(r"\*SENSE:\s*(?P<sense>MAX|MIN)\w*\s*", re.IGNORECASE)
_SENSE = re.compile("(max|min)(imi[sz]e|imum)?", re.IGNORECASE)


class _Constraint(NamedTuple):
    name: str
    row_type: str  # L for ≤, G for ≥, or E for =


@dataclass(slots=True)
class _RowValue:
    """A number that a line of COLUMNS, RHS or RANGES gives for a row."""

    row: int
    row_name: str
    value: float


def read(text: str, path: Path) -> Draft:
    """Read the text of an MPS file. `path` is what messages call the file."""
    lines = without_invisible(text).rstrip().split("\n")
    return _Parser(path).parse(lines)


class _Parser:
    """Each section has a method that reads the fields of one line.

    Such a method checks all the fields before it changes the model, so that a line which fails can be split in another
    way and tried again.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._draft = Draft(path)
        self._section = ""
        self._section_argument = ""

        self._row_by_name: dict[str, int] = {}
        self._constraints: list[_Constraint] = []
        self._objective_name: str | None = None
        self._right_sides: dict[int, float] = {}  # by row
        self._ranges: dict[int, float] = {}  # by row
        self._matrices: dict[int, QuadraticMatrix] = {}  # by row

        self._is_between_integer_markers = False
        self._marked_columns: set[int] = set()
        self._filled_places: set[tuple[int, int]] = set()  # the row and column of each entry so far
        self._named_sets = {section: NamedSets(section, path) for section in ("RHS", "RANGES", "BOUNDS")}
        self._sos_members: list[int] | None = None  # of the last SOS1 set

        self._line_readers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(_SENSE_SECTIONS, self._read_sense),
            "OBJNAME": self._read_objective_name,
            **dict.fromkeys(_ROW_SECTIONS, self._read_row),
            "COLUMNS": self._read_column,
            "RHS": lambda fields: self._read_row_values(fields, self._right_sides),
            "RANGES": lambda fields: self._read_row_values(fields, self._ranges),
            "BOUNDS": lambda fields: read_bound(fields, self._draft, self._named_sets["BOUNDS"]),
            **dict.fromkeys(QUADRATIC_SECTIONS, self._read_products),
            **dict.fromkeys(("SOS", "SETS"), self._read_sos_line),
            "INDICATORS": self._read_indicator,
            **dict.fromkeys(("NAME", "ENDATA", *_UNSUPPORTED_SECTIONS), self._refuse_line),
        }

    def parse(self, lines: list[str]) -> Draft:
        """Read the lines up to ENDATA, and then add what takes several sections to work out."""
        end = next((index for index, line in enumerate(lines) if line.strip().upper() == "ENDATA"), None)
        if end is None:
            raise InputError(f"{self._path}, line {len(lines)}: the file ends before its ENDATA line")
        self._check_text_after_end(lines, end)

        for number, line in enumerate(lines[:end], 1):
            try:
                self._read_line(line)
            except UnsupportedLineError as error:
                raise InputError(f"{self._path}, line {number}: {error}") from None
            except LineError as error:
                raise InputError(f"{self._path}, line {number}: not a valid MPS file: {error}") from None

        if self._objective_name and self._row_by_name.get(self._objective_name) != _OBJECTIVE:
            raise InputError(f"{self._path}: OBJNAME names {self._objective_name}, which is not a later row of type N")
        self._add_sides()
        self._add_products()
        self._add_default_bounds()
        return self._draft

    def _check_text_after_end(self, lines: list[str], end: int) -> None:
        """Warn of notes after ENDATA, which some published files have, and refuse a section there.

        Some solvers read such a section and others do not, so it is unclear which model is meant.
        """
        first_unread = None
        for index in range(end + 1, len(lines)):
            number = index + 1
            words = lines[index].split()
            if not words or words[0].startswith("*"):
                continue
            if words[0] in self._line_readers:
                raise InputError(f"{self._path}, line {number}: expected nothing after ENDATA, found {words[0]}")
            if first_unread is None:
                first_unread = number
        if first_unread is not None:
            warn(f"{self._path}, line {first_unread}: the text after ENDATA is not read.")

    # Comments, headings and lines of data

    def _read_line(self, line: str) -> None:
        if _COMMENT.match(line):
            self._read_comment(line)
            return
        words = line.split()
        if not words:
            return
        if self._is_heading(words):
            self._begin_section(words)
        else:
            self._read_data(line, words)

    def _read_comment(self, line: str) -> None:
        """Take the sense from PuLP's comment, since PuLP states it nowhere else."""
        match = _PULP_SENSE.fullmatch(line)
        if match and self._section not in _SENSE_SECTIONS:
            self._read_sense([match["sense"]])

    def _is_heading(self, words: list[str]) -> bool:
        """Say whether the words are a heading, and not data whose column or set is spelled like one."""
        heading = words[0].upper()
        if heading not in self._line_readers:
            return False
        if len(words) == 1:
            return True
        if heading not in _HEADINGS_WITH_ARGUMENT:
            return False
        if self._section == "COLUMNS" or words[0] in self._draft.columns:
            return False
        if heading == "NAME":
            return not self._row_by_name  # the model's name comes before its rows
        return True

    def _begin_section(self, words: list[str]) -> None:
        self._section = words[0].upper()
        self._section_argument = " ".join(words[1:])
        if self._section.startswith("OBJ") and self._section_argument:  # as in "OBJSENSE MAX"
            self._line_readers[self._section]([self._section_argument])

    def _read_data(self, line: str, words: list[str]) -> None:
        """Read the words as the line's fields. If that fails, and so do the other splits, raise the first error."""
        read_fields = self._line_readers.get(self._section, self._refuse_line)
        try:
            read_fields(words)
        except LineError:
            for fields in other_splits(line):
                try:
                    read_fields(fields)
                except LineError:
                    continue
                return
            raise

    # The sections

    def _refuse_line(self, fields: list[str]) -> None:
        if self._section in _UNSUPPORTED_SECTIONS:
            raise UnsupportedLineError(f"{_UNSUPPORTED_SECTIONS[self._section]} are not supported")
        raise expected("a section such as ROWS", fields[:1])

    def _read_sense(self, fields: list[str]) -> None:
        if len(fields) > 1 or not _SENSE.fullmatch(fields[0]):
            raise expected("MAX or MIN", fields)
        self._draft.sense = "max" if fields[0].lower().startswith("max") else "min"

    def _read_objective_name(self, fields: list[str]) -> None:
        self._objective_name = " ".join(fields)

    def _read_row(self, fields: list[str]) -> None:
        """Read `type name`. The objective is the row of type N that OBJNAME names, or else the first."""
        row_type = fields[0].upper()
        if row_type == "N" and len(fields) == 6:  # with Gurobi's priority, weight and two tolerances
            raise UnsupportedLineError("several objectives are not supported")
        if len(fields) != 2 or row_type not in ("N", "L", "G", "E"):
            raise expected("N, L, G or E and a row's name", fields)
        name = fields[1]
        if name in self._row_by_name:
            raise LineError(f"two rows are named {name}, so their entries cannot be told apart")

        if row_type == "N":
            self._objective_name = self._objective_name or name
            self._row_by_name[name] = _OBJECTIVE if name == self._objective_name else _FREE_ROW
        else:
            self._row_by_name[name] = len(self._constraints)
            self._constraints.append(_Constraint(name, row_type))

    def _read_column(self, fields: list[str]) -> None:
        """Read `column row value [row value]`, or a marker that begins or ends a run of integer columns."""
        if self._is_marker(fields):
            self._read_marker(fields)
            return
        draft = self._draft
        name = fields[0]
        entries = self._row_values(fields[1:])
        if name in draft.columns:
            for entry in entries:
                if (entry.row, draft.columns[name]) in self._filled_places:
                    raise LineError(f"column {name} has a second entry in row {entry.row_name}")

        column = draft.column(name)
        if self._is_between_integer_markers:
            draft.integer.add(column)
            self._marked_columns.add(column)
        for entry in entries:
            self._filled_places.add((entry.row, column))
            if entry.row == _OBJECTIVE:
                draft.costs.add(0, column, entry.value)
            else:
                draft.entries.add(entry.row, column, entry.value)

    def _is_marker(self, fields: list[str]) -> bool:
        """Say whether the fields are `[name] 'MARKER' type`, and not an entry in a row that is called MARKER."""
        if len(fields) < 2:
            return False
        keyword = fields[-2]
        return keyword not in self._row_by_name and _unquoted(keyword) == "MARKER"

    def _read_marker(self, fields: list[str]) -> None:
        marker_type = _unquoted(fields[-1])
        if marker_type not in ("INTORG", "INTEND"):
            raise UnsupportedLineError(f"markers of type {marker_type} are not supported")
        self._is_between_integer_markers = marker_type == "INTORG"

    def _read_row_values(self, fields: list[str], value_by_row: dict[int, float]) -> None:
        """Read a line of RHS or RANGES: `[set] row value [row value]`."""
        has_set_name = len(fields) % 2 == 1
        if has_set_name:
            entries = self._row_values(fields[1:])
            self._named_sets[self._section].record(fields[0], [f"row {entry.row_name}" for entry in entries])
        else:
            entries = self._row_values(fields)

        for entry in entries:
            if entry.row in value_by_row and value_by_row[entry.row] != entry.value:
                raise LineError(f"row {entry.row_name} has a second value in {self._section}")
        for entry in entries:
            value_by_row[entry.row] = entry.value

    def _row_values(self, fields: list[str]) -> list[_RowValue]:
        """Check pairs of a row's name and a number, and return those that are not for a free row."""
        if not fields or len(fields) % 2 == 1:
            raise LineError(f"a line of {self._section} should have a name, then rows each with a number")
        row_names = fields[::2]
        numbers = fields[1::2]
        for row_name in row_names:
            if row_name not in self._row_by_name:
                raise LineError(f"ROWS has no row {row_name}")
        if len(set(row_names)) < len(row_names):
            raise LineError(f"the line names row {row_names[-1]} twice")

        entries = []
        for row_name, number in zip(row_names, numbers, strict=True):
            row = self._row_by_name[row_name]
            value = parse_number(number)
            if row != _FREE_ROW:
                entries.append(_RowValue(row, row_name, value))
        return entries

    def _read_products(self, fields: list[str]) -> None:
        """Read entries of a quadratic matrix: `column column value [column value]`."""
        row = self._row_of_quadratic_section()
        if len(fields) not in (3, 5):
            raise LineError(f"a line of {self._section} should have two columns and a number")
        first = self._existing_column(fields[0])
        entries = []
        for name, number in zip(fields[1::2], fields[2::2], strict=True):
            entries.append((self._existing_column(name), parse_number(number)))

        if row not in self._matrices:
            self._matrices[row] = QuadraticMatrix(self._section)
        matrix = self._matrices[row]
        if matrix.section != self._section:
            owner = self._section_argument or "the objective"
            raise LineError(f"{owner} has both {matrix.section} and {self._section}")
        for second, value in entries:
            matrix.add(first, second, value)

    def _row_of_quadratic_section(self) -> int:
        """Return the row that the heading names. Except for QCMATRIX, a heading alone means the objective."""
        row_name = self._section_argument
        if row_name in self._row_by_name:
            return self._row_by_name[row_name]
        if row_name or self._section == "QCMATRIX":
            raise LineError(f"{self._section} should name a row, but ROWS has no {row_name!r}")
        return _OBJECTIVE

    def _read_indicator(self, fields: list[str]) -> None:
        """Read `IF row column value`: the constraint applies only while the column has that value, 0 or 1."""
        wanted = "an indicator such as 'IF row y 1'"
        if len(fields) != 4 or fields[0].upper() != "IF":
            raise expected(wanted, fields)
        _, row_name, column_name, number = fields
        value = parse_number(number)
        if value not in (0, 1):
            raise expected(wanted, fields)
        row = self._row_by_name.get(row_name)
        if row is None or row in (_OBJECTIVE, _FREE_ROW) or row in self._draft.indicators:
            raise LineError(f"{row_name} is no constraint of ROWS, or it has an indicator already")
        self._draft.indicators[row] = (self._existing_column(column_name), int(value))

    def _read_sos_line(self, fields: list[str]) -> None:
        """Read the first line of a set, or one of its members. A set or a column may itself be called S1."""
        names_a_column = len(fields) > 1 and fields[-2] in self._draft.columns
        if fields[0].upper() in ("S1", "S2") and not names_a_column:
            self._begin_sos(fields)
        else:
            self._read_sos_member(fields)

    def _begin_sos(self, fields: list[str]) -> None:
        """Read `S1 [SOS] [name] [priority]`."""
        if fields[0].upper() == "S2":
            raise UnsupportedLineError("SOS2 sets are not supported")
        name = next((field for field in fields[1:] if field != "SOS"), "")
        self._sos_members = []
        self._draft.sets.append(Sos1(name, self._sos_members))

    def _read_sos_member(self, fields: list[str]) -> None:
        """Read `[set] column weight` or `[set] column:weight`. The weight only orders the members, and is not kept."""
        fields = fields[:-1] + fields[-1].rsplit(":", 1)
        if self._sos_members is None or len(fields) not in (2, 3):
            raise LineError(
                f"expected a set such as 'S1 SOS name', or its column and a weight; found {quoted(fields[0])}"
            )
        column_name, weight = fields[-2:]
        parse_number(weight)
        self._sos_members.append(self._existing_column(column_name))

    def _existing_column(self, name: str) -> int:
        if name not in self._draft.columns:
            raise LineError(f"COLUMNS has no column {name}")
        return self._draft.columns[name]

    # After the last line

    def _add_sides(self) -> None:
        """Give the draft its constraints with their two sides, and the objective's constant."""
        self._draft.offset = -self._right_sides.get(_OBJECTIVE, 0.0)  # RHS holds it on the other side
        for row, constraint in enumerate(self._constraints):
            right_side = self._right_sides.get(row, 0.0)
            lower, upper = _sides(constraint.row_type, right_side, self._ranges.get(row))
            self._draft.rows.append((constraint.name, lower, upper))

    def _add_products(self) -> None:
        draft = self._draft
        for row, matrix in self._matrices.items():
            if row == _FREE_ROW:
                continue
            matrix.check(draft)
            for first, second, coefficient in matrix.products():
                if row == _OBJECTIVE:
                    draft.products.add(first, second, coefficient)
                else:
                    draft.add_product(row, first, second, coefficient)

    def _add_default_bounds(self) -> None:
        """Apply MPS's rule that a column between integer markers is binary unless it has a bound."""
        draft = self._draft
        for column in self._marked_columns:
            if column not in draft.lower and column not in draft.upper:
                draft.upper[column] = 1.0


def _sides(row_type: str, right_side: float, range_value: float | None) -> tuple[float, float]:
    """Return a constraint's lower and upper side.

    Its value in RANGES is the distance from the right-hand side to the other side. For an equality, the sign of that
    value says in which direction.
    """
    if range_value is None:
        range_value = 0.0 if row_type == "E" else math.inf
    width = abs(range_value)
    extends_downwards = row_type == "L" or (row_type == "E" and range_value < 0)
    # An infinite width is kept apart, because the right-hand side may be infinite too.
    if extends_downwards:
        lower = right_side - width if math.isfinite(width) else -math.inf
        return lower, right_side
    upper = right_side + width if math.isfinite(width) else math.inf
    return right_side, upper


def _unquoted(keyword: str) -> str:
    return keyword.strip("'\"").upper()
