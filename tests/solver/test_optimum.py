"""The best-found optimum, as `fit` and experiments use it."""

import json

import pytest

import alf_ray
from alf_ray._solver.optimum import OptimumLimits, search_optimum
from tests.solver.models import UNPROVABLE
from tests.support import run_here

pytestmark = pytest.mark.slow


def test_the_best_found_optimum_is_reproducible():
    assert search_optimum(UNPROVABLE, OptimumLimits()) == search_optimum(UNPROVABLE, OptimumLimits())


def test_fit_reports_the_best_found_solution_if_no_read_is_as_good():
    with pytest.warns(UserWarning):
        recipe = alf_ray.fit(UNPROVABLE, sweeps=1, points=8, reads=2, epsilon=0)

    result = recipe.results.iloc[0]
    assert result.optimum_source == "best-found"
    assert not result.best_read_objective <= result.optimum  # it is NaN if no read was feasible
    assert recipe.best_objective == result.optimum
    assert UNPROVABLE.objective(list(recipe.solution.values()))[0] == result.optimum


def test_a_stored_experiment_keeps_its_optimum_when_it_grows(tmp_path):
    def run_grid(mu):
        strategies = {"grid": {"kind": "grid", "mu": mu}}
        run_here({"instances": [UNPROVABLE], "sampler": {"sweeps": 1, "reads": 2}, "strategies": strategies}, tmp_path)

    run_grid(mu=[0])

    # Make it look as if an earlier search had found a worse value.
    manifest_file = tmp_path / "manifest.json"
    manifest = json.loads(manifest_file.read_text())
    [instance] = manifest["instances"]
    stored_optimum = instance["optimum"] + 2
    instance.update(optimum=stored_optimum, solution=None)
    manifest_file.write_text(json.dumps(manifest))

    run_grid(mu=[0, 0.001])
    assert set(alf_ray.export(tmp_path).optimum) == {stored_optimum}
