"""The reads of two rungs join into those of one point."""

from dataclasses import replace

import numpy as np
import pytest

from alf_ray._model.generators.families import independent_set
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.residuals import ResidualBlock
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Builtin
from alf_ray._samplers.reads import join_reads, judge_samples


@pytest.mark.parametrize(
    ("problem", "setting", "keeps_residuals"),
    [(random_knapsack(150, 0.5, 1), Setting(0.3, 60, 8), True), (independent_set(20, 1), Setting(1, 0, 3), False)],
    ids=["residuals", "states"],
)
@pytest.mark.parametrize("cut", [1, 3, 8, 18])
def test_joined_rungs_equal_the_same_reads_judged_at_once(problem, setting, keeps_residuals, cut):
    encoding = encode(problem, "log")
    samples = replace(Builtin().sample(encoding, setting, reads=19, seed=1), best_state=None)

    def judged(part):
        some = replace(samples, states=samples.states[part], incumbents=samples.incumbents[:, part], seconds=1.0)
        return judge_samples(encoding, setting, some)

    whole = judged(slice(None))
    joined = join_reads(problem, judged(slice(cut)), judged(slice(cut, None)))

    assert isinstance(joined.detail, ResidualBlock) == keeps_residuals
    np.testing.assert_equal(joined.detail, whole.detail)
    np.testing.assert_array_equal(joined.objective, whole.objective)
    np.testing.assert_array_equal(joined.feasible, whole.feasible)
    np.testing.assert_allclose(joined.trace, whole.trace, atol=1e-9)
    np.testing.assert_array_equal(joined.best_solution, whole.best_solution)
    assert joined.mean_violation == pytest.approx(whole.mean_violation)
    assert joined.best_value == whole.best_value
    assert joined.seconds == 2
