"""H = f(x) + Σ_k (μ_k/2) r_k² − λ_k r_k: the parts that do not depend on μ and λ.

Each constraint is rewritten as a *room* that a feasible x keeps at or above 0: b − a·x for ≤, and a·x − b for ≥.
An equality has r = room = a·x − b. An inequality is *tight* if, divided by the greatest common divisor of its
coefficients, it has room 0 or 1 whenever it is met. Its term depends on its slack:

    slack    tight                               any other
    log      as any other                        r = room − s,  s = 2^D − 1 − Σ 2^d y_d
    lean     (μ/2)·room·(room − 1) − λ·room      as log
    drop     as lean                             r = room
    none     as any other                        r = min(room, λ/μ)

Under `weights: scaled`, r is measured in the row's largest coefficient. A state is x followed by all the slack bits y.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, get_args

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model import sparse_rows
from alf_ray._model.problem import Problem, links_of, sign, tolerance
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._qubo.presolve import presolve

Slack = Literal["log", "lean", "drop", "none"]
Weights = Literal["equal", "scaled"]
SLACKS: tuple[Slack, ...] = get_args(Slack)
_LOG, _LEAN, _DROP, _NONE = range(4)  # the store keeps these numbers
_EXACT_FLOATS = 2**52


def per_constraint(slacks: Sequence[str]) -> bytes:
    """A slack for each constraint, in the compact form that `encode` and settings take."""
    return bytes(map(SLACKS.index, slacks))


def slack_words(slack: bytes) -> list[Slack]:
    """The way back."""
    return [SLACKS[index] for index in slack]


@dataclass(frozen=True, eq=False)
class Encoding:
    """Rooms are held in *steps*, which are whole numbers where slack bits or the test for tightness need that."""

    problem: Problem
    slack: Slack | bytes
    weights: Weights
    rows: sparse.csr_array  # room = constant + rows·x. A redundant constraint's row is empty
    constant: np.ndarray
    scale: np.ndarray  # a step is divisor ÷ scale in the user's units
    divisor: np.ndarray
    per_unit: np.ndarray  # the steps in one unit of r
    tolerance: np.ndarray
    equality: np.ndarray
    tight: np.ndarray  # where the term is room·(room − 1)
    hinged: np.ndarray  # where the slack is minimised out
    bits: np.ndarray  # D of each constraint

    @cached_property
    def size(self) -> int:
        return len(self.problem.variables) + int(self.bits.sum())

    @cached_property
    def state_rows(self) -> sparse.csr_array:
        """room − s = state_constant + state_rows·state."""
        starts = np.concatenate([[0], np.cumsum(self.bits)])
        places = np.arange(starts[-1])
        layout = (2.0 ** (places - np.repeat(starts[:-1], self.bits)), places, starts)
        return sparse.hstack([self.rows, sparse.csr_array(layout, shape=(len(self.bits), len(places)))], format="csr")

    @cached_property
    def state_constant(self) -> np.ndarray:
        return self.constant - (2.0**self.bits - 1)

    @cached_property
    def least_room(self) -> np.ndarray:
        return self.constant + self.rows.minimum(0).sum(axis=1)

    @cached_property
    def unit(self) -> np.ndarray:
        """One unit of r, in the user's units."""
        return self.per_unit * self.divisor / self.scale

    @cached_property
    def unit_rows(self) -> sparse.csr_array:
        """|a| in units of r."""
        return abs(self.rows).multiply(1 / self.per_unit[:, None]).tocsr()

    @cached_property
    def mean_coefficient(self) -> np.ndarray:
        """In units of r, and 0 for a redundant constraint."""
        return self.unit_rows.sum(axis=1) / np.maximum(1, np.diff(self.rows.indptr))

    def terms(self, mu: np.ndarray, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With ρ = room − s in steps, a constraint's term is first·ρ·(ρ − tight) − second·ρ."""
        return mu / 2 / self.per_unit**2, lam / self.per_unit

    def caps(self, mu: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """The ceiling on each ρ, which is that of λ/μ where the slack is minimised out."""
        if not self.hinged.any():
            return np.full(len(self.hinged), np.inf)
        # At μ = 0 these are the limits of λ/μ, with the least room standing in for −∞.
        limits = np.select([lam > 0, lam < 0], [np.inf, self.least_room], 0.0)
        return np.where(self.hinged, np.where(mu > 0, lam / np.where(mu > 0, mu, 1) * self.per_unit, limits), np.inf)

    def with_slack(self, slack: Slack | bytes | None) -> "Encoding":
        """This encoding, or its sibling for a setting that has a slack of its own."""
        return self if slack is None or slack == self.slack else _sibling(self.problem, slack, self.weights)

    def presolved(self, slack: Slack | bytes | None) -> "Encoding":
        """Return the encoding of the presolved problem, with this slack if one is given."""
        return _sibling(presolve(self.problem), slack or self.slack, self.weights)


def encode(problem: Problem, slack: Slack | bytes, weights: Weights = "equal") -> Encoding:
    kinds = np.array(problem.relations, dtype=str)
    m, equality, direction = len(kinds), kinds == "=", np.where(kinds == "<=", -1.0, 1.0)
    choice = np.frombuffer(slack, np.uint8, m) if isinstance(slack, bytes) else np.full(m, SLACKS.index(slack))
    rows = sparse.csr_array(problem.matrix, copy=True)
    rows.data *= by_entry(rows, direction)
    constant, slop = -direction * problem.bounds + 0.0, tolerance(problem)
    binding = ~equality & (constant + by_row(np.add, rows, np.minimum(rows.data, 0)) < -slop)  # some x breaks it
    rows.data *= by_entry(rows, binding | equality)
    constant = np.where(binding | equality, constant, 0.0)

    # A step is at most the smallest coefficient, so a row with twice that much room cannot be tight.
    lean, ceiling = binding & ((choice == _LEAN) | (choice == _DROP)), np.full(m, np.inf)
    ceiling[links_of(problem)[:, 3] + 2] = 1  # a product bit's x + y − z ≤ 1 has more room only where z ≤ x is broken
    most = np.minimum(constant + _rise(rows, rows.data), ceiling)
    with_bits = binding & ((choice == _LOG) | (choice == _LEAN))
    scale, divisor = _steps(rows, problem.bounds, with_bits | (lean & (most < 2 * sparse_rows.smallest(rows))), lean)
    if (failed := with_bits & (scale == 0)).any():
        raise InputError(
            f"{problem.name}: slack bits cannot encode constraint {problem.constraints[failed.argmax()]} exactly, "
            f"because no factor up to {sparse_rows.LARGEST_SCALE:,} makes its coefficients whole numbers below 2^52. "
            "Round them to six decimals or fewer, or use `slack: drop` or `slack: none` (--slack none)."
        )
    steps = np.round(rows.data * by_entry(rows, scale)) / by_entry(rows, divisor)
    start = np.floor((constant + slop) * scale) // divisor + 0.0
    most = np.minimum(start + _rise(rows, steps), ceiling)
    tight = lean & (scale > 0) & (most <= 1)
    stepped = with_bits | tight
    rows.data = np.where(by_entry(rows, stepped), steps, rows.data)
    rows.eliminate_zeros()
    scale, divisor = np.where(stepped, scale, 1.0), np.where(stepped, divisor, 1.0)
    per_unit = np.where(tight, 1.0, scale / divisor)
    if weights == "scaled":
        per_unit = by_row(np.maximum, rows, abs(rows.data), 1)
    # The kernel's running sums of a fractional row drift by more than its tolerance.
    drift = np.minimum(1e-12 * (abs(problem.matrix).sum(axis=1) + abs(problem.bounds)), 1e-7)
    return Encoding(
        problem,
        slack,
        weights,
        rows,
        constant=np.where(stepped, start, constant),
        scale=scale,
        divisor=divisor,
        per_unit=per_unit,
        tolerance=np.where(stepped | (slop == 0), 0.0, np.maximum(slop, drift)),
        equality=equality,
        tight=tight,
        hinged=~equality & (choice == _NONE),
        bits=np.where(with_bits & ~tight, np.frexp(np.maximum(most, 0))[1], 0).astype(int),  # ⌈log₂(most room + 1)⌉
    )


_sibling = lru_cache(maxsize=8)(encode)


def minimised(problem: Problem) -> tuple[np.ndarray, sparse.csr_array]:
    """f's linear terms and its symmetric couplings."""
    return sign(problem) * problem.linear, sparse.csr_array(sign(problem) * (problem.quadratic + problem.quadratic.T))


def _rise(rows: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    return by_row(np.add, rows, np.maximum(values, 0))


def _steps(
    rows: sparse.csr_array, bounds: np.ndarray, wanted: np.ndarray, divided: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The factor that makes each wanted row whole (0 if none does), and the divisor that then applies to it."""
    sizes = sparse_rows.sizes(rows) * by_entry(rows, wanted)
    scale = sparse_rows.common_denominators(rows, sizes) * wanted
    if (retry := wanted & divided & (scale == 0)).any():  # π·x + π·y ≤ π is a conflict too
        least = sparse_rows.smallest(rows)
        scale = np.where(
            retry, sparse_rows.common_denominators(rows, sizes * by_entry(rows, retry / least)) / least, scale
        )
    scale = np.where(scale * (by_row(np.add, rows, sizes) + abs(bounds)) < _EXACT_FLOATS, scale, 0.0)
    return scale, sparse_rows.divisors(rows, np.round(sizes * by_entry(rows, scale * divided)))
