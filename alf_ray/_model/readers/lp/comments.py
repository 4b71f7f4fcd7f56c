r"""Removes the comments from an LP file, and warns of those that may hold a part of the model.

A comment runs from a backslash to the end of its line, as in Gurobi, CPLEX and SCIP. Some tools write block comments,
`\* … *\`. These may span lines only before the objective, where there is no model to lose.
"""

import re
from pathlib import Path

from alf_ray._model.readers.syntax import UNSIGNED_NUMBER, quoted, visible_lines
from alf_ray._text import warn

_OBJECTIVE_HEADING = re.compile(
    r"^[^\S\n]*(max|min)(imi[sz]e|imum)?\b"
    r"(?![^\\\n]*\*\\)",  # but not such a word on the last line of a block comment
    re.MULTILINE | re.IGNORECASE,
)
_BLOCK_OR_LINE_COMMENT = re.compile(r"\\\*.*?\*\\|\\[^\n]*", re.DOTALL)
_GLPK_CONSTANT = re.compile(rf"\*\s*constant term\s*=\s*(?P<value>[-+]?{UNSIGNED_NUMBER})")


def lines_without_comments(text: str, path: Path) -> list[str]:
    """Return every line of the file, each up to its comment."""
    lines = []
    for number, line in enumerate(visible_lines(_without_leading_blocks(text)), 1):
        code, _, comment = line.partition("\\")
        lines.append(code)
        if comment.startswith("*"):
            _warn_of_lost_content(comment, f"{path}, line {number}")
    return lines


def _without_leading_blocks(text: str) -> str:
    """Replace each comment of several lines that comes before the objective by as many empty lines."""
    heading = _OBJECTIVE_HEADING.search(text)
    if heading is None:
        return text
    preamble = text[: heading.start()]
    model = text[heading.start() :]
    return _BLOCK_OR_LINE_COMMENT.sub(_blank_if_several_lines, preamble) + model


def _blank_if_several_lines(match: re.Match) -> str:
    comment = match[0]
    if "\n" not in comment:
        return comment  # it may still need a warning
    return "\n" * comment.count("\n")


def _warn_of_lost_content(comment: str, place: str) -> None:
    """Warn if a block comment holds the objective's constant, or if text follows it on its line."""
    constant = _GLPK_CONSTANT.match(comment)
    if constant and float(constant["value"]) != 0:
        warn(
            f"{place}: GLPK left the objective's constant of {constant['value']} in a comment, so it is not counted. "
            "That changes f* and what ε allows; to count it, add it to the objective."
        )
        return
    _, _, after_block = comment.partition("*\\")
    before_next_comment, _, _ = after_block.partition("\\")
    unread = before_next_comment.strip()
    if unread:
        warn(f"{place}: {quoted(unread)} is not read, because a comment ends only with its line.")
