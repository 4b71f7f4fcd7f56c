"""Cuts the lines of an LP file into tokens.

A *word* is text between spaces, and may hold several tokens, as `2x+y<=4` does. A *label* is a name with a colon after
it. A name is *declared* if the Binary or General section lists it. Gurobi allows names such as `a-b` and `2f`, so a
word that is a declared name is never cut.
"""

import itertools
import re
from dataclasses import dataclass

from alf_ray._model.readers.syntax import UNSIGNED_NUMBER

# The kinds of token. An operator, such as + or ->, is its own kind.
NUMBER = "number"
NAME = "name"
LABEL = "label"
RELATION = "relation"
SET_TYPE = "set"  # S1:: or S2::
END = "end"  # of the file

_RELATIONS = {
    "<=": "<=",
    "=<": "<=",
    "<": "<=",
    "≤": "<=",
    ">=": ">=",
    "=>": ">=",
    ">": ">=",
    "≥": ">=",
    "=": "=",
    "==": "=",
}
_TYPOGRAPHIC_MINUS_SIGNS = ("−", "–")

_NAME_CHARACTER = r"[^-+*^<>=≤≥:;\[\]−–]"
_SUBSCRIPT = r"\[[^\][*^]*\]"  # x[0,1] is one name, but brackets around * or ^ hold products
_TOKEN = re.compile(
    rf"(?P<{RELATION}>[<>=]=|=[<>]|[<>=≤≥])"
    rf"|(?P<{NUMBER}>{UNSIGNED_NUMBER})"
    r"|->"
    rf"|(?P<{NAME}>(?![.,/]){_NAME_CHARACTER}(?:{_NAME_CHARACTER}|;|{_SUBSCRIPT})*)"
    r"|."
)
_SPACE_BEFORE_COLON = re.compile(r"(?<=\S)\s+:")
_SET_TYPE = re.compile(r"(?<![^\s:])([Ss][12])::")
_DECLARING_HEADING = re.compile(
    r"\s*(?P<heading>bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?)(?=\s|$)"
    r"(?!\s*[-+*<>=])",  # before an operator, the word is a variable
    re.IGNORECASE,
)
# A word that begins with an operator, holds a relation, or is a number.
_NOT_A_NAME = re.compile(rf"^[-+*^\[\]−–]|[<>=≤≥]|^{UNSIGNED_NUMBER}$")
_RANGE_PREFIX = "Rg"  # writers state the range of the constraint c as the bounds of a variable Rgc


@dataclass(slots=True)
class Token:
    kind: str
    text: str
    value: float = 0.0  # of a number


@dataclass(frozen=True)
class TokenisedFile:
    tokens: list[Token]
    line_starts: list[int]  # for each line, the number of tokens before it
    declared_names: set[str]


def tokenise(lines: list[str]) -> TokenisedFile:
    """Cut lines that hold no comments into tokens."""
    lines = _with_colons_after_their_labels(lines)
    declared_names = _declared_names(lines)
    tokens: list[Token] = []
    line_starts = []
    tokens_by_word: dict[str, list[Token]] = {}  # a large file repeats few words many times
    for line in lines:
        line_starts.append(len(tokens))
        for word in _words(line):
            if word not in tokens_by_word:
                tokens_by_word[word] = _cut_word(word, declared_names)
            tokens += tokens_by_word[word]
    return TokenisedFile(tokens, line_starts, declared_names)


def _with_colons_after_their_labels(lines: list[str]) -> list[str]:
    """Move each colon that begins a line back to the label on the last line with text."""
    lines = list(lines)
    lines_with_text = [index for index, line in enumerate(lines) if line.strip()]
    for previous, current in itertools.pairwise(lines_with_text):
        text = lines[current].lstrip()
        if text.startswith(":"):
            lines[previous] += ":"
            lines[current] = text.removeprefix(":")
    return lines


def _declared_names(lines: list[str]) -> set[str]:
    """Return the names that the Binary and General sections list, and the range variables of the Bounds section.

    Other words of the Bounds section are left out: there, `x-y` is more likely a misplaced constraint than a name.
    """
    words: set[str] = set()
    heading = None
    for line in lines:
        if match := _DECLARING_HEADING.match(line):
            heading = match["heading"].lower()
        if _has_label(line):  # this is a constraint, so what looked like a heading was none
            heading = None
        if heading is None:
            continue
        if heading.startswith("bound"):
            words.update(word for word in line.split() if word.startswith(_RANGE_PREFIX))
        else:
            words.update(line.split())
    return {word for word in words if not _NOT_A_NAME.search(word)}


def _has_label(line: str) -> bool:
    return ":" in line and any(word.endswith(":") for word in line.split())


def _words(line: str) -> list[str]:
    """Split a line at its spaces, with each colon joined to its label, and with S1:: or S2:: as a word."""
    if ":" in line:
        line = _SPACE_BEFORE_COLON.sub(":", line)
        line = _SET_TYPE.sub(r" \1:: ", line)
    return line.split()


def _cut_word(word: str, declared_names: set[str]) -> list[Token]:
    """Return the tokens of one word."""
    if word in declared_names or word.lower() == "semi-continuous":
        return [Token(NAME, word)]
    if word.upper() in ("S1::", "S2::"):
        return [Token(SET_TYPE, word.upper())]

    if word.endswith(":"):  # the label itself may hold colons
        label, colon, rest = word.rpartition(":")
    else:
        label, colon, rest = word.partition(":")
    if colon and label and not _holds_lp_solve_constraint(label):
        return [Token(LABEL, label), *_cut_word(rest, declared_names)]

    if word.startswith(("+", "-")) and word[1:] in declared_names:
        sign = word[0]
        return [Token(sign, sign), Token(NAME, word[1:])]
    return [_token(match) for match in _TOKEN.finditer(word)]


def _holds_lp_solve_constraint(text: str) -> bool:
    """Say whether the text before a colon is like `x<=1;c2`. Taking that for a label would lose a constraint."""
    return ";" in text and re.search("[<>=]", text) is not None


def _token(match: re.Match) -> Token:
    text = match[0]
    if match.lastgroup == NUMBER:
        return Token(NUMBER, text, float(text))
    if match.lastgroup == RELATION:
        return Token(RELATION, _RELATIONS[text])
    if match.lastgroup == NAME:
        return Token(NAME, text)
    if text in _TYPOGRAPHIC_MINUS_SIGNS:
        return Token("-", text)
    return Token(text, text)
