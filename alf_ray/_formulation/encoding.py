"""H = f(x) + Σ_k (μ/2) r_k² − λ_k r_k: the parts that do not depend on μ and λ.

Each constraint is rewritten as a *room* that a feasible x keeps at or above 0 (at 0 for an equality):

    a·x ≤ b    room = b − a·x        slack: log     r = room − s,  s = 2^D − 1 − Σ 2^d y_d
    a·x ≥ b    room = a·x − b        slack: none    r = min(room, λ/μ)
    a·x = b    room = a·x − b        equality       r = room

A state is x followed by all the slack bits y.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._problems.problem import Problem, sign, tolerance

Slack = Literal["log", "none"]
_LARGEST_SCALE = 10**6
_EXACT_FLOATS = 2**52
_DUST = 1e-14  # of a row's largest coefficient: what rounding leaves of terms that cancel, well inside `tolerance`


@dataclass(frozen=True, eq=False)
class Encoding:
    """Rooms and slacks are held as whole numbers where slack bits need that: `scale` times the user's."""

    problem: Problem
    slack: Slack
    rows: sparse.csr_array  # room = constant + rows·x. A redundant constraint's row is empty
    constant: np.ndarray
    scale: np.ndarray
    tolerance: np.ndarray
    equality: np.ndarray
    bits: np.ndarray  # D of each constraint

    @cached_property
    def size(self) -> int:
        return len(self.problem.variables) + int(self.bits.sum())

    @cached_property
    def state_rows(self) -> sparse.csr_array:
        """room − s = state_constant + state_rows·state."""
        powers = [2.0**d for count in self.bits for d in range(count)]
        layout = (powers, np.arange(len(powers)), np.cumsum([0, *self.bits]))
        slack = sparse.csr_array(layout, shape=(len(self.bits), len(powers)), dtype=float)
        return sparse.hstack([self.rows, slack], format="csr")

    @cached_property
    def state_constant(self) -> np.ndarray:
        return self.constant - (2.0**self.bits - 1)

    @cached_property
    def least_room(self) -> np.ndarray:
        return self.constant + self.rows.minimum(0).sum(axis=1)

    def caps(self, mu: float, lam: np.ndarray) -> np.ndarray:
        """The ceiling on each residual, in the user's units: λ/μ where the slack is minimised out."""
        if self.slack == "log":
            return np.full(len(lam), np.inf)
        # At μ = 0 these are the limits of λ/μ, with the least room standing in for −∞.
        ratio = lam / mu if mu else np.select([lam > 0, lam < 0], [np.inf, self.least_room], 0.0)
        return np.where(self.equality, np.inf, ratio)

    def rooms(self, states: np.ndarray) -> np.ndarray:
        x = states[:, : self.rows.shape[1]].astype(float)
        return (self.constant + (self.rows @ x.T).T) / self.scale

    def residuals(self, states: np.ndarray, mu: float, lam: np.ndarray) -> np.ndarray:
        """r for each state and constraint, in the user's units."""
        uncapped = (self.state_constant + (self.state_rows @ states.T.astype(float)).T) / self.scale
        return np.minimum(uncapped, self.caps(mu, lam))


def encode(problem: Problem, slack: Slack) -> Encoding:
    kinds = np.array(problem.relations, dtype=str)
    direction = np.where(kinds == "<=", -1.0, 1.0)
    rows = sparse.csr_array(problem.matrix, copy=True)
    rows.data *= np.repeat(direction, np.diff(rows.indptr))
    constant, slop = -direction * problem.bounds + 0.0, tolerance(problem)
    scale, bits = np.ones(len(kinds)), np.zeros(len(kinds), dtype=int)
    for k in np.flatnonzero(kinds != "="):
        row = rows.data[rows.indptr[k] : rows.indptr[k + 1]]
        if constant[k] + row[row < 0].sum() >= -slop[k]:  # every x meets it
            row[:] = constant[k] = 0
        elif slack == "log":
            scale[k] = _common_denominator(row, problem, int(k))
            row[:] = np.round(row * scale[k])
            constant[k], slop[k] = math.floor((constant[k] + slop[k]) * scale[k] + 0.0), 0
            bits[k] = int(max(0, constant[k] + row[row > 0].sum())).bit_length()  # ⌈log₂(most room + 1)⌉
    rows.eliminate_zeros()
    return Encoding(problem, slack, rows, constant, scale, slop, kinds == "=", bits)


def minimised(problem: Problem) -> tuple[np.ndarray, sparse.csr_array]:
    """f's linear terms and its symmetric couplings."""
    return sign(problem) * problem.linear, sparse.csr_array(sign(problem) * (problem.quadratic + problem.quadratic.T))


def _common_denominator(row: np.ndarray, problem: Problem, k: int) -> int:
    scale = 1
    dust = abs(row) < min(_DUST * abs(row).max(initial=0), 0.1 / _LARGEST_SCALE)
    for value in np.unique(row[(row % 1 != 0) & ~dust]):
        fraction = Fraction(value).limit_denominator(_LARGEST_SCALE)
        scale = math.lcm(scale, fraction.denominator)
        if scale > _LARGEST_SCALE or not math.isclose(fraction, value, rel_tol=1e-14):
            break
    else:
        if scale * (abs(row).sum() + abs(problem.bounds[k])) < _EXACT_FLOATS:
            return scale
    raise InputError(
        f"{problem.name}: slack bits cannot encode constraint {problem.constraints[k]} exactly, because no "
        f"factor up to {_LARGEST_SCALE:,} makes its coefficients whole numbers below 2^52. "
        "Round them to six decimals or fewer, or use `slack: none` (--slack none)."
    )
