"""How a result shows itself in a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from alf_ray._text import number

_ROWS = 10
HEADINGS = ["success", "feasible", "TTε (95% interval)", "best objective", "f*"]


def figures(found: Mapping[str, Any]) -> list[str]:
    """The cells under `HEADINGS`, from a result's columns. A recipe from a file may lack any."""

    def value(name: str) -> float | None:
        return found[name] if isinstance(found.get(name), int | float) else None

    unit = "sweeps" if value("tte_sweeps_low") else "seconds"
    tte, low, high = (value(f"tte_{unit}{end}") for end in ("", "_low", "_high"))
    shares = (f"{value(name) or 0:.1%}" for name in ("success_probability", "feasibility"))
    time = f"{number(tte, 3)} {unit} ({number(low, 3)}–{number(high, 3)})" if tte else "no success"
    return [
        *shares,
        time,
        number(value("best_objective"), 12),
        f"{number(value('optimum'), 12)} ({found.get('optimum_source')})",
    ]


def table(caption: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    caption += f" The first {_ROWS} of {len(rows):,} rows." * (len(rows) > _ROWS)
    body = "".join(line("td", cells) for cells in rows[:_ROWS])
    return f"<table><caption>{escape(caption)}</caption>{line('th', headings)}{body}</table>"
