"""MPS files, free or fixed. Every field goes into the draft or stops the reading."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from alf_ray._errors import InputError
from alf_ray._model.readers.draft import Draft
from alf_ray._model.reductions.statement import Sos1
from alf_ray._text import warn

_UNSUPPORTED = {
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear terms",
    "CSECTION": "cones",
}
_TAKE_A_WORD = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "LAZYCONS", "QSECTION", "QCMATRIX", "CSECTION"}
_FIELDS = [(1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)]  # the character positions of fixed MPS
_OBJECTIVE, _FREE = -1, -2  # in place of a row's number
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity)", re.I)


class _Fault(Exception):
    """A line that is not MPS."""


class _Unsupported(_Fault):
    """A line that is MPS, but has no place in a Problem."""


def read(text: str, path: Path) -> Draft:
    return _Parser(path).parse(re.sub("[\u200b\ufeff]", "", text).rstrip().split("\n"))


class _Parser:
    """Each section's method checks a whole line before it changes anything, so a line can be tried twice."""

    def __init__(self, path: Path) -> None:
        self._draft = Draft(path)
        self._rows: dict[str, int] = {}
        self._kinds: list[tuple[str, str]] = []  # each constraint's name and type
        self._objective_name: str | None = None
        self._integer = False  # between the markers of integer columns
        self._marked: set[int] = set()
        self._entries: set[tuple[int, int]] = set()
        self._sides: dict[int, float] = {}
        self._ranges: dict[int, float] = {}
        self._sets: dict[str, list[str]] = {}  # by section
        self._set_of: dict[tuple[str, str], str] = {}  # by section, and what it gives a value
        self._pairs: dict[int, tuple[str, dict[tuple[int, int], float]]] = {}  # by row: the section, and its entries
        self._members: list[int] | None = None  # of the last SOS1 set
        self._section = self._argument = ""
        self._readers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            "OBJNAME": self._choose_objective,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS"), self._row),
            "COLUMNS": self._column,
            "RHS": lambda fields: self._values(fields, self._sides),
            "RANGES": lambda fields: self._values(fields, self._ranges),
            "BOUNDS": self._bound,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), self._product),
            **dict.fromkeys(("SOS", "SETS"), self._set),
            "INDICATORS": self._indicator,
            **dict.fromkeys(("NAME", "ENDATA", *_UNSUPPORTED), self._stray),
        }

    def parse(self, lines: list[str]) -> Draft:
        path = self._draft.path
        end = next((i for i, line in enumerate(lines) if line.strip().upper() == "ENDATA"), None)
        if end is None:
            raise InputError(f"{path}, line {len(lines)}: the file ends before its ENDATA line")
        self._check_tail(lines, end)
        for number, line in enumerate(lines[:end], 1):
            try:
                self._line(line)
            except _Fault as fault:
                cause = fault if isinstance(fault, _Unsupported) else f"not a valid MPS file: {fault}"
                raise InputError(f"{path}, line {number}: {cause}") from None
        if self._objective_name and self._rows.get(self._objective_name) != _OBJECTIVE:
            raise InputError(f"{path}: OBJNAME names {self._objective_name}, which is not a later row of type N")
        self._finish_rows()
        for row, (section, pairs) in self._pairs.items():
            self._finish_products(row, section, pairs)
        for column in self._marked - self._draft.lower.keys() - self._draft.upper.keys():
            self._draft.upper[column] = 1.0  # MPS's default for an integer column
        return self._draft

    def _check_tail(self, lines: list[str], end: int) -> None:
        """Some published files end in notes. More of the model there is read by some solvers, and not by others."""
        tail = [
            (n, line.split()[0]) for n, line in enumerate(lines[end + 1 :], end + 2) if re.match(r"\s*[^*\s]", line)
        ]
        for number, word in tail:
            if word in self._readers:
                raise InputError(f"{self._draft.path}, line {number}: expected nothing after ENDATA, found {word}")
        if tail:
            warn(f"{self._draft.path}, line {tail[0][0]}: the text after ENDATA is not read.")

    def _line(self, line: str) -> None:
        if re.match(r"\*|\s+\*+(\s|$)", line):
            sense = re.fullmatch(r"\*SENSE:\s*(MAX|MIN)\w*\s*", line, re.I)  # PuLP states it nowhere else
            if sense and not self._section.startswith("OBJSENS"):
                self._sense([sense[1]])
            return
        fields = line.split()
        if not fields:
            return
        word = fields[0].upper()
        opens = word in _TAKE_A_WORD and fields[0] not in self._draft.columns and not (word == "NAME" and self._rows)
        if word in self._readers and (len(fields) == 1 or (opens and self._section != "COLUMNS")):
            self._section, self._argument = word, " ".join(fields[1:])
            if word.startswith("OBJ") and self._argument:
                self._readers[word]([self._argument])
            return
        read = self._readers.get(self._section, self._stray)
        try:
            read(fields)
        except _Fault as fault:
            for other in _other_readings(line, fields):
                try:
                    return read(other)
                except _Fault:
                    continue
            raise fault

    def _stray(self, fields: list[str]) -> None:
        if self._section in _UNSUPPORTED:
            raise _Unsupported(f"{_UNSUPPORTED[self._section]} are not supported")
        raise _Fault(f"expected a section such as ROWS, found {fields[0][:40]!r}")

    def _sense(self, fields: list[str]) -> None:
        if len(fields) > 1 or not re.fullmatch("(max|min)(imi[sz]e|imum)?", fields[0], re.I):
            raise _Fault(f"expected MAX or MIN, found {' '.join(fields)[:40]!r}")
        self._draft.sense = "max" if fields[0].lower().startswith("max") else "min"

    def _choose_objective(self, fields: list[str]) -> None:
        self._objective_name = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind == "N" and len(fields) == 6:  # Gurobi's priority, weight and tolerances
            raise _Unsupported("several objectives are not supported")
        if len(fields) != 2 or kind not in ("N", "L", "G", "E"):
            raise _Fault(f"expected N, L, G or E and a row's name, found {' '.join(fields)[:40]!r}")
        name = fields[1]
        if name in self._rows:
            raise _Fault(f"two rows are named {name}, so their entries cannot be told apart")
        if kind == "N":  # the first is the objective, and the others constrain nothing
            self._objective_name = self._objective_name or name
            self._rows[name] = _OBJECTIVE if name == self._objective_name else _FREE
        else:
            self._rows[name] = len(self._kinds)
            self._kinds.append((name, kind))

    def _column(self, fields: list[str]) -> None:
        marker = [field.strip("'\"").upper() for field in fields[-2:]]
        if len(marker) == 2 and marker[0] == "MARKER" and fields[-2] not in self._rows:
            if marker[1] not in ("INTORG", "INTEND"):
                raise _Unsupported(f"markers of type {marker[1]} are not supported")
            self._integer = marker[1] == "INTORG"
            return
        entries = self._pairs_of(fields[1:])
        known = self._draft.columns.get(fields[0], -1)
        for row, name, _ in entries:
            if (row, known) in self._entries:
                raise _Fault(f"column {fields[0]} has a second entry in row {name}")
        column = self._draft.column(fields[0])
        if self._integer:
            self._draft.integer.add(column)
            self._marked.add(column)
        for row, _, value in entries:
            self._entries.add((row, column))
            if row == _OBJECTIVE:
                self._draft.costs.add(0, column, value)
            else:
                self._draft.entries.add(row, column, value)

    def _values(self, fields: list[str], into: dict[int, float]) -> None:
        entries = self._pairs_of(fields[len(fields) % 2 :])  # the name of the set may be left out
        if len(fields) % 2:
            self._check_set(fields[0], [f"row {name}" for _, name, _ in entries])
        for row, name, value in entries:
            if into.get(row, value) != value:
                raise _Fault(f"row {name} has a second value in {self._section}")
        into.update((row, value) for row, _, value in entries)

    def _check_set(self, name: str, targets: list[str]) -> None:
        """A section may hold several named sets. Some solvers read the first, and others all."""
        for target in targets:
            if (first := self._set_of.setdefault((self._section, target), name)) != name:
                raise _Unsupported(
                    f"{target} has a second value: {self._section} has the sets {first} and {name}. Keep one of them"
                )
        if name not in (names := self._sets.setdefault(self._section, [name])[:2]) and len(names) == 1:
            self._sets[self._section].append(name)
            warn(
                f"{self._draft.path}: {self._section} has the sets {names[0]} and {name}. All are read, where some "
                "solvers read only the first."
            )

    def _pairs_of(self, fields: list[str]) -> list[tuple[int, str, float]]:
        """Rows, by number and name, with their values. Free rows are left out."""
        if not fields or len(fields) % 2:
            raise _Fault(f"a line of {self._section} should have a name, then rows each with a number")
        names = fields[::2]
        for name in names:
            if name not in self._rows:
                raise _Fault(f"ROWS has no row {name}")
        if len(set(names)) < len(names):
            raise _Fault(f"the line names row {names[-1]} twice")
        entries = [(self._rows[name], name, _number(text)) for name, text in zip(names, fields[1::2], strict=True)]
        return [entry for entry in entries if entry[0] != _FREE]

    def _bound(self, fields: list[str]) -> None:
        kind, rest, draft = fields[0].upper(), fields[1:], self._draft
        if kind in ("SC", "SI"):
            raise _Unsupported("semi-continuous variables are not supported")
        valued = kind in ("UP", "LO", "FX", "UI", "LI")
        if not (valued or kind in ("BV", "FR", "MI", "PL")) or not 1 + valued <= len(rest) <= 3:
            raise _Fault(f"expected a bound such as 'UP BND x 1', found {' '.join(fields)[:40]!r}")
        # The name of the set may be left out, and a bound that needs no value may have one all the same.
        has_value = valued or len(rest) == 3 or (rest[-1] not in draft.columns and bool(_NUMBER.fullmatch(rest[-1])))
        value = _number(rest.pop()) if has_value and len(rest) > 1 else 0.0
        if len(rest) > 1 and rest[-1] not in draft.columns and " ".join(rest[-2:]) in draft.columns:
            raise _Fault(f"COLUMNS has no column {rest[-1]}")  # a name with a space, for the next reading
        if len(rest) > 1:
            sides = {"lower": kind not in ("UP", "UI", "PL"), "upper": kind not in ("LO", "LI", "MI")}
            self._check_set(rest[0], [f"the {side} bound of {rest[-1]}" for side, is_set in sides.items() if is_set])
        column = draft.column(rest[-1])  # Pyomo and HiGHS first name a column here if it is only in products
        if kind in ("LO", "LI", "FX", "MI", "FR"):
            draft.lower[column] = value if valued else -math.inf
        if kind in ("UP", "UI", "FX", "PL", "FR"):
            draft.upper[column] = value if valued else math.inf
        if kind in ("UP", "UI") and value < 0:  # MPS's rule for a negative upper bound that stands alone
            draft.lower.setdefault(column, -math.inf)
        if kind in ("UI", "LI", "BV"):
            (draft.binary if kind == "BV" else draft.integer).add(column)

    def _product(self, fields: list[str]) -> None:
        if (row := self._rows.get(self._argument)) is None and (self._argument or self._section == "QCMATRIX"):
            raise _Fault(f"{self._section} should name a row, but ROWS has no {self._argument!r}")
        if len(fields) not in (3, 5):
            raise _Fault(f"a line of {self._section} should have two columns and a number")
        first = self._known(fields[0])
        entries = [(self._known(name), _number(text)) for name, text in zip(fields[1::2], fields[2::2], strict=True)]
        section, pairs = self._pairs.setdefault(_OBJECTIVE if row is None else row, (self._section, {}))
        if section != self._section:
            raise _Fault(f"{self._argument or 'the objective'} has both {section} and {self._section}")
        for second, value in entries:
            pairs[first, second] = pairs.get((first, second), 0.0) + value

    def _indicator(self, fields: list[str]) -> None:
        if len(fields) != 4 or fields[0].upper() != "IF" or (value := _number(fields[3])) not in (0, 1):
            raise _Fault(f"expected an indicator such as 'IF row y 1', found {' '.join(fields)[:40]!r}")
        if (row := self._rows.get(fields[1], _FREE)) < 0 or row in self._draft.indicators:
            raise _Fault(f"{fields[1]} is no constraint of ROWS, or it has an indicator already")
        self._draft.indicators[row] = self._known(fields[2]), int(value)

    def _set(self, fields: list[str]) -> None:
        """A heading, S1 [SOS] [name] [priority]; or a member, [set] column weight."""
        if fields[0].upper() in ("S1", "S2") and not (len(fields) > 1 and fields[-2] in self._draft.columns):
            if fields[0].upper() == "S2":
                raise _Unsupported("SOS2 sets are not supported")
            self._members = []
            self._draft.sets.append(Sos1(next((word for word in fields[1:] if word != "SOS"), ""), self._members))
            return
        fields = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        if self._members is None or len(fields) not in (2, 3):
            raise _Fault(f"expected a set such as 'S1 SOS name', or its column and a weight; found {fields[0][:40]!r}")
        _number(fields[-1])
        self._members.append(self._known(fields[-2]))

    def _known(self, name: str) -> int:
        if name not in self._draft.columns:
            raise _Fault(f"COLUMNS has no column {name}")
        return self._draft.columns[name]

    def _finish_rows(self) -> None:
        self._draft.offset = -self._sides.get(_OBJECTIVE, 0.0)
        for row, (name, kind) in enumerate(self._kinds):
            side, width = self._sides.get(row, 0.0), self._ranges.get(row, 0.0 if kind == "E" else math.inf)
            below = kind == "L" or (kind == "E" and width < 0)
            other = side + (-1 if below else 1) * abs(width) if math.isfinite(width) else (-1) ** below * math.inf
            self._draft.rows.append((name, other, side) if below else (name, side, other))

    def _finish_products(self, row: int, section: str, pairs: dict[tuple[int, int], float]) -> None:
        """QCMATRIX lists Q of xᵀQx. The others are for ½ xᵀQx: QMATRIX lists all of Q, and the rest one triangle."""
        whole, names, doubled = section in ("QMATRIX", "QCMATRIX"), list(self._draft.columns), None
        for (i, j), value in pairs.items() if row != _FREE else ():
            mirror = pairs.get((j, i), 0.0)
            if section == "QMATRIX" and not math.isclose(value, mirror, rel_tol=1e-9):
                raise InputError(
                    f"{self._draft.path}: QMATRIX must be symmetric, but has {value:g} for {names[i]}, {names[j]} and "
                    f"{mirror:g} the other way round. For one triangle, call the section QUADOBJ."
                )
            if not whole and i != j and value and mirror:
                doubled = f"{names[i]}, {names[j]}"
            value /= 2 if section != "QCMATRIX" and (whole or i == j) else 1
            if row == _OBJECTIVE:
                self._draft.products.add(i, j, value)
            else:
                self._draft.add_product(row, i, j, value)
        if doubled:
            warn(
                f"{self._draft.path}: {section} lists {doubled} both ways round, and both are counted, "
                "as in Gurobi and SCIP. If the section holds the whole matrix, call it QMATRIX."
            )


def _other_readings(line: str, fields: list[str]) -> Iterator[list[str]]:
    """Without a comment that begins with $; and by position, which is how names can hold spaces."""
    if comment := next((i for i, field in enumerate(fields) if field.startswith("$")), 0):
        yield fields[:comment]
    placed = [text for start, end in _FIELDS if (text := line[start:end].strip())]
    if " ".join(placed).split() == fields:  # nothing stands between the fields, or runs across them
        yield placed
    spaced = re.split(r"\s{2,}|\t", line.strip())  # CPLEX lets long names push the later fields along
    yield [*spaced[0].split(None, 1), *spaced[1:]] if line[1:2].strip() else spaced


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise _Fault(f"{text[:40]!r} is not a number")
    return float(text.lower().replace("d", "e"))
