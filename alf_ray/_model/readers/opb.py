"""OPB, the format of the Pseudo-Boolean Competitions (Roussel and Manquinho), with products of literals."""

import math
import re
from collections import defaultdict
from fractions import Fraction
from pathlib import Path

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.decimals import EXACT_SUMS
from alf_ray._model.problem import Sense
from alf_ray._model.reductions.integers import Columns
from alf_ray._model.reductions.polynomials import Polynomial, add, check_expansion, exact, scaled, subsets
from alf_ray._model.reductions.statement import Constraint, Statement

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TERM = r"[-+]?\s?[0-9]+\s+~?x[0-9]+"
OPENING = rf"(min\s*:\s*;?\s*)?{_TERM}[-+~x0-9\s<>=]*(;|\Z)"
_TOKEN = re.compile(
    rf"(?P<sense>(?:min|max)\s*:)|(?P<number>{_NUMBER})|(?P<literal>~?[^\W\d][\w\[\].,#]*)"
    r"|(?P<relation>[<>!]?=|[<>≤≥≠])|\S",
    re.I,
)
_RELATIONS = {"≤": "<=", "≥": ">="}
# SCIP writes an objective with integer coefficients, and keeps the way back in two comments.
_SCIP_COMMENT = re.compile(rf"^\s*\*\s*Obj\. (scale|offset)\s*:\s*({_NUMBER})\s*$", re.M)


def read(text: str, path: Path) -> Statement:
    return _Parser(text, path).parse()


class _Parser:
    def __init__(self, text: str, path: Path) -> None:
        self._path, self._tokens, self._at, self._added = path, list[tuple[str, str, int]](), 0, 0
        for number, line in enumerate(re.sub("[\u200b\ufeff]", "", text).split("\n"), 1):
            if not line.lstrip().startswith("*"):
                found = _TOKEN.finditer(re.sub(r"([-+])\s+(?=[0-9])", r"\1", line))
                self._tokens += [(match.lastgroup or match[0], match[0], number) for match in found]
        self._tokens.append(("end", "the end of the file", self._tokens[-1][2] if self._tokens else 1))
        names = {word.removeprefix("~") for kind, word, _ in self._tokens if kind == "literal"}
        self._columns = {name: i for i, name in enumerate(sorted(names, key=lambda name: (len(name), name)))}
        counted = re.match(r"\s*\*\s*#variable=\s*[0-9]+\s+#constraint=\s*([0-9]{1,12})\b", text)
        self._promised = int(counted[1]) if counted else 0
        self._scip_comments = {key: float(value) for key, value in _SCIP_COMMENT.findall(text)}

    def parse(self) -> Statement:
        objective: Polynomial = {}
        constraints: list[Constraint] = []
        sense: Sense = "min"
        if self._tokens[0][1] == "soft":
            raise InputError(f"{self._place()}: WBO files, with soft constraints, are not supported")
        if self._kind() == "sense":
            sense = "max" if self._take("sense", "").lower().startswith("max") else "min"
            objective = self._sum()
            self._take(";", "a coefficient or ;")
        while self._kind() != "end":
            constraints.append(self._constraint(f"c{len(constraints)}"))
        if len(constraints) < self._promised:
            raise InputError(
                f"{self._place()}: the file ends after {len(constraints):,} constraints, but its first line "
                f"has #constraint= {self._promised}"
            )
        n = len(self._columns)
        objective, sense = self._as_scip_had_it(objective, sense)
        return Statement(Columns(list(self._columns), np.zeros(n), np.ones(n)), objective, constraints, sense)

    def _constraint(self, name: str) -> Constraint:
        terms = self._sum()
        relation = self._take("relation", "a coefficient, or a relation such as >= or =")
        if relation in ("!=", "≠"):
            raise InputError(f"{self._place()}: constraints with {relation} are not supported")
        terms[()] -= self._number("a number on the right-hand side")
        self._take(";", ";")
        if relation in ("<", ">"):  # the two sides differ by a multiple of this, so by at least this
            gap = Fraction(1, math.lcm(*(Fraction(value).denominator for value in terms.values())))
            terms[()] += gap if relation == "<" else -gap
            relation += "="
        return Constraint(name, terms, _RELATIONS.get(relation, relation))

    def _as_scip_had_it(self, objective: Polynomial, sense: Sense) -> tuple[Polynomial, Sense]:
        """Return scale × (objective + offset), with SCIP's comments. A negative scale stands for the other sense."""
        scale = self._scip_comments.get("scale", 1.0)
        offset = self._scip_comments.get("offset", 0.0)
        if (scale, offset) == (1, 0):
            return objective, sense
        if not scale or not math.isfinite(scale + offset):
            raise InputError(f"{self._path}: SCIP's comments give the objective a scale of 0, or a number too large")
        if scale < 0:
            sense = "max" if sense == "min" else "min"
        return scaled(add(objective, {(): exact(offset)}), exact(scale)), sense

    def _sum(self) -> Polynomial:
        """A negated literal is 1 − x, and is multiplied out."""
        terms: Polynomial = defaultdict(int)
        while self._kind() == "number":
            value, literals = self._number("a coefficient"), {self._take("literal", "a variable")}
            while self._kind() == "literal":
                literals.add(self._take("literal", ""))
            plain = {self._columns[word] for word in literals if word[0] != "~"}
            negated = [self._columns[word[1:]] for word in sorted(literals) if word[0] == "~"]
            self._added += 2 ** len(negated) - 1
            check_expansion(self._place(), self._added)
            for chosen in subsets(negated):
                terms[tuple(sorted(plain.union(chosen)))] += value * (-1) ** len(chosen)
        return terms

    def _number(self, wanted: str) -> int | Fraction:
        value = float(self._take("number", wanted))
        if not abs(value) < EXACT_SUMS:
            self._at -= 1
            raise self._expected("a number below 2^53, since a double cannot hold a larger one exactly")
        return exact(value)

    def _kind(self) -> str:
        return self._tokens[self._at][0]

    def _take(self, kind: str, wanted: str) -> str:
        if self._kind() != kind:
            raise self._expected(wanted)
        self._at += 1
        return self._tokens[self._at - 1][1]

    def _place(self) -> str:
        return f"{self._path}, line {self._tokens[self._at][2]}"

    def _expected(self, wanted: str) -> InputError:
        found = self._tokens[self._at][1][:40]
        return InputError(f"{self._place()}: not a valid OPB file: expected {wanted}, found {found!r}")
