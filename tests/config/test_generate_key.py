"""The key `generate` of an instance is checked before anything is generated."""

import pytest

from alf_ray import InputError
from tests.support import run_here, small_experiment


@pytest.mark.parametrize(
    ("instance", "message"),
    [
        ({"generate": {"items": 9, "family": "asignment"}}, "Did you mean 'assignment'"),
        ({"generate": {"items": 9, "seed": [1, 1.5]}}, "generate.seed.1"),
        ({"generate": {"items": 9, "seed": [1, 2]}, "name": "a"}, "describe one instance"),
        ({"generate": {"items": 900, "family": "quadratic_assignment"}}, "over the limit"),
    ],
)
def test_an_instance_that_cannot_be_generated_is_refused(tmp_path, instance, message):
    with pytest.raises(InputError, match=message):
        run_here(small_experiment(instances=[instance]), tmp_path)
