"""A strategy's colour and marker, which are the same in every figure and in MLflow."""

import colorsys
from typing import NamedTuple

from alf_ray._config.spec import ExperimentSpec

# Okabe and Ito's colours stay distinct under colour blindness. Some of Paul Tol's follow them.
_OKABE_ITO = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_TOL = ["#882255", "#999933", "#332288", "#44AA99", "#888888", "#AA4499", "#117733", "#EE6677", "#663300"]
_PALETTE = _OKABE_ITO + _TOL
_GOLDEN_TURN = 0.618  # of the circle of hues. Steps of this size stay as far from earlier hues as any can.

MARKERS = "osD^vph<>X"  # Matplotlib's codes


class StrategyStyle(NamedTuple):
    colour: str
    marker: str


def strategy_style(settings: ExperimentSpec, strategy: str) -> StrategyStyle:
    """Return the style of the strategy with this label. It follows from the strategy's place in the experiment file."""
    index = list(settings.strategies).index(strategy)
    return StrategyStyle(colour=_colour(index), marker=MARKERS[index % len(MARKERS)])


def colours_other_than(taken: set[str]) -> list[str]:
    """Return the palette's other colours, in its order."""
    return [colour for colour in _PALETTE if colour not in taken]


def _colour(index: int) -> str:
    """Return a colour as #RRGGBB: from the palette while it lasts, and then from the circle of hues."""
    if index < len(_PALETTE):
        return _PALETTE[index]
    hue = (index * _GOLDEN_TURN) % 1
    channels = colorsys.hsv_to_rgb(h=hue, s=0.7, v=0.75)
    return "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)
