"""The residuals of packed states, which are kept for a small point, against the constraints' own arithmetic."""

import numpy as np
import pytest

from alf_ray import Problem
from alf_ray._qubo import residuals
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting

MATRIX = np.array([[2, 3, 4], [1, 1, 0], [5, 1, 2], [3, 3, 1], [1, 2, 6]])
BOUNDS = np.array([5, 9, 6, 4, 7])  # Every x meets the second constraint, so it has no slack bits.
PROBLEM = Problem.from_arrays([3, 4, 5], MATRIX, "<=", BOUNDS, sense="max")


def random_states(encoding, reads):
    return np.random.default_rng(0).integers(0, 2, (reads, encoding.size), dtype=np.uint8)


def blocks_of(encoding, setting, states):
    return list(residuals.blocks_of_packed(encoding, setting, np.packbits(states.T, axis=1), len(states)))


def test_a_small_point_shares_its_residuals_and_nobody_can_change_them():
    encoding = encode(PROBLEM, "log")
    states = random_states(encoding, 11)

    [first] = blocks_of(encoding, Setting(1), states)
    [second] = blocks_of(encoding, Setting(1), states.copy())

    assert second is first
    np.testing.assert_array_equal(first.violated, states[:, :3] @ MATRIX.T > BOUNDS)
    with pytest.raises(ValueError, match="read-only"):
        first.residual[0, 0] = 1


def test_a_large_point_is_not_kept():
    encoding = encode(PROBLEM, "log")
    states = random_states(encoding, 4000)

    [first] = blocks_of(encoding, Setting(1), states)
    [second] = blocks_of(encoding, Setting(1), states)

    assert second is not first


def test_the_same_states_have_other_residuals_under_another_cap():
    encoding = encode(PROBLEM, "none")
    nothing_chosen = np.zeros((1, 3), np.uint8)

    [low_cap] = blocks_of(encoding, Setting(1, 2), nothing_chosen)
    [high_cap] = blocks_of(encoding, Setting(1, 5), nothing_chosen)

    assert low_cap.residual.tolist() == [[2, 0, 2, 2, 2]]
    assert high_cap.residual.tolist() == [[5, 0, 5, 4, 5]]


def test_each_block_takes_its_own_slack_bits(monkeypatch):
    encoding = encode(PROBLEM, "log")
    states = random_states(encoding, 11)
    monkeypatch.setattr(residuals, "_BLOCK_VALUES", 2 * 11)

    blocks = list(residuals.residual_blocks(encoding, Setting(1), states))

    assert len(blocks) == 3
    expected = encoding.residual_constant + states @ encoding.residual_matrix.toarray().T
    np.testing.assert_array_equal(np.hstack([block.residual for block in blocks]), expected)
