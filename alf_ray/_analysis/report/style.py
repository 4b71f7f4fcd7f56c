"""What the figures have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from alf_ray._text import printable, shortened

SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # a title that finds its own place costs a tenth of a figure's time
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "legend.frameon": False,
    "legend.fontsize": 9,
}


RECOMMENDED: dict[str, Any] = {
    "marker": "*",
    "linestyle": "",
    "markersize": 15,
    "markerfacecolor": "none",
    "markeredgecolor": "black",
    "markeredgewidth": 1.2,
    "path_effects": [withStroke(linewidth=3, foreground="white")],
    "zorder": 5,
}


@dataclass(frozen=True)
class Drawn:
    name: str  # of its files
    figure: Figure
    caption: str


def label(text: str, length: int = 60) -> str:
    """Users' text for a figure. The leading space keeps Matplotlib from hiding labels that begin with _."""
    text = printable(text).replace("\n", " ")
    return " " * text.startswith("_") + shortened(text, length)


def legend_beside(axes: Any) -> None:
    """Each label once."""
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    small = {"fontsize": 7, "labelspacing": 0.25} if len(entries) > 18 else {}
    axes.legend(entries.values(), entries, loc="center left", bbox_to_anchor=(1.01, 0.5), **small)


def plain_log_ticks(axis: Any) -> None:
    """Label a log axis without mathtext, at 1-2-5 steps where it spans few decades."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    low, high = sorted(axis.get_view_interval())
    steps = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0) if high > 5 * low else tuple(range(1, 10))
    axis.set_major_locator(LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter(FuncFormatter(_short))
    axis.set_minor_formatter(NullFormatter())


def tried_ticks(axis: Any, values: Sequence[float]) -> None:
    """Label the values that were tried: as many as keep a tenth of the axis between them."""
    from matplotlib.ticker import FixedFormatter, FixedLocator, NullFormatter

    place = axis.get_transform().transform
    low, high = sorted(place(np.array(axis.get_view_interval())))
    shown: list[float] = []
    for value, at in zip(values, place(np.array(values, float)), strict=True):
        if not shown or at - place(np.array(shown[-1:], float))[0] > (high - low) / (
            7 if axis.axis_name == "x" else 14
        ):
            shown.append(value)
    axis.set_major_locator(FixedLocator(shown))
    axis.set_minor_locator(FixedLocator(values))
    axis.set_major_formatter(FixedFormatter([_short(float(f"{value:.3g}")) for value in shown]))
    axis.set_minor_formatter(NullFormatter())


def _short(value: float, _: int | None = None) -> str:
    for size, suffix in [(1e9, "G"), (1e6, "M")]:
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:,g}"
