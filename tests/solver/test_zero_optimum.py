"""An optimum of 0 is often a sign of the wrong sense, but not always."""

import pytest

from alf_ray import InputError, Problem
from alf_ray._solver.optimum import search_optimum
from tests.support import optimum_of


@pytest.mark.parametrize(
    "problem",
    [
        Problem.from_arrays([1, 2, 0], [1, 1, 1], "=", 1),
        Problem.from_arrays([0.1, 0.2], [1, 1], ">=", 2, offset=-0.3),
        Problem.from_arrays([-1, 0], [1, 1], ">=", 1, sense="max"),
    ],
)
def test_a_true_optimum_of_zero_gets_no_advice_on_the_sense(problem):
    optimum = search_optimum(problem)
    assert optimum.value == 0
    assert optimum.source == "proved"
    with pytest.raises(InputError, match="optimum: 0") as caught:
        optimum_of(problem)
    assert "sense" not in str(caught.value)
