"""What all figures have in common: Matplotlib's settings, labels, legends and ticks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FixedFormatter, FixedLocator, FuncFormatter, LogLocator, NullFormatter

from alf_ray._text import number, printable, shortened

MATPLOTLIB_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # A title that finds its own place costs a tenth of a figure's time.
    "text.parse_math": False,  # A $ in a name is a dollar sign.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,  # TrueType, because journals refuse Type 3.
    "legend.frameon": False,
    "legend.fontsize": 9,
}

WHITE_HALO = [withStroke(linewidth=3, foreground="white")]  # keeps a line visible on any colour

# The keywords of `Axes.plot` that mark a recommended point.
RECOMMENDED_STAR: dict[str, Any] = {
    "marker": "*",
    "linestyle": "",
    "markersize": 15,
    "markerfacecolor": "none",
    "markeredgecolor": "black",
    "markeredgewidth": 1.2,
    "path_effects": WHITE_HALO,
    "zorder": 5,
}

_MAX_FULL_SIZE_LEGEND_ENTRIES = 18
_LABELS_PER_X_AXIS = 7
_LABELS_PER_Y_AXIS = 14  # A label is less high than it is wide.


@dataclass(frozen=True)
class Drawing:
    """A figure that is laid out, and not yet rendered."""

    file_stem: str
    figure: Figure
    caption: str


def safe_label(text: str, max_length: int = 60) -> str:
    """Return a user's text as one short, printable line for a figure."""
    line = printable(text).replace("\n", " ")
    label = shortened(line, max_length)
    if line.startswith("_"):  # Matplotlib leaves such labels out of a legend.
        return f" {label}"
    return label


def value_text(value: Any) -> str:
    """Return a value on an axis, which is a number or a user's word, as short text."""
    return safe_label(value, 20) if isinstance(value, str) else number(value)


def add_legend_beside(axes: Axes) -> None:
    """Put a legend to the right of the axes, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    handle_by_label = dict(zip(labels, handles, strict=True))
    options: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5)}
    if len(handle_by_label) > _MAX_FULL_SIZE_LEGEND_ENTRIES:
        options |= {"fontsize": 7, "labelspacing": 0.25}
    axes.legend(handle_by_label.values(), handle_by_label.keys(), **options)


def set_plain_log_ticks(axis: Axis) -> None:
    """Label a log axis with plain numbers. The fewer decades it spans, the more ticks each decade gets."""
    low, high = sorted(axis.get_view_interval())
    multiples: tuple[float, ...]
    if high > 300 * low:
        multiples = (1.0,)
    elif high > 5 * low:
        multiples = (1.0, 2.0, 5.0)
    else:
        multiples = tuple(range(1, 10))
    axis.set_major_locator(LogLocator(subs=multiples, numticks=9))
    axis.set_major_formatter(FuncFormatter(tick_text))
    axis.set_minor_formatter(NullFormatter())


def set_ticks_at(axis: Axis, values: Sequence[float]) -> None:
    """Put a tick at each of these ascending values, and label as many of them as fit."""
    to_position = axis.get_transform().transform
    start, end = sorted(to_position(np.array(axis.get_view_interval())))
    labels_that_fit = _LABELS_PER_X_AXIS if isinstance(axis, XAxis) else _LABELS_PER_Y_AXIS
    min_gap = (end - start) / labels_that_fit

    labelled: list[float] = []
    last_position = None
    for value, position in zip(values, to_position(np.array(values, float)), strict=True):
        if last_position is None or position - last_position > min_gap:
            labelled.append(value)
            last_position = position

    rounded = [float(f"{value:.3g}") for value in labelled]
    axis.set_major_locator(FixedLocator(labelled))
    axis.set_minor_locator(FixedLocator(values))
    axis.set_major_formatter(FixedFormatter([tick_text(value) for value in rounded]))
    axis.set_minor_formatter(NullFormatter())


def tick_text(value: float, _tick_index: int | None = None) -> str:
    """Return a number as a short text, such as "20,000" or "5M". Matplotlib passes the second argument."""
    if value >= 1e9:
        return f"{value / 1e9:g}G"
    if value >= 1e6:
        return f"{value / 1e6:g}M"
    return f"{value:,g}"
