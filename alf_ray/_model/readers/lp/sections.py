"""The sections of an LP file, and how to tell a heading from a variable or a label with the same spelling."""

from enum import StrEnum
from typing import NamedTuple

from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.lp.cursor import Cursor
from alf_ray._model.readers.lp.tokens import LABEL, NAME, NUMBER


class LpSection(StrEnum):
    """A section of the file. The value of one that is not supported is what the error calls its content."""

    MINIMISE = "minimise"
    MAXIMISE = "maximise"
    CONSTRAINTS = "constraints"
    BOUNDS = "bounds"
    BINARY = "binary"
    GENERAL = "general"
    SOS = "sos"
    GENERAL_CONSTRAINTS = "general constraints"
    END = "end"
    SEMI_CONTINUOUS = "semi-continuous variables"
    LP_SOLVE_SOS = "lp_solve's SOS sections"
    PIECEWISE_LINEAR = "piecewise-linear terms"


OBJECTIVE_SECTIONS = (LpSection.MINIMISE, LpSection.MAXIMISE)
_LISTS_OF_NAMES = (LpSection.BINARY, LpSection.GENERAL)
_SPELLINGS = {
    LpSection.MINIMISE: ["min", "minimize", "minimise", "minimum"],
    LpSection.MAXIMISE: ["max", "maximize", "maximise", "maximum"],
    LpSection.CONSTRAINTS: ["subject to", "such that", "st", "st.", "s.t.", "s.t", "lazy constraints", "user cuts"],
    LpSection.BOUNDS: ["bound", "bounds"],
    LpSection.BINARY: ["bin", "binary", "binaries"],
    LpSection.GENERAL: ["gen", "general", "generals", "int", "integer", "integers"],
    LpSection.SOS: ["sos"],
    LpSection.GENERAL_CONSTRAINTS: ["general constraints", "gencons", "genconstrs"],
    LpSection.END: ["end"],
    LpSection.SEMI_CONTINUOUS: ["semi", "semis", "semi-continuous"],
    LpSection.LP_SOLVE_SOS: ["sos1", "sos2"],
    LpSection.PIECEWISE_LINEAR: ["pwl", "pwlobj"],
}
SECTION_BY_SPELLING = {spelling: section for section, spellings in _SPELLINGS.items() for spelling in spellings}


class Heading(NamedTuple):
    section: LpSection
    length: int  # in tokens


def heading_here(cursor: Cursor, draft: Draft, current: LpSection) -> Heading | None:
    """Return the heading that begins at the cursor, if one does. `current` is the section that is being read."""
    heading = _spelled_heading(cursor)
    if heading is None:
        return None
    if heading.length == 1 and _is_variable(cursor, draft, current):
        return None

    # In a list of names, any word but End is a name unless it opens a line.
    if current in _LISTS_OF_NAMES and heading.section != LpSection.END and not cursor.opens_line():
        return None

    # A word with a colon is a constraint's label, except in the "Subject To:" that ends the objective.
    has_colon = cursor.peek(heading.length - 1).kind == LABEL
    ends_objective = current in OBJECTIVE_SECTIONS and heading.section == LpSection.CONSTRAINTS
    if has_colon and not ends_objective:
        return None

    if _has_lazy_level(cursor):
        return Heading(heading.section, heading.length + 1)
    return heading


def _spelled_heading(cursor: Cursor) -> Heading | None:
    """Return the heading that the next two words or the next word spell, whatever they may mean here."""
    word = cursor.token.text.lower()
    if cursor.token.kind == NAME:
        two_words = f"{word} {cursor.peek(1).text.lower()}"
        if two_words in SECTION_BY_SPELLING:
            return Heading(SECTION_BY_SPELLING[two_words], length=2)
    if word in SECTION_BY_SPELLING:
        return Heading(SECTION_BY_SPELLING[word], length=1)
    return None


def _is_variable(cursor: Cursor, draft: Draft, current: LpSection) -> bool:
    """Say whether a word such as `bin` or `end` stands for a variable of that name here.

    If the model has such a variable, the word is a heading only on a line of its own. Even then, in a list of names it
    is the variable unless that has been listed already.
    """
    column = draft.columns.get(cursor.token.text)
    if column is None or cursor.token.kind != NAME:
        return False
    is_alone_on_line = cursor.opens_line() and cursor.opens_line(1)
    if not is_alone_on_line:
        return True
    is_listed = column in draft.binary or column in draft.integer
    return current in _LISTS_OF_NAMES and not is_listed


def _has_lazy_level(cursor: Cursor) -> bool:
    """Say whether the heading here is like Gurobi's "Lazy Constraints 2", with a number that ends its line."""
    if cursor.token.text.lower() != "lazy" or cursor.peek(2).kind != NUMBER:
        return False
    return not cursor.opens_line(2) and cursor.opens_line(3)
