"""Which figures a report has, and writing them to the output folder."""

import base64
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from alf_ray._analysis.leaderboard import Leaderboard
from alf_ray._analysis.report import costs, fonts, maps, overview, rendering, scaling, schedules, start_maps, traces
from alf_ray._analysis.report.files import figure_files, figure_folder
from alf_ray._analysis.report.style import Drawing
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._ray.pool import local_cores
from alf_ray._store.manifest import write_atomically

# Rendering takes about four times as long as laying a figure out, which stays in this process. More would be idle.
_MAX_RENDERERS = 4
_FIGURES_PER_RENDERER = 6  # A renderer takes about as long to start as three figures do, so it must get more.


class Image(NamedTuple):
    """A figure as the page embeds it."""

    png_base64: str
    caption: str


class _Destination(NamedTuple):
    """Where a figure belongs once it is rendered."""

    instance: str | None
    path_without_suffix: Path
    caption: str


def write_figures(
    results: Results,
    board: Leaderboard,
    traced_points: Mapping[str, list[ScoredPoint]],
    progress: Callable[[int], None],
) -> dict[str | None, list[Image]]:
    """Replace the figures in the output folder. Return them by instance, with None for those across instances.

    `traced_points` names the instances to draw, each with the points whose incumbents are shown. `progress` is
    called with the number of figures written so far.
    """
    folder = results.store.folder
    destinations: deque[_Destination] = deque()  # of the figures that are laid out and not yet written

    def lay_out_figures() -> Iterator[Figure]:
        """Yield one figure at a time, so that rendering starts at once and few figures are in memory."""
        for instance in [None, *traced_points]:
            for old_file in figure_files(folder, instance):
                old_file.unlink(missing_ok=True)
            if instance is None:
                drawings = _draw_overview(results, board)
            else:
                drawings = _draw_instance(results, instance, traced_points[instance])
            for drawing in drawings:
                path = figure_folder(folder, instance) / drawing.file_stem
                destinations.append(_Destination(instance, path, drawing.caption))
                yield drawing.figure

    font_files = fonts.font_files_for(_users_text(results, list(traced_points)))
    renderers = _renderer_count(len(traced_points), len(results.store.settings.strategies))
    images: dict[str | None, list[Image]] = defaultdict(list)
    with rendering.report_style(font_files):
        for count, rendered in enumerate(rendering.render_all(lay_out_figures(), renderers, font_files), start=1):
            destination = destinations.popleft()
            write_atomically(Path(f"{destination.path_without_suffix}.pdf"), rendered.pdf)
            write_atomically(Path(f"{destination.path_without_suffix}.png"), rendered.png)
            png_base64 = base64.b64encode(rendered.png).decode()
            images[destination.instance].append(Image(png_base64, destination.caption))
            progress(count)
    return images


def _draw_overview(results: Results, board: Leaderboard) -> Iterator[Drawing]:
    yield from overview.draw(results, board)
    yield from scaling.draw(results)


def _draw_instance(results: Results, instance: str, traced_points: list[ScoredPoint]) -> Iterator[Drawing]:
    studies = results.studies_of(instance)
    yield from maps.draw(results, studies)
    yield from start_maps.draw(results, studies)
    yield from schedules.draw(results, studies)
    yield from traces.draw(results, instance, traced_points)
    yield from costs.draw(results, studies)


def _users_text(results: Results, drawn_instances: list[str]) -> str:
    """Return the names that the figures will show, joined. The fonts must have their characters."""
    store = results.store
    groups = {instance.group or "" for instance in store.instances.values()}
    return "".join([*drawn_instances, *store.settings.strategies, *groups])


def _renderer_count(instances: int, strategies: int) -> int:
    """Return how many extra processes are worth starting to render the figures."""
    expected_figures = instances * (strategies + 2)  # about a map for each strategy, the traces and the costs
    spare_cores = local_cores() - 1
    return min(spare_cores, _MAX_RENDERERS, expected_figures // _FIGURES_PER_RENDERER)
