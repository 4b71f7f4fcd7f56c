"""The text of an LP file, cut into tokens that know their lines. Only comments are left out."""

import bisect
import itertools
import re
from pathlib import Path
from typing import NamedTuple

from alf_ray._text import warn

NUMBER, NAME, LABEL, RELATION, SET, END = "number", "name", "label", "relation", "set", "end"
# Each section's spellings. A blank stands for the gap between two words.
_SPELLINGS = {
    "min": "min, minimize, minimise, minimum",
    "max": "max, maximize, maximise, maximum",
    "rows": "subject to, such that, st, st., s.t., s.t, lazy constraints, user cuts",
    "bounds": "bound, bounds",
    "binary": "bin, binary, binaries",
    "general": "gen, general, generals, int, integer, integers",
    "semi-continuous variables": "semi, semis, semi-continuous",
    "sos": "sos",
    "lp_solve's SOS sections": "sos1, sos2",
    "general constraints": "general constraints, gencons, genconstrs",
    "piecewise-linear terms": "pwl, pwlobj",
    "end": "end",
}
SECTIONS = {spelling: section for section, spellings in _SPELLINGS.items() for spelling in spellings.split(", ")}
_RELATIONS = {"<=": "<=", "=<": "<=", "<": "<=", "≤": "<=", ">=": ">=", "=>": ">=", ">": ">=", "≥": ">="}
_RELATIONS |= {"=": "=", "==": "="}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LETTER = r"[^-+*^<>=≤≥:;\[\]−–]"
_TOKEN = re.compile(
    rf"(?P<{RELATION}>[<>=]=|=[<>]|[<>=≤≥])|(?P<{NUMBER}>{_NUMBER})|->"
    rf"|(?P<{NAME}>(?![.,/]){_LETTER}(?:{_LETTER}|;|\[[^\][*^]*\])*)|."  # x[0,1] is one name
)
_DECLARES = re.compile(r"\s*(bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?)(?=\s|$)(?!\s*[-+*<>=])", re.I)
_CONSTANT = re.compile(rf"\*\s*constant term\s*=\s*([-+]?{_NUMBER})")


class Token(NamedTuple):
    kind: str  # one of the six above, or the operator itself
    text: str
    value: float = 0.0


class Tokens:
    """`items` ends with END tokens, so that looking ahead is always safe."""

    def __init__(self, text: str, path: Path) -> None:
        self._path = path
        lines = _without_comments(text, path)
        filled = [number for number, line in enumerate(lines) if line.strip()]
        for before, number in itertools.pairwise(filled):
            if lines[number].lstrip().startswith(":"):  # a label's colon, on a line of its own
                lines[before], lines[number] = f"{lines[before]}:", lines[number].lstrip()[1:]
        self.declared = _declared(lines)
        self.items: list[Token] = []
        self._starts: list[int] = []  # of each line, in `items`
        known: dict[str, tuple[Token, ...]] = {}
        for line in lines:
            self._starts.append(len(self.items))
            if ":" in line:
                line = re.sub(r"(?<![^\s:])([Ss][12])::", r" \1:: ", re.sub(r"(?<=\S)\s+:", ":", line))
            for word in line.split():
                if word not in known:
                    known[word] = self._cut(word)
                self.items += known[word]
        self._firsts = {*self._starts, len(self.items)}
        self._last = max(0, len(self.items) - 1)
        self.items += [Token(END, "the end of the file")] * 3

    def place(self, at: int) -> str:
        return f"{self._path}, line {bisect.bisect_right(self._starts, min(at, self._last))}"

    def opens_line(self, at: int) -> bool:
        return at in self._firsts

    def _cut(self, word: str) -> tuple[Token, ...]:
        if word in self.declared or word.lower() == "semi-continuous":
            return (Token(NAME, word),)
        if word.upper() in ("S1::", "S2::"):
            return (Token(SET, word.upper()),)
        label, colon, rest = word.rpartition(":") if word.endswith(":") else word.partition(":")
        if colon and label and not (";" in label and re.search("[<>=]", label)):
            return Token(LABEL, label), *self._cut(rest)
        if word[:1] in ("+", "-") and word[1:] in self.declared:
            return Token(word[0], word[0]), Token(NAME, word[1:])
        return tuple(map(_token, _TOKEN.finditer(word)))


def _token(match: re.Match) -> Token:
    text = match[0]
    if match.lastgroup == NUMBER:
        return Token(NUMBER, text, float(text))
    if match.lastgroup == RELATION:
        return Token(RELATION, _RELATIONS[text])
    return Token(match.lastgroup or ("-" if text in "−–" else text), text)


def _without_comments(text: str, path: Path) -> list[str]:
    """A comment runs from a backslash to the end of its line, as in Gurobi, CPLEX and SCIP."""
    # Before the objective there is no model to lose, so there `\* … *\` may span lines.
    if objective := re.search(r"^[^\S\n]*(max|min)(imi[sz]e|imum)?\b(?![^\\\n]*\*\\)", text, re.M | re.I):
        heading = re.sub(r"\\\*.*?\*\\|\\[^\n]*", _blank, text[: objective.start()], flags=re.S)
        text = heading + text[objective.start() :]
    lines = []
    for number, line in enumerate(re.sub("[\u200b\ufeff]", "", text).split("\n"), 1):
        code, _, comment = line.partition("\\")
        lines.append(code)
        if comment.startswith("*"):
            if (constant := _CONSTANT.match(comment)) and float(constant[1]):
                warn(
                    f"{path}, line {number}: GLPK left the objective's constant of {constant[1]} in a comment, so it "
                    "is not counted. That changes f* and what ε allows; to count it, add it to the objective."
                )
            elif after := comment.partition("*\\")[2].partition("\\")[0].strip():
                warn(f"{path}, line {number}: {after[:40]!r} is not read, because a comment ends only with its line.")
    return lines


def _blank(comment: re.Match) -> str:
    """One that spans lines becomes as many empty ones. The others are left for their warnings."""
    return "\n" * comment[0].count("\n") or comment[0]


def _declared(lines: list[str]) -> set[str]:
    """The words that Binary and General list. Gurobi's names may be like a-b or 2f, and stay whole."""
    words: set[str] = set()
    section = ""
    for line in lines:
        if opening := _DECLARES.match(line):
            section = opening[1].lower()
        if ":" in line and any(word.endswith(":") for word in line.split()):  # a row, so that was no section
            section = ""
        if section:  # in Bounds, x-y is more likely a misplaced row than a name, unless it stands for a row's range
            words.update(word for word in line.split() if word.startswith("Rg") or not section.startswith("bound"))
    return {word for word in words if not re.search(rf"^[-+*^\[\]−–]|[<>=≤≥]|^{_NUMBER}$", word)}
