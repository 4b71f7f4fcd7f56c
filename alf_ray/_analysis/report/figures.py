"""Which figures a report has, and having them rendered."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping

from matplotlib.figure import Figure

from alf_ray._analysis.leaderboard import Leaderboard, leaderboard
from alf_ray._analysis.report import costs, fonts, maps, overview, rendering, scaling, schedules, start_maps, traces
from alf_ray._analysis.report.files import FigureFile, TracedInstance
from alf_ray._analysis.report.style import Drawing
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._ray.pool import local_cores

# Rendering takes about four times as long as laying a figure out, which stays in this process. More would be idle.
_MAX_RENDERERS = 4
_FIGURES_PER_RENDERER = 6  # A renderer takes about as long to start as three figures do, so it must get more.


def render_instance(instance: str, traced: TracedInstance) -> list[FigureFile]:
    """Return one instance's figures, rendered in this process."""
    with rendering.report_style(fonts.font_files_for(_users_text(traced.results, [instance]))):
        drawings = _draw_instance(traced.results, instance, traced.points)
        return [FigureFile(one.file_stem, one.caption, *rendering.render(one.figure)) for one in drawings]


def render_overview(results: Results) -> list[FigureFile]:
    """Return the figures across all instances, rendered in this process. They need only the summaries."""
    return render_figures(results, {}, progress=lambda _: None, with_overview=True)[None]


def render_figures(
    results: Results, instances: Mapping[str, TracedInstance], progress: Callable[[int], None], with_overview: bool
) -> dict[str | None, list[FigureFile]]:
    """Return the figures of these instances by name, and under None those across all instances.

    `progress` is called with the number of figures so far.
    """
    laid_out: deque[tuple[str | None, Drawing]] = deque()  # those that are not yet rendered

    def lay_out_figures() -> Iterator[Figure]:
        """Yield one figure at a time, so that rendering starts at once and few figures are in memory."""
        for drawing in _draw_overview(results, leaderboard(results)) if with_overview else ():
            laid_out.append((None, drawing))
            yield drawing.figure
        for name, traced in instances.items():
            for drawing in _draw_instance(traced.results, name, traced.points):
                laid_out.append((name, drawing))
                yield drawing.figure

    font_files = fonts.font_files_for(_users_text(results, list(instances)))
    renderers = _renderer_count(len(instances), len(results.store.settings.strategies))
    files: dict[str | None, list[FigureFile]] = {name: [] for name in [None, *instances]}
    with rendering.report_style(font_files):
        for count, rendered in enumerate(rendering.render_all(lay_out_figures(), renderers, font_files), start=1):
            name, drawing = laid_out.popleft()
            files[name].append(FigureFile(drawing.file_stem, drawing.caption, *rendered))
            progress(count)
    return files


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
