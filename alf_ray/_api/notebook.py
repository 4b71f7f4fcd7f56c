"""The HTML table with which a result shows itself in a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from alf_ray._text import number

_SHOWN_ROWS = 10
FIGURE_HEADINGS = ["success", "feasible", "TTε (95% interval)", "best objective", "f*"]


def figure_cells(columns: Mapping[str, Any]) -> list[str]:
    """Return the cells under `FIGURE_HEADINGS`, from a result's columns. A recipe from a file may lack any column."""

    def figure(name: str) -> float | None:
        value = columns.get(name)
        return value if isinstance(value, int | float) else None

    unit = "sweeps" if figure("tte_sweeps_low") else "seconds"
    tte = figure(f"tte_{unit}")
    interval = f"{number(figure(f'tte_{unit}_low'), 3)}–{number(figure(f'tte_{unit}_high'), 3)}"
    return [
        f"{figure('success_probability') or 0:.1%}",
        f"{figure('feasibility') or 0:.1%}",
        f"{number(tte, 3)} {unit} ({interval})" if tte else "no success",
        number(figure("best_objective"), 12),
        f"{number(figure('optimum'), 12)} ({columns.get('optimum_source')})",
    ]


def html_table(caption: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table of the first few rows, with all text escaped."""
    if len(rows) > _SHOWN_ROWS:
        caption += f" The first {_SHOWN_ROWS} of {len(rows):,} rows."
    head = _html_row("th", headings)
    body = "".join(_html_row("td", cells) for cells in rows[:_SHOWN_ROWS])
    return f"<table><caption>{escape(caption)}</caption>{head}{body}</table>"


def _html_row(tag: str, cells: Sequence[str]) -> str:
    tagged = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
    return f"<tr>{tagged}</tr>"
