"""Which figures a report has, drawn and saved."""

import base64
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path

from matplotlib.figure import Figure

from alf_ray._analysis.leaderboard import Leaderboard
from alf_ray._analysis.report import costs, fonts, maps, overview, rendering, scaling, schedules, traces
from alf_ray._analysis.report.files import figure_files, figure_folder
from alf_ray._analysis.report.style import Drawn
from alf_ray._analysis.results import Results, Scored
from alf_ray._ray.pool import local_cores
from alf_ray._store.manifest import write_atomically

_MOST_HELPERS = 4  # rendering takes about four times as long as laying a figure out, which stays in this process
Images = dict[str | None, list[tuple[str, str]]]  # by instance, and None for the overview: a PNG in base64, a caption


def write_figures(
    results: Results, board: Leaderboard, shown: Mapping[str, list[Scored]], progress: Callable[[int], None]
) -> Images:
    """`shown` has the instances to draw, each with the points to trace. `progress` gets the figures saved."""
    folder, settings = results.store.folder, results.store.settings
    groups = {instance.group or "" for instance in results.store.instances.values()}
    font_files = fonts.files_for("".join([*shown, *settings.strategies, *groups]))
    made: list[tuple[str | None, Path, str]] = []

    def drawings(name: str | None) -> Iterator[Drawn]:
        if name is None:
            return chain(overview.draw(results, board), scaling.draw(results))
        studies = results.of(name)
        own = maps.draw(results, studies), schedules.draw(results, studies), traces.draw(results, name, shown[name])
        return chain(*own, costs.draw(results, studies))

    def figures() -> Iterator[Figure]:
        for name in [None, *shown]:
            for stale in figure_files(folder, name):
                stale.unlink(missing_ok=True)
            for drawn in drawings(name):
                made.append((name, figure_folder(folder, name) / drawn.name, drawn.caption))
                yield drawn.figure

    # A helper takes about as long to start as three figures do, and a strategy has about one on each instance.
    helpers = min(local_cores() - 1, _MOST_HELPERS, len(shown) * (2 + len(settings.strategies)) // 6)
    images: Images = defaultdict(list)
    with rendering.styled(font_files):
        for index, rendered in enumerate(rendering.render_all(figures(), helpers, font_files)):
            name, stem, caption = made[index]
            for suffix, data in rendered.items():
                write_atomically(Path(f"{stem}.{suffix}"), data)
            images[name].append((base64.b64encode(rendered["png"]).decode(), caption))
            progress(index + 1)
    return images
