"""Encodes a problem's constraints for the Hamiltonian. An `Encoding` holds all that does not depend on μ and λ.

The Hamiltonian is the augmented Lagrangian of the paper (see docs/paper.md), with one term for each constraint k:

    H = f(x) + Σ_k (μ_k/2)·r_k² − λ_k·r_k

With λ = 0 it is the plain penalty. The *residual* r of an equality is a·x − b. An inequality has a *slack*, which is at
least 0 wherever it is met: b − a·x for ≤, and a·x − b for ≥. D *slack bits* y can take up that slack:

    r = slack − s,   where s = 2^D − 1 − Σ_d 2^d·y_d

A *state* is x followed by the slack bits of all constraints. The paper's knapsack is the case of one constraint:

    In the paper                                      Here
    H_obj                                             f, which `minimised` gives
    W − Σ w_i·x_i                                     the slack: `constant + rows·x`
    D = ⌈log₂(W + 1)⌉                                 `bits`
    H_const = Σ 2^d·y_d − (2^D − 1 − W) − Σ w_i·x_i   r: `state_constant + state_rows·state`
    (μ/2)·H_const² − λ·H_const                        `terms`
    H_AL, and H_P at λ = 0                            H, which expansion.py multiplies out

That is the *slack mode* `log`. The other modes go beyond the paper, and save slack bits. An inequality is *tight* if,
divided by the greatest common divisor of its coefficients, its slack is 0 or 1 whenever it is met.

    Mode    A tight inequality                             Any other inequality
    log     r = slack − s                                  r = slack − s
    lean    the term (μ/2)·slack·(slack − 1) − λ·slack     r = slack − s
    drop    as under lean                                  r = slack
    none    r = min(slack, λ/μ)                            r = min(slack, λ/μ)

Under `weights: scaled`, the unit of r is the constraint's largest coefficient.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model import sparse_rows
from alf_ray._model.original import Link
from alf_ray._model.problem import Problem, constraint_tolerances, objective_sign, product_links
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._qubo.presolve import presolve

SlackMode = Literal["log", "lean", "drop", "none"]  # the slack mode
WeightsMode = Literal["equal", "scaled"]
SLACK_MODES: tuple[SlackMode, ...] = get_args(SlackMode)  # the store keeps a mode as its index in here
_LARGEST_STEP_SUM = 2**52  # doubles hold twice this exactly, and the slack bits may add as much again
# The kernel's running sum of a fractional constraint drifts by up to this share of its terms, and at most this much.
_RELATIVE_DRIFT = 1e-12
_LARGEST_DRIFT = 1e-7


def pack_slack_modes(slacks: Sequence[str]) -> bytes:
    """Return a slack mode for each constraint in the compact form that `encode` and `Setting` take."""
    return bytes(map(SLACK_MODES.index, slacks))


def unpack_slack_modes(slack: bytes) -> list[SlackMode]:
    """Return the slack modes that `pack_slack_modes` has packed."""
    return [SLACK_MODES[index] for index in slack]


class TermCoefficients(NamedTuple):
    """A constraint's term is squares·ρ² − slopes·ρ, where ρ is its residual in steps. Each array is [constraint].

    A tight inequality has ρ·(ρ − 1) in place of ρ².
    """

    squares: np.ndarray  # μ/2, for ρ
    slopes: np.ndarray  # λ, for ρ


class MinimisedObjective(NamedTuple):
    """The objective f without its constant: linear·x + ½·xᵀ couplings x."""

    linear: np.ndarray
    couplings: sparse.csr_array  # symmetric


@dataclass(frozen=True, eq=False)
class Encoding:
    """A problem's constraints as the Hamiltonian takes them. Each array has one value for each constraint.

    Slack is counted in *steps*. Where slack bits or tightness need integers, a step is chosen that makes the slack one.
    Elsewhere a step is the user's own unit. For an equality, "slack" here means a·x − b.
    """

    problem: Problem
    slack: SlackMode | bytes  # the slack mode of all constraints, or of each
    weights: WeightsMode
    slack_matrix: sparse.csr_array  # the slack is constant + rows·x. A constraint that every x meets has an empty row
    slack_constant: np.ndarray
    scale: np.ndarray  # a step is divisor ÷ scale in the user's units
    divisor: np.ndarray
    steps_per_unit: np.ndarray  # the steps in one unit of r
    tolerance: np.ndarray  # by how much the kernel lets a constraint be missed
    is_equality: np.ndarray  # flags
    is_tight: np.ndarray  # flags for the inequalities that have the term of a tight one
    is_hinged: np.ndarray  # flags for the inequalities whose mode is `none`
    slack_bit_counts: np.ndarray  # D, the number of slack bits

    @cached_property
    def size(self) -> int:
        """The number of bits in a state."""
        return len(self.problem.variables) + int(self.slack_bit_counts.sum())

    @cached_property
    def has_slack_bits(self) -> bool:
        return bool(self.slack_bit_counts.any())

    @cached_property
    def has_tight(self) -> bool:
        return bool(self.is_tight.any())

    @cached_property
    def has_hinged(self) -> bool:
        return bool(self.is_hinged.any())

    @cached_property
    def steps_are_user_units(self) -> bool:
        """Whether every constraint's step is the user's own unit."""
        return bool((self.scale == self.divisor).all())

    @cached_property
    def slack_bit_matrix(self) -> sparse.csr_array:
        """The coefficient 2^d of each y_d, as [constraint, slack bit]. Row k begins at constraint k's first bit."""
        first_bits = np.concatenate([[0], np.cumsum(self.slack_bit_counts)])
        slack_bit_count = first_bits[-1]
        slack_bits = np.arange(slack_bit_count)
        d = slack_bits - np.repeat(first_bits[:-1], self.slack_bit_counts)
        return sparse.csr_array((2.0**d, slack_bits, first_bits), shape=(len(self.slack_bit_counts), slack_bit_count))

    @cached_property
    def residual_matrix(self) -> sparse.csr_array:
        """The residual's coefficients in steps, as [constraint, bit of the state]."""
        return sparse.hstack([self.slack_matrix, self.slack_bit_matrix], format="csr")

    @cached_property
    def largest_taken_slack(self) -> np.ndarray:
        """The most slack that the slack bits can take up, in steps: 2^D − 1."""
        return 2.0**self.slack_bit_counts - 1

    @cached_property
    def residual_constant(self) -> np.ndarray:
        """The residual's constant in steps. For the paper's knapsack it is −(2^D − 1 − W)."""
        return self.slack_constant - self.largest_taken_slack

    @cached_property
    def least_slack(self) -> np.ndarray:
        """The least slack that any x leaves, in steps."""
        return self.slack_constant + self.slack_matrix.minimum(0).sum(axis=1)

    @cached_property
    def unit(self) -> np.ndarray:
        """One unit of r, in the user's units."""
        return self.steps_per_unit * self.divisor / self.scale

    @cached_property
    def unit_matrix(self) -> sparse.csr_array:
        """The absolute values of the coefficients, in units of r."""
        return abs(self.slack_matrix).multiply(1 / self.steps_per_unit[:, None]).tocsr()

    @cached_property
    def mean_coefficient(self) -> np.ndarray:
        """The mean of each row of `unit_rows`. It is 0 for a constraint that every x meets."""
        term_counts = np.diff(self.slack_matrix.indptr)
        return self.unit_matrix.sum(axis=1) / np.maximum(1, term_counts)

    def term_coefficients(self, mu: np.ndarray, lam: np.ndarray) -> TermCoefficients:
        """Return the coefficients of (μ/2)·r² − λ·r as a function of the residual in steps, ρ = r·per_unit."""
        return TermCoefficients(squares=mu / 2 / self.steps_per_unit**2, slopes=lam / self.steps_per_unit)

    def residual_caps(self, mu: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Return the cap on each residual, in steps: λ/μ under the mode `none`, and otherwise infinity."""
        if not self.has_hinged:
            return np.full(len(self.is_hinged), np.inf)
        ratios = lam / np.where(mu > 0, mu, 1) * self.steps_per_unit
        # These are the limits of λ/μ as μ goes to 0, with the least slack standing in for −∞.
        limits = np.select([lam > 0, lam < 0], [np.inf, self.least_slack], 0.0)
        caps = np.where(mu > 0, ratios, limits)
        return np.where(self.is_hinged, caps, np.inf)

    def with_slack(self, slack: SlackMode | bytes | None) -> "Encoding":
        """Return the encoding of the same problem with this slack mode, if one is given."""
        if slack is None or slack == self.slack:
            return self
        return _cached_encode(self.problem, slack, self.weights)

    def presolved(self, slack: SlackMode | bytes | None) -> "Encoding":
        """Return the encoding of the presolved problem, with this slack mode if one is given."""
        return _cached_encode(presolve(self.problem), slack or self.slack, self.weights)


class _Slacks(NamedTuple):
    """Each constraint's slack, as constant + rows·x."""

    rows: sparse.csr_array
    constant: np.ndarray

    def largest(self) -> np.ndarray:
        """Return the most slack that any x leaves."""
        return self.constant + by_row(np.add, self.rows, np.maximum(self.rows.data, 0))

    def least(self) -> np.ndarray:
        """Return the least slack that any x leaves."""
        return self.constant + by_row(np.add, self.rows, np.minimum(self.rows.data, 0))

    def where(self, flags: np.ndarray, other: "_Slacks") -> "_Slacks":
        """Return these slacks for the flagged constraints, and `other`, which has the same entries, for the rest."""
        coefficients = np.where(by_entry(self.rows, flags), self.rows.data, other.rows.data)
        return _Slacks(_with_data(self.rows, coefficients), np.where(flags, self.constant, other.constant))


class _Steps(NamedTuple):
    """A constraint multiplied by `scale` has integer coefficients, and is then divided by `divisor`."""

    scale: np.ndarray  # 0 if the constraint has no steps
    divisor: np.ndarray


def encode(problem: Problem, slack: SlackMode | bytes, weights: WeightsMode = "equal") -> Encoding:
    """Return the problem's encoding under this slack mode, which is one word or the result of `pack_slack_modes`."""
    relations = np.array(problem.relations, dtype=str)
    is_equality = relations == "="
    slacks, can_be_violated = _slacks_in_user_units(problem, relations)
    wants_bits = can_be_violated & _has_mode(problem, slack, "log", "lean")
    wants_tight = can_be_violated & _has_mode(problem, slack, "lean", "drop")

    # Slack bits need integers, and so does the test for tightness. A step is at most the smallest coefficient, so a
    # constraint with twice that much slack cannot be tight.
    may_be_tight = wants_tight & (_largest_slack(problem, slacks) < 2 * sparse_rows.smallest_by_row(slacks.rows))
    steps = _choose_steps(slacks.rows, problem.bounds, needs_steps=wants_bits | may_be_tight, divides=wants_tight)
    _check_has_steps(problem, wants_bits, steps)
    integer_slacks = _in_steps(slacks, steps, constraint_tolerances(problem))
    largest_slack = _largest_slack(problem, integer_slacks)
    is_tight = wants_tight & (steps.scale > 0) & (largest_slack <= 1)

    # Every other constraint stays in the user's units.
    uses_steps = wants_bits | is_tight
    rows, constant = integer_slacks.where(uses_steps, slacks)
    rows = rows.copy()  # it has shared its indices with the problem's matrix, and the next line changes them
    rows.eliminate_zeros()
    scale = np.where(uses_steps, steps.scale, 1.0)
    divisor = np.where(uses_steps, steps.divisor, 1.0)

    if weights == "scaled":
        per_unit = by_row(np.maximum, rows, abs(rows.data), empty=1)
    else:
        per_unit = np.where(is_tight, 1.0, scale / divisor)  # r is in the user's units, but a tight slack is 0 or 1
    return Encoding(
        problem=problem,
        slack=slack,
        weights=weights,
        slack_matrix=rows,
        slack_constant=constant,
        scale=scale,
        divisor=divisor,
        steps_per_unit=per_unit,
        tolerance=np.where(uses_steps, 0.0, _kernel_tolerance(problem)),
        is_equality=is_equality,
        is_tight=is_tight,
        is_hinged=~is_equality & _has_mode(problem, slack, "none"),
        slack_bit_counts=np.where(wants_bits & ~is_tight, _slack_bit_count(largest_slack), 0).astype(int),
    )


_cached_encode = lru_cache(maxsize=8)(encode)


def minimised_objective(problem: Problem) -> MinimisedObjective:
    """Return f, which is the objective, negated if it is to be maximised."""
    symmetric = problem.quadratic + problem.quadratic.T
    return MinimisedObjective(
        objective_sign(problem) * problem.linear, sparse.csr_array(objective_sign(problem) * symmetric)
    )


def _has_mode(problem: Problem, slack: SlackMode | bytes, *modes: SlackMode) -> np.ndarray:
    """Return whether each constraint has one of these slack modes."""
    count = len(problem.constraints)
    packed = slack if isinstance(slack, bytes) else pack_slack_modes([slack]) * count
    is_wanted = np.array([mode in modes for mode in SLACK_MODES])
    return is_wanted[np.frombuffer(packed, np.uint8, count)]


def _slacks_in_user_units(problem: Problem, relations: np.ndarray) -> tuple[_Slacks, np.ndarray]:
    """Return the constraints' slacks, and flags for the inequalities that some x violates.

    The other inequalities stay out of the Hamiltonian, so their slack is made 0.
    """
    signs = np.where(relations == "<=", -1.0, 1.0)
    is_equality = relations == "="
    matrix = problem.matrix
    slacks = _Slacks(
        rows=_with_data(matrix, matrix.data * by_entry(matrix, signs)),
        constant=-signs * problem.bounds + 0.0,  # adding 0.0 turns −0 into 0
    )
    can_be_violated = ~is_equality & (slacks.least() < -constraint_tolerances(problem))
    zeros = _Slacks(_with_data(matrix, np.zeros(matrix.nnz)), np.zeros(len(signs)))
    return slacks.where(can_be_violated | is_equality, zeros), can_be_violated


def _largest_slack(problem: Problem, slacks: _Slacks) -> np.ndarray:
    """Return the most slack that each constraint can have in a feasible state."""
    largest = slacks.largest()
    # The third constraint of a product bit, x + y − z ≤ 1, has a slack of 2 only where z ≤ x is violated.
    third_constraints = product_links(problem)[:, Link._fields.index("first_constraint")] + 2
    largest[third_constraints] = np.minimum(largest[third_constraints], 1)
    return largest


def _choose_steps(rows: sparse.csr_array, bounds: np.ndarray, needs_steps: np.ndarray, divides: np.ndarray) -> _Steps:
    """Return steps for the constraints that need them. Those flagged in `divides` get the largest step there is."""
    sizes = np.where(by_entry(rows, needs_steps), sparse_rows.entry_sizes_without_dust(rows), 0.0)
    scale = np.where(needs_steps, sparse_rows.common_denominators(rows, sizes), 0.0)

    # The coefficients may be multiples of one irrational number: π·x + π·y ≤ π is a conflict like x + y ≤ 1.
    tries_again = needs_steps & divides & (scale == 0)
    if tries_again.any():
        smallest = sparse_rows.smallest_by_row(rows)
        reciprocals = np.where(tries_again, 1.0, 0.0) / smallest
        multiples = sizes * by_entry(rows, reciprocals)
        scale = np.where(tries_again, sparse_rows.common_denominators(rows, multiples) / smallest, scale)

    sums_are_exact = scale * (by_row(np.add, rows, sizes) + abs(bounds)) < _LARGEST_STEP_SUM
    scale = np.where(sums_are_exact, scale, 0.0)
    to_divide = np.round(sizes * by_entry(rows, np.where(divides, scale, 0.0)))
    return _Steps(scale, divisor=sparse_rows.gcd_by_row(rows, to_divide))


def _check_has_steps(problem: Problem, wants_bits: np.ndarray, steps: _Steps) -> None:
    lacks_steps = wants_bits & (steps.scale == 0)
    if lacks_steps.any():
        name = problem.constraints[lacks_steps.argmax()]
        raise InputError(
            f"{problem.name}: slack bits cannot encode constraint {name} exactly, "
            f"because no factor up to {sparse_rows.LARGEST_SCALE:,} makes its coefficients whole numbers below 2^52. "
            "Round them to six decimals or fewer, or use `slack: drop` or `slack: none` (--slack none)."
        )


def _in_steps(slacks: _Slacks, steps: _Steps, tolerances: np.ndarray) -> _Slacks:
    """Return the slacks as integers. Rounding the constant down changes no verdict, since the terms are integers."""
    rows = slacks.rows
    coefficients = np.round(rows.data * by_entry(rows, steps.scale)) / by_entry(rows, steps.divisor)
    constant = np.floor((slacks.constant + tolerances) * steps.scale) // steps.divisor + 0.0
    return _Slacks(_with_data(rows, coefficients), constant)


def _slack_bit_count(largest_slack: np.ndarray) -> np.ndarray:
    """Return D = ⌈log₂(W + 1)⌉ for the largest slack W. That is W's binary exponent, which involves no rounding."""
    _, exponents = np.frexp(np.maximum(largest_slack, 0))
    return exponents


def _kernel_tolerance(problem: Problem) -> np.ndarray:
    """Return by how much the kernel's running sum may miss each constraint that is met, in the user's units."""
    term_sizes = abs(problem.matrix).sum(axis=1) + abs(problem.bounds)
    drift = np.minimum(_RELATIVE_DRIFT * term_sizes, _LARGEST_DRIFT)
    is_integer = constraint_tolerances(problem) == 0
    return np.where(is_integer, 0.0, np.maximum(constraint_tolerances(problem), drift))


def _with_data(matrix: sparse.csr_array, data: np.ndarray) -> sparse.csr_array:
    """Return a matrix with these values in its entries. For speed, it shares the given matrix's index arrays."""
    changed = copy.copy(matrix)
    changed.data = data
    return changed
