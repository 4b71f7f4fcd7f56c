"""A strategy's colour and marker, which figures and MLflow share."""

import colorsys

from alf_ray._config.spec import Settings

# Okabe and Ito's colours, which stay distinct under colour blindness, and then some of Paul Tol's.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_COLOURS += ["#882255", "#999933", "#332288", "#44AA99", "#888888", "#AA4499", "#117733", "#EE6677", "#663300"]
_GOLDEN = 0.618  # a turn of the hue that never comes back near an earlier one
MARKERS = "osD^vph<>X"


def looks(settings: Settings) -> dict[str, dict[str, str]]:
    """Matplotlib's keywords for each strategy, by its place in the experiment file."""
    return {
        label: {"color": colour(index), "marker": MARKERS[index % len(MARKERS)]}
        for index, label in enumerate(settings.strategies)
    }


def colour(index: int) -> str:
    if index < len(_COLOURS):
        return _COLOURS[index]
    return "#" + "".join(f"{round(255 * part):02X}" for part in colorsys.hsv_to_rgb(index * _GOLDEN % 1, 0.7, 0.75))
