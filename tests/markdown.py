"""Reads the manual's Markdown: its code blocks, its tables, and the names that they set as code."""

import re

from tests.processes import ROOT

_CELL_BORDER = re.compile(r"(?<!\\)\|")  # a bar within a cell is written \|
_TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)


def page_text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def code_blocks(page, language):
    """Return the text of each of the page's fenced blocks in this language."""
    return re.findall(rf"```{language}\n(.*?)```", page_text(page), re.DOTALL)


def code_spans(text):
    """Return what the text has between backticks."""
    return re.findall(r"`([^`]+)`", text)


def table(page, section, first_heading):
    """Return the one table in the page's section whose first column has this heading.

    Each row is a dict from the column's heading to the cell.
    """
    matches = []
    for text in _TABLE.findall(_section_text(page, section)):
        headings, _, *rows = [_cells(line) for line in text.splitlines()]
        if headings[0] == first_heading:
            matches.append([dict(zip(headings, row, strict=True)) for row in rows])
    assert len(matches) == 1, f"{page}, {section}: {len(matches)} tables begin with {first_heading!r}"
    return matches[0]


def listed_names(page, section, first_heading):
    """Return, sorted, the names that a table's first column sets as code. One that is listed twice appears twice."""
    names = []
    for row in table(page, section, first_heading):
        names += code_spans(row[first_heading])
    return sorted(names)


def _section_text(page, section):
    """Return the text from a heading to the next one of the second level or below."""
    match = re.search(rf"^#+ {re.escape(section)}\n(.*?)(?=^##+ |\Z)", page_text(page), re.MULTILINE | re.DOTALL)
    assert match, f"{page} has no section {section!r}"
    return match[1]


def _cells(line):
    return [cell.strip() for cell in _CELL_BORDER.split(line)[1:-1]]
