"""Mistakes in the arguments of `Problem.from_arrays`."""

import numpy as np
import pytest

from alf_ray import InputError, Problem


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2, 3], [4, 5, 6]],), "square"),
        (([1, np.nan],), "finite"),
        (([1, 2], [[1, 2, 3]], "<=", [1]), "2 matrix columns"),
        (([1, 2], [[1, 2]], "<", [1]), "relation"),
        (([1, 2], [[1, 2]], "<=", [1, 2]), "1 bounds"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem.from_arrays(*arguments)
