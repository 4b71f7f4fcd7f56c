"""What reads are scored against: optima at or near 0, rounding errors, and optima that a read beats."""

import numpy as np
import pytest

import alf_ray
from alf_ray import Problem
from tests.support import run_here, small_experiment


def only_point(problem, optimum, mu, folder):
    """Return the row of one point at this μ, scored at ε = 0 against the stated optimum."""
    instance = {"problem": problem, "optimum": optimum}
    run_here(small_experiment({"one": {"kind": "grid", "mu": mu}}, instances=[instance], epsilon=0), folder)
    [point] = alf_ray.export(folder).itertuples()
    return point


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("costs", "offset", "optimum", "sum_is_exact"),
    [
        ([0.1, 0.2], -0.3, 0, True),
        ([0.1, 0.7], -0.8, 0, True),
        ([0.1] * 1000, -100, 0, True),
        ([1e6 + 0.1, 0.2], -1e6, 0.3, True),
        ([1 / 3] * 3, -1, 0, False),  # decimals are exact, and thirds are rounded
    ],
)
def test_rounding_neither_fails_an_optimal_read_nor_beats_the_optimum(tmp_path, costs, offset, optimum, sum_is_exact):
    all_selected = Problem.from_arrays(costs, np.ones(len(costs)), "=", len(costs), offset=offset)
    point = only_point(all_selected, optimum, mu=1e9, folder=tmp_path)
    assert (point.mean_objective == optimum) == sum_is_exact
    assert point.success_probability == 1
    assert point.optimum == optimum
    assert point.optimum_source == "given"


@pytest.mark.parametrize(("costs", "offset"), [([1, 1], 1e13), ([1e-9, 1e12], 0)])
def test_the_allowance_for_rounding_does_not_pass_a_worse_read(tmp_path, costs, offset):
    first_selected = Problem.from_arrays(costs, [1, 0], "=", 1, offset=offset)
    point = only_point(first_selected, optimum=offset, mu=1e15, folder=tmp_path)
    assert point.feasibility == 1
    assert point.success_probability == 0


@pytest.mark.parametrize("read_folder", [alf_ray.export, alf_ray.status])
def test_reading_a_folder_warns_of_a_beaten_optimum(tmp_path, read_folder):
    run_here(small_experiment(instances=[{"generate": {"items": 20}, "optimum": 100}]), tmp_path)
    with pytest.warns(UserWarning, match="A read beat"):
        read_folder(tmp_path)
