"""What an instance can supply without any annealing: its kinds of constraint, and the scales that a rule multiplies.

Most come from the relaxation. A variable counts as *chosen* to the extent of its value there, and its *gain* is what
choosing it takes off the objective. Slack is measured in the constraint's mean coefficient, so that μ and λ become
energies whatever the constraint's units.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model import sparse_rows
from alf_ray._model.problem import Problem
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._qubo.encoding import Encoding, encode, minimised_objective
from alf_ray._qubo.presolve import presolve
from alf_ray._qubo.rule import Kind
from alf_ray._qubo.scales import objective_sizes
from alf_ray._strategies.fit.kinds import constraints_by_kind, product_bits
from alf_ray._strategies.fit.relaxation import Constraints, Relaxation, relax
from alf_ray._strategies.fit.tuning import TUNING

_EXACT_FLOATS = 2**52  # sums of integers below this are exact


@dataclass(frozen=True, eq=False)
class Scales:
    """The scales of one instance. Each array has an entry for each constraint."""

    encoding: Encoding  # with `slack: drop`
    kinds: dict[Kind, np.ndarray]  # a mask over the constraints for each kind that the instance has
    mean_coefficients: np.ndarray  # the constraint's mean coefficient, in units of its residual r
    constraints: Constraints  # each divided by its mean coefficient
    energy: float  # what the constraints hold back of a typical chosen variable's gain
    strength: np.ndarray  # the same for the constraint's own variables, ÷ `energy`
    stiffness: np.ndarray  # the scale of its weight, ÷ `energy`
    dual_values: np.ndarray  # its dual value in the relaxation
    relaxed_slack: np.ndarray  # its slack there, or 0 unless it is loose
    fill: np.ndarray  # the sum of its chosen terms there

    @property
    def problem(self) -> Problem:
        return self.encoding.problem

    @property
    def variable_count(self) -> int:
        return len(self.problem.variables)

    @property
    def constraint_count(self) -> int:
        return len(self.mean_coefficients)

    @cached_property
    def is_violable(self) -> np.ndarray:
        """A mask of the constraints that some x violates."""
        return self._mask_of(self.kinds)

    @cached_property
    def is_loose(self) -> np.ndarray:
        """A mask of the inequalities that are not tight."""
        return self._mask_of(kind for kind in self.kinds if kind.is_loose)

    @cached_property
    def takes_slack_bits(self) -> bool:
        """Whether `slack: lean` is worth a try: it must be possible, and give some slack bits but not too many."""
        try:
            bit_count = encode(self.problem, "lean").slack_bit_counts.sum()
        except InputError:
            return False
        return 0 < bit_count <= TUNING.most_slack_bits

    @cached_property
    def safe_weight(self) -> float:
        """The multiple of the weights' scale at which the least violation costs more than any flip gains."""
        least_violation = (
            _least_violations(self.encoding.slack_matrix) / self.mean_coefficients / self.encoding.steps_per_unit
        )
        least_penalty = (self.stiffness * least_violation**2)[self.is_violable].min()
        largest_gain = max(objective_sizes(self.encoding).largest_flip / self.energy, 1)
        return float(TUNING.safe_weight_factor * largest_gain / least_penalty)

    def gradient_at(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient of the objective, in minimisation form."""
        linear, couplings = minimised_objective(self.problem)
        return linear + couplings @ x

    def _mask_of(self, kinds: Iterable[Kind]) -> np.ndarray:
        mask = np.zeros(self.constraint_count, bool)
        for kind in kinds:
            mask |= self.kinds[kind]
        return mask


def kinds_among(instances: Iterable[Scales]) -> list[Kind]:
    """Return the kinds that any of the instances has, in the order in which they first occur."""
    return list(dict.fromkeys(kind for scales in instances for kind in scales.kinds))


def scales_of(problem: Problem, presolved: bool = True) -> Scales:
    """Return the scales of the presolved problem, or of the problem as it is."""
    return _compute_scales(presolve(problem) if presolved else problem)


@lru_cache(maxsize=64)
def _compute_scales(problem: Problem) -> Scales:
    encoding = encode(problem, "drop")
    kinds = constraints_by_kind(encoding)
    mean_coefficients = _mean_coefficients(encoding)
    constraints = _normalised_constraints(encoding, mean_coefficients)

    linear, couplings = minimised_objective(problem)
    relaxation = relax(linear, couplings, constraints)
    has_no_slack_to_choose = encoding.is_equality | encoding.is_tight
    relaxed_slack = np.where(has_no_slack_to_choose, 0.0, np.maximum(constraints.slack_at(relaxation.x), 0))
    fill = abs(constraints.matrix) @ relaxation.x

    gains = _gains(constraints, relaxation)
    energy = gains.mean()

    stiffness = np.full(len(mean_coefficients), _gain_jitter(linear, couplings, relaxation.x, energy))
    for kind, mask in kinds.items():
        if kind.is_capacity:
            stiffness[mask] = _capacity_stiffness(relaxation.dual_values[mask], fill[mask], energy)
    _soften_ties(stiffness, problem)

    return Scales(
        encoding=encoding,
        kinds=kinds,
        mean_coefficients=mean_coefficients,
        constraints=constraints,
        energy=energy,
        strength=gains.mean_by_constraint(constraints) / energy,
        stiffness=stiffness,
        dual_values=relaxation.dual_values,
        relaxed_slack=relaxed_slack,
        fill=fill,
    )


def _mean_coefficients(encoding: Encoding) -> np.ndarray:
    """Return each constraint's mean coefficient in units of r, or 1 for a constraint that every x meets."""
    means = np.where(encoding.mean_coefficient > 0, encoding.mean_coefficient, 1.0)
    bits = product_bits(encoding.problem).bits
    if len(bits):
        # Many small products would hide the few terms that decide a constraint, so its terms count by their size.
        sizes = encoding.unit_matrix
        has_products = sizes[:, bits].sum(axis=1) > 0
        means[has_products] = sizes.power(2).sum(axis=1)[has_products] / sizes.sum(axis=1)[has_products]
    return means


def _normalised_constraints(encoding: Encoding, mean_coefficients: np.ndarray) -> Constraints:
    """Return the constraints with their slack measured in mean coefficients."""
    divisors = mean_coefficients * encoding.steps_per_unit
    return Constraints(
        matrix=sparse.csr_array(encoding.slack_matrix.multiply(1 / divisors[:, None])),
        constant=encoding.slack_constant / divisors,
        is_equality=encoding.is_equality,
    )


class _Gains(NamedTuple):
    """Each variable's gain, and the share with which it counts in a mean."""

    gains: np.ndarray
    shares: np.ndarray

    def total(self) -> float:
        return (self.gains * self.shares).sum()

    def mean(self) -> float:
        return float(self.total() / self.shares.sum())

    def mean_by_constraint(self, constraints: Constraints) -> np.ndarray:
        """Return the mean over each constraint's variables. One with no chosen variable gets the mean over all."""
        sizes = abs(constraints.matrix)
        totals = sizes @ (self.gains * self.shares) + TUNING.strength_padding * self.mean()
        return totals / (sizes @ self.shares + TUNING.strength_padding)


def _gains(constraints: Constraints, relaxation: Relaxation) -> _Gains:
    """Return what the constraints hold back of each chosen variable's gain, or the best stand-in for that."""
    slopes = abs(relaxation.gradient)
    held_back = np.where(slopes > 0, abs(constraints.matrix.T @ relaxation.dual_values), 0.0)
    ones = np.ones(len(relaxation.x))
    negligible = TUNING.negligible_gain * slopes.mean()

    by_preference = [
        _Gains(held_back, shares=relaxation.x),
        _Gains(slopes, shares=relaxation.x),  # for where no constraint has a dual value
        _Gains(slopes, shares=ones),  # for where the relaxation chooses nothing
    ]
    for_constant_objective = _Gains(ones, shares=ones)
    gains, shares = next((option for option in by_preference if option.total() > negligible), for_constant_objective)
    return _Gains(gains, shares=np.where(gains > negligible, shares, 0.0))


def _gain_jitter(linear: np.ndarray, couplings: sparse.csr_array, x: np.ndarray, energy: float) -> float:
    """Return by how much a variable's gain changes with the others that happen to be chosen, ÷ `energy`.

    The price takes up the mean of that gain, so the weight has to hold only this. It counts as far as the objective
    is quadratic: a linear one gives 1.
    """
    deviation = np.sqrt((couplings.data**2).sum() / len(x) * x.mean())
    if not deviation:
        return 1.0
    quadratic_part = abs(couplings.data).sum() * x.mean()
    quadratic_share = quadratic_part / (quadratic_part + abs(linear).sum())
    return float((deviation / energy) ** quadratic_share)


def _capacity_stiffness(dual_values: np.ndarray, fill: np.ndarray, energy: float) -> np.ndarray:
    """Return the scale of the weights of one kind of capacity, ÷ `energy`.

    A capacity's dual value changes by about itself when all its chosen terms go, and so by itself ÷ fill for each.
    """
    typical_dual_value = max(float(dual_values.mean()) / energy, TUNING.least_dual_value)
    return TUNING.capacity_stiffness * typical_dual_value / np.maximum(1, fill)


def _soften_ties(stiffness: np.ndarray, problem: Problem) -> None:
    """Divide the stiffness of each product bit's ties, in place, by the number of products that its factors are in.

    A flip has to pull against the ties of all its products at once.
    """
    products = product_bits(problem)
    if len(products.bits):
        products_per_variable = np.bincount(products.factors.ravel())
        products_per_factor = products_per_variable[products.factors].mean(axis=1)
        stiffness[products.ties] /= products_per_factor[:, None]


def _least_violations(matrix: sparse.csr_array) -> np.ndarray:
    """Return the least amount by which each constraint can be missed: with integers, their greatest common divisor."""
    has_fractions = by_row(np.logical_or, matrix, matrix.data % 1 != 0)
    is_integer = ~has_fractions & (abs(matrix).sum(axis=1) < _EXACT_FLOATS)
    divisors = sparse_rows.gcd_by_row(matrix, np.where(by_entry(matrix, is_integer), matrix.data, 0.0))
    guesses = sparse_rows.smallest_by_row(matrix) / TUNING.fractional_miss_divisor
    return np.where(is_integer, divisors, guesses)
