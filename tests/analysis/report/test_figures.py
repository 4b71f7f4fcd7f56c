"""The figures of trajectories, of their starts, and of pruned points, checked against the `points` table."""

import numpy as np
import pytest
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.markers import MarkerStyle

import alf_ray
from alf_ray._analysis.report import maps, start_maps
from alf_ray._analysis.results import Results
from alf_ray._store.store import Store
from tests.support import GRID, TPE, record_lines, replace_records, run_here, small_experiment

MU0S = [0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30]
ALPHAS = [1.05, 1.1, 1.2, 1.3, 1.5, 2, 2.5, 3]
LISTED = {"kind": "alm", "mu0": MU0S, "alpha": ALPHAS}
PICKED = {
    "kind": "alm",
    "trials": 18,
    "optimizer": "random",
    "mu0": {"low": 0.001, "high": 10, "log": True},
    "alpha": {"low": 1.05, "high": 2},
    "lambda0": {"low": 0, "high": 20},
    "pruner": "halving",
}
PRUNED_GRID = {"kind": "grid", "mu": [0.1, 0.5, 2, 8, 30], "lambda": [-30, 0, 10, 20, 30, 60], "pruner": "halving"}


def run(strategies, folder, **keys):
    """Return the results and the table of the search's points."""
    results = run_here(small_experiment(strategies, **keys), folder)
    return results, alf_ray.export(folder)


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    return run({"alm": LISTED}, tmp_path_factory.mktemp("listed"))


def only_drawing(module, results):
    [drawing] = module.draw(results, results.studies)
    return drawing


def legend_of(figure):
    [legend] = figure.legends
    return [text.get_text() for text in legend.get_texts()]


def meshes_of(panel):
    return [mesh.get_array().filled(np.nan) for mesh in panel.collections if isinstance(mesh, QuadMesh)]


def places_marked(panel, marker):
    """Return the (x, y) of the panel's scattered markers of this shape, in ascending order."""
    style = MarkerStyle(marker)
    shape = style.get_path().transformed(style.get_transform()).vertices
    places = []
    for collection in panel.collections:
        if isinstance(collection, PathCollection) and np.array_equal(collection.get_paths()[0].vertices, shape):
            places.extend(map(tuple, collection.get_offsets().tolist()))
    return sorted(places)


def places_in(table, x, y):
    return sorted(zip(table[x], table[y], strict=True))


def star_of(panel):
    [star] = [line for line in panel.lines if line.get_marker() == "*"]
    [place] = star.get_xydata().tolist()
    return tuple(place)


def recommended_row(results):
    [row] = alf_ray.export(results.store.folder, "strategies").to_dict("records")
    return row


def test_listed_starts_are_cells_of_each_trials_best_tte_and_whole_cost(listed):
    results, points = listed
    by_start = points.assign(cost=(points.reads * points.sweeps).astype(float)).groupby(["mu0", "alpha"])
    winner = recommended_row(results)

    tte_panel, cost_panel = only_drawing(start_maps, results).figure.axes[:2]

    np.testing.assert_allclose(meshes_of(tte_panel)[0], by_start.tte_sweeps.min().unstack())
    np.testing.assert_allclose(meshes_of(cost_panel)[0], by_start.cost.sum().unstack())
    assert star_of(tte_panel) == (winner["alpha"], winner["mu0"])


def test_picked_starts_show_which_were_pruned_and_which_stopped_at_once(tmp_path):
    results, points = run({"alm": PICKED}, tmp_path)
    last_steps = points.groupby("trial").tail(1)
    pruned = last_steps[last_steps.pruned]
    stopped_at_once = last_steps[last_steps.step == 0]

    drawing = only_drawing(start_maps, results)

    tte_panel, _, lambda0_panel = drawing.figure.axes[:3]
    assert places_marked(tte_panel, "v") == places_in(pruned, "alpha", "mu0")
    assert places_marked(tte_panel, "s") == places_in(stopped_at_once, "alpha", "mu0")
    assert places_marked(lambda0_panel, "v") == places_in(pruned, "lambda0", "mu0")
    assert {"no colour: no success", "pruned", "stopped at step 0"} < set(legend_of(drawing.figure))
    assert tte_panel.get_xscale() == "linear"
    assert tte_panel.get_yscale() == "log"
    assert "also differ in λ⁰" in drawing.caption


def test_a_listed_lambda0_is_held_at_the_winners_value_whichever_way_the_axes_go(tmp_path):
    results, points = run({"alm": LISTED | {"mu0": [0.01, 0.1, 1], "alpha": [1.2, 2], "lambda0": [0, 15]}}, tmp_path)
    lambda0 = recommended_row(results)["lambda0"]
    ttes = points[points.lambda0 == lambda0].groupby(["alpha", "mu0"]).tte_sweeps.min()

    tte_panel = start_maps.lay_out(results, results.studies[0], x="mu0", y="alpha").axes[0]

    np.testing.assert_allclose(meshes_of(tte_panel)[0], ttes.unstack())
    assert tte_panel.get_xlabel() == f"μ⁰, at λ⁰={lambda0:g}"


def test_a_sampler_without_sweeps_has_its_starts_cost_in_seconds(tmp_path):
    sampler = {"kind": "dimod", "class": "dimod.RandomSampler", "reads": 4}
    results, points = run({"penalty": {"kind": "penalty", "mu0": [1, 2], "max_steps": 3}}, tmp_path, sampler=sampler)
    seconds = (points.reads * points.seconds_per_read).groupby(points.mu0).sum()

    cost_panel = only_drawing(start_maps, results).figure.axes[1]

    assert "(s, " in cost_panel.get_title()
    np.testing.assert_allclose(meshes_of(cost_panel)[0].ravel(), seconds)


def test_the_best_of_72_trajectories_is_the_thickest_and_named_by_its_start(listed):
    results, points = listed
    winner = recommended_row(results)
    steps = points[(points.mu0 == winner["mu0"]) & (points.alpha == winner["alpha"])]

    figure = only_drawing(maps, results).figure

    panel = figure.axes[0]
    thickest = max(panel.lines, key=lambda line: line.get_linewidth())
    np.testing.assert_allclose(thickest.get_xydata(), steps[["lambda", "mu"]])
    assert f"alm μ⁰={winner['mu0']:g} α={winner['alpha']:g} λ⁰=0 (best)" in legend_of(figure)
    colours = [line.get_color() for line in panel.lines if line.get_label().startswith("alm ")]
    assert len(set(colours)) == len(colours) > 1
    assert f"{72 - len(colours)} more" in legend_of(figure)


def test_trajectories_whose_best_lies_beyond_the_grid_get_their_own_map_too(tmp_path):
    strategies = {"grid": GRID | {"lambda": [-20, -10]}, "alm": {"kind": "alm", "mu0": [0.01, 0.1]}}
    results, _ = run(strategies, tmp_path)

    assert [drawing.file_stem for drawing in maps.draw(results, results.studies)] == ["map-grid", "map-alm"]


def test_pruned_cells_are_grey_and_neither_take_a_colour_nor_set_the_scale(tmp_path):
    grid = PRUNED_GRID | {"mu": [0.5, 1, 2, 3, 5, 8], "lambda": [10, 20, 30, 40, 50, 60]}
    results, points = run({"grid": grid}, tmp_path, fresh_reads=0, epsilon=0.2)
    points = points.sort_values(["mu", "lambda"])
    whole_ttes = points.tte_sweeps.where(~points.pruned)
    rough = points[points.pruned & points.tte_sweeps.notna()]
    winner = recommended_row(results)
    assert rough.tte_sweeps.max() > whole_ttes.max(), "the scenario needs a pruned point beyond the scale"

    figure = only_drawing(maps, results).figure

    panel = figure.axes[0]
    coloured, grey = meshes_of(panel)
    np.testing.assert_allclose(coloured.ravel(), whole_ttes)
    assert np.isfinite(grey).ravel().tolist() == points.pruned.tolist()
    assert places_marked(panel, "D") == places_in(rough, "lambda", "mu")
    assert panel.collections[0].norm.vmax == pytest.approx(whole_ttes.max())
    assert star_of(panel) == (winner["lambda"], winner["mu"])
    assert {"all reads, no success", "pruned, no success", "pruned, rough value"} < set(legend_of(figure))


def test_pruned_picks_without_a_success_are_crosses(tmp_path):
    results, points = run({"tpe": TPE | {"pruner": "halving"}}, tmp_path)
    failed = points[points.pruned & points.tte_sweeps.isna()]

    panel = only_drawing(maps, results).figure.axes[0]

    assert len(failed) > 0
    assert places_marked(panel, "x") == places_in(failed, "lambda", "mu")
    assert places_marked(panel, "o") == places_in(points[~points.pruned], "lambda", "mu")


def test_a_curve_shows_no_lower_bound_for_a_pruned_point(tmp_path):
    results, points = run({"grid": PRUNED_GRID | {"mu": 0.5}}, tmp_path)
    failed = points[points.tte_sweeps.isna()].sort_values("lambda")

    panel = only_drawing(maps, results).figure.axes[0]

    lambdas_by_marker = {line.get_marker(): list(line.get_xdata()) for line in panel.lines}
    assert lambdas_by_marker["x"] == failed["lambda"][failed.pruned].tolist()
    assert lambdas_by_marker["^"] == failed["lambda"][~failed.pruned].tolist()


def test_the_page_names_the_winning_start_and_counts_the_points_with_fewer_reads(tmp_path):
    _, points = run({"grid": PRUNED_GRID, "alm": {"kind": "alm", "mu0": [0.01, 0.1], "lambda0": 2}}, tmp_path)
    winner = alf_ray.export(tmp_path, "strategies").set_index("strategy").loc["alm"]

    page = alf_ray.report(tmp_path).read_text()

    assert f"alm did best from μ⁰={winner.mu0:g} α=1.5 λ⁰=2" in page
    assert f"({points.pruned.sum()} of them with fewer, under a pruner)" in page
    assert len(list(tmp_path.glob("figures/*/starts-alm.p*"))) == 2


def test_points_that_still_await_reads_are_not_called_pruned(tmp_path):
    run({"grid": PRUNED_GRID}, tmp_path)
    replace_records(tmp_path, record_lines(tmp_path)[:30])

    figure = only_drawing(maps, Results(Store(tmp_path))).figure

    assert "pruned or unfinished, no success" in legend_of(figure)
