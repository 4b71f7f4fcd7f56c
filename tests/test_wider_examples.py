"""The models of examples/wider_models.py, annealed by another library."""

import pytest

from examples import wider_models

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("example", [wider_models.portfolio, wider_models.rota, wider_models.three_sat])
def test_the_wider_examples_succeed_on_dwave_samplers(example):
    assert wider_models.success_probability(example()) >= 0.1
