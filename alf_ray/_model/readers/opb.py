"""Reads OPB, the format of the Pseudo-Boolean Competitions (Roussel and Manquinho).

All variables are binary. A *literal* is a variable x, or its negation ~x, which is 1 − x. A term is a coefficient and
a product of literals:

    * #variable= 3 #constraint= 1
    min: -3 x1 +2 x1 ~x2 x3 ;
    +1 x1 x2 +1 x3 >= 1 ;
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.decimals import LARGEST_EXACT_INTEGER
from alf_ray._model.problem import Sense
from alf_ray._model.readers.syntax import UNSIGNED_NUMBER, quoted, visible_lines
from alf_ray._model.reductions.integers import ModelVariables
from alf_ray._model.reductions.polynomials import Polynomial, add, check_expansion, exact, scaled, subsets
from alf_ray._model.reductions.statement import Constraint, Statement

_FIRST_TERM = r"[-+]?\s?[0-9]+\s+~?x[0-9]+"
# How an OPB file begins, past its comments.
OPENING = rf"(min\s*:\s*;?\s*)?{_FIRST_TERM}[-+~x0-9\s<>=]*(;|\Z)"

_NUMBER = rf"[-+]?{UNSIGNED_NUMBER}"
_TOKEN = re.compile(
    r"(?P<sense>(?:min|max)\s*:)"
    rf"|(?P<number>{_NUMBER})"
    r"|(?P<literal>~?[^\W\d][\w\[\].,#]*)"
    r"|(?P<relation>[<>!]?=|[<>≤≥≠])"
    r"|\S",
    re.IGNORECASE,
)
_SPACE_AFTER_SIGN = re.compile(r"([-+])\s+(?=[0-9])")
_ASCII_RELATIONS = {"≤": "<=", "≥": ">="}
_HEADER = re.compile(r"\s*\*\s*#variable=\s*[0-9]+\s+#constraint=\s*(?P<constraints>[0-9]{1,12})\b")
_SCIP_COMMENT = re.compile(rf"^\s*\*\s*Obj\. (scale|offset)\s*:\s*({_NUMBER})\s*$", re.MULTILINE)


@dataclass(slots=True)
class _Token:
    kind: str  # the name of a group of _TOKEN; "end" after the last token; or any other character itself
    text: str
    line: int


def read(text: str, path: Path) -> Statement:
    """Read the text of an OPB file. `path` is what messages call the file."""
    parser = _Parser(_tokenise(text), path)
    objective, sense = parser.take_objective()
    constraints = parser.take_constraints()

    header = _HEADER.match(text)
    promised = int(header["constraints"]) if header else 0
    if len(constraints) < promised:  # OPB has no closing line, so only this shows that a file was cut short
        raise InputError(
            f"{parser.place()}: the file ends after {len(constraints):,} constraints, but its first line "
            f"has #constraint= {promised}"
        )

    objective, sense = _undo_scip_scaling(objective, sense, text, path)
    names = parser.variable_names
    columns = ModelVariables(names, np.zeros(len(names)), np.ones(len(names)))
    return Statement(columns, objective, constraints, sense)


def _tokenise(text: str) -> list[_Token]:
    """Return the tokens of the lines that are not comments, and one for the end of the file."""
    tokens = []
    for number, line in enumerate(visible_lines(text), 1):
        if line.lstrip().startswith("*"):
            continue
        for match in _TOKEN.finditer(_SPACE_AFTER_SIGN.sub(r"\1", line)):
            tokens.append(_Token(match.lastgroup or match[0], match[0], number))
    last_line = tokens[-1].line if tokens else 1
    tokens.append(_Token("end", "the end of the file", last_line))
    return tokens


def _undo_scip_scaling(objective: Polynomial, sense: Sense, text: str, path: Path) -> tuple[Polynomial, Sense]:
    """Return the objective and the sense of the model that SCIP was given, if SCIP wrote the file.

    SCIP writes integer coefficients and no constant, and notes a scale and an offset in two comments. The original is
    scale × (objective + offset), and a negative scale stands for the other sense.
    """
    comments = {key: float(value) for key, value in _SCIP_COMMENT.findall(text)}
    scale = comments.get("scale", 1.0)
    offset = comments.get("offset", 0.0)
    if scale == 1 and offset == 0:
        return objective, sense
    if scale == 0 or not math.isfinite(scale + offset):
        raise InputError(f"{path}: SCIP's comments give the objective a scale of 0, or a number too large")
    if scale < 0:
        sense = "max" if sense == "min" else "min"
    shifted = add(objective, {(): exact(offset)})
    return scaled(shifted, exact(scale)), sense


class _Parser:
    """Takes the objective and then the constraints from the tokens.

    An argument called `wanted` says in words what should come next, for the error if something else does.
    """

    def __init__(self, tokens: list[_Token], path: Path) -> None:
        self._path = path
        self._later_tokens = iter(tokens)
        self._token = next(self._later_tokens)  # the next to be taken
        self._added_terms = 0  # by multiplying out negated literals
        names = {token.text.removeprefix("~") for token in tokens if token.kind == "literal"}
        self.variable_names = sorted(names, key=lambda name: (len(name), name))  # x2 comes before x10
        self._column_by_name = {name: column for column, name in enumerate(self.variable_names)}

    def place(self) -> str:
        return f"{self._path}, line {self._token.line}"

    def take_objective(self) -> tuple[Polynomial, Sense]:
        """Take `min: terms ;`. A file without an objective minimises 0."""
        if self._token.text == "soft":
            raise InputError(f"{self.place()}: WBO files, with soft constraints, are not supported")
        if self._token.kind != "sense":
            return {}, "min"
        heading = self._take("sense", "min: or max:")
        objective = self._take_terms()
        self._take(";", "a coefficient or ;")
        return objective, "max" if heading.lower().startswith("max") else "min"

    def take_constraints(self) -> list[Constraint]:
        """Take constraints up to the end of the file, and call them c0, c1, …"""
        constraints: list[Constraint] = []
        while self._token.kind != "end":
            constraints.append(self._take_constraint(f"c{len(constraints)}"))
        return constraints

    def _take_constraint(self, name: str) -> Constraint:
        """Take `terms relation number ;`, and move the number to the left-hand side."""
        terms = self._take_terms()
        relation = self._take("relation", "a coefficient, or a relation such as >= or =")
        if relation in ("!=", "≠"):
            raise InputError(f"{self.place()}: constraints with {relation} are not supported")
        terms[()] -= self._take_number("a number on the right-hand side")
        self._take(";", ";")

        if relation == "<":
            terms[()] += _smallest_gap(terms)
            return Constraint(name, terms, "<=")
        if relation == ">":
            terms[()] -= _smallest_gap(terms)
            return Constraint(name, terms, ">=")
        return Constraint(name, terms, _ASCII_RELATIONS.get(relation, relation))

    def _take_terms(self) -> Polynomial:
        """Take terms for as long as a coefficient comes next, and return their sum."""
        terms: Polynomial = defaultdict(int)
        while self._token.kind == "number":
            coefficient = self._take_number("a coefficient")
            literals = {self._take("literal", "a variable")}
            while self._token.kind == "literal":
                literals.add(self._take("literal", "a variable"))
            self._add_product(terms, coefficient, literals)
        return terms

    def _add_product(self, terms: Polynomial, coefficient: int | Fraction, literals: set[str]) -> None:
        """Add a product of literals to the terms, multiplied out.

        Each negated literal is 1 − x. So there is a term for each subset of them, whose sign is that of (−1)^size.
        """
        plain_columns = set()
        negated_columns = []
        for literal in sorted(literals):
            if literal.startswith("~"):
                negated_columns.append(self._column_by_name[literal.removeprefix("~")])
            else:
                plain_columns.add(self._column_by_name[literal])

        if negated_columns:
            self._added_terms += 2 ** len(negated_columns) - 1
            check_expansion(self.place(), self._added_terms)
        for subset in subsets(negated_columns):
            monomial = tuple(sorted(plain_columns.union(subset)))
            terms[monomial] += coefficient * (-1) ** len(subset)

    def _take_number(self, wanted: str) -> int | Fraction:
        if self._token.kind == "number" and abs(float(self._token.text)) >= LARGEST_EXACT_INTEGER:
            raise self._expected("a number below 2^53, since a double cannot hold a larger one exactly")
        return exact(float(self._take("number", wanted)))

    def _take(self, kind: str, wanted: str) -> str:
        """Take the next token, which must be of this kind, and return its text."""
        token = self._token
        if token.kind != kind:
            raise self._expected(wanted)
        self._token = next(self._later_tokens)
        return token.text

    def _expected(self, wanted: str) -> InputError:
        return InputError(f"{self.place()}: not a valid OPB file: expected {wanted}, found {quoted(self._token.text)}")


def _smallest_gap(terms: Polynomial) -> Fraction:
    """Return a number of which every value of the terms is a multiple. A strict inequality holds by at least that."""
    denominators = [Fraction(coefficient).denominator for coefficient in terms.values()]
    return Fraction(1, math.lcm(*denominators))
