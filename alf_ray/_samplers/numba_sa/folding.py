"""Choose the short constraints that the kernel holds as fields, and expand them into one quadratic penalty.

Such constraints are *folded*. Two kinds can be: an equality, whose term is slack², and a *tight* inequality, which has
slack 0 or 1 whenever it is met and whose term is slack·(slack − 1). Both terms are 0 where the constraint is met, and
positive elsewhere. So their weighted sum P is both the constraints' penalty and a test of them all.

The weights are rounded to integer multiples of one *quantum*, and P is counted in quanta. Sums of integers are exact,
so no error builds up over a read, and P = 0 can be tested.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model import sparse_rows
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._qubo.encoding import Encoding

# A factored constraint costs about as much on every attempt as this many neighbours do at a typical rate of acceptance.
_MAX_TERMS = 32
_MAX_COUPLINGS = 2**24  # past this many, only the shorter constraints are folded
_MAX_SLACK = 64  # a constraint whose slack can be larger would use up the digits of P
_MAX_KEPT_COUPLINGS = 2**18  # up to this many, P at equal weights is kept for the next point

# Half of what each type counts to exactly.
_FLOAT32_COUNT = 2**23
_FLOAT64_COUNT = 2**51

# float32 is precise enough if its quantum is within either of these shares.
_SHARE_OF_LEAST_WEIGHT = 2**-13  # about 0.01%
_SHARE_OF_COLD = 2**-10  # about a thousandth of the lowest temperature


class Penalty(NamedTuple):
    """P(x) = constant + linear·x + ½ xᵀ couplings x, in float64."""

    constant: float
    linear: np.ndarray
    couplings: sparse.csr_array


class Expanded(NamedTuple):
    """The folded constraints' part of H, which is quantum·P(x) + bias·x."""

    quantum: float
    penalty: Penalty
    bias: np.ndarray


@dataclass(frozen=True, eq=False)
class Folding:
    """The folded constraints of an encoding. Each is divided by the greatest common divisor of its coefficients."""

    is_folded: np.ndarray  # [constraint of the encoding]: whether it is folded. The other fields cover only these
    matrix: sparse.csr_array  # slack ÷ divisor = constant + matrix·x
    constant: np.ndarray
    divisor: np.ndarray
    tight: np.ndarray
    field_bounds: sparse.csr_array  # [variable, constraint]: the most that it adds to the variable's field, at weight 1

    def fits_float32(self, squares: np.ndarray, cold: float) -> bool:
        """Return whether float32 can count P's fields exactly, with a quantum that is fine enough.

        `squares` has the factor on the squared slack of each of the encoding's constraints.
        """
        weights = self._weights(squares)
        if (weights == weights[:1]).all():  # the common weight is the quantum, so nothing is rounded
            return self._largest_unweighted_field < _FLOAT32_COUNT
        quantum = self._finest_quantum(weights, np.float32)
        return quantum <= max(weights.min() * _SHARE_OF_LEAST_WEIGHT, cold * _SHARE_OF_COLD)

    def expand(self, squares: np.ndarray, slopes: np.ndarray, real: Any) -> Expanded:
        """Multiply out the terms for lanes of the number type `real`. The two arrays are a `TermCoefficients`."""
        weights = self._weights(squares)
        if (weights == weights[0]).all():
            quantum = float(weights[0])
            penalty = self._kept_unweighted_penalty or self._penalty(np.ones(len(weights)))
        else:
            quantum = self._finest_quantum(weights, real)
            quanta = np.maximum(1, np.round(weights / quantum))  # at least 1, so that P sees every constraint
            penalty = self._penalty(quanta)
        bias = -(self._by_variable @ (slopes[self.is_folded] * self.divisor))
        return Expanded(quantum=quantum, penalty=penalty, bias=bias)

    @cached_property
    def _by_variable(self) -> sparse.csc_array:
        """The transpose of `matrix`, whose arrays it shares."""
        return self.matrix.T

    @cached_property
    def _largest_unweighted_field(self) -> float:
        return float(self.field_bounds.sum(axis=1).max(initial=0))

    @cached_property
    def _kept_unweighted_penalty(self) -> Penalty | None:
        """P with one quantum for each constraint, or None if that may be too large to keep."""
        lengths = np.diff(self.matrix.indptr).astype(np.int64)
        if (lengths**2).sum() > _MAX_KEPT_COUPLINGS:
            return None
        return self._penalty(np.ones(len(lengths)))

    def _penalty(self, quanta: np.ndarray) -> Penalty:
        """Return P, in which each constraint's term has so many quanta."""
        # With slack = c + a·x, and t = 1 if tight and else 0: slack·(slack − t) = c·(c − t) + (2c − t)·a·x + (a·x)².
        matrix = self.matrix
        weighted_entries = matrix.data * by_entry(matrix, quanta)
        weighted = sparse.csr_array((weighted_entries, matrix.indices, matrix.indptr), matrix.shape)
        constant = (quanta * self.constant * (self.constant - self.tight)).sum()
        couplings = sparse.csr_array(2 * (weighted.T @ matrix))
        # A bit is its own square, so the diagonal belongs to the linear terms.
        linear = couplings.diagonal() / 2 + weighted.T @ (2 * self.constant - self.tight)
        on_diagonal = couplings.indices == by_entry(couplings, np.arange(len(linear)))
        couplings.data[on_diagonal] = 0
        couplings.eliminate_zeros()
        return Penalty(constant=constant, linear=linear, couplings=couplings)

    def _weights(self, squares: np.ndarray) -> np.ndarray:
        """Return the factor on the square of each folded constraint's divided slack."""
        return squares[self.is_folded] * self.divisor**2

    def _finest_quantum(self, weights: np.ndarray, real: Any) -> float:
        """Return the smallest quantum with which the kernel's sums stay exact."""
        largest_fields = self.field_bounds @ weights
        if real == np.float32:
            return largest_fields.max() / _FLOAT32_COUNT
        # P itself is always in float64, so here it is the first to run out of digits. It is at most the fields' sum.
        return largest_fields.sum() / _FLOAT64_COUNT


def choose(encoding: Encoding) -> Folding:
    """Choose the constraints to fold: tight inequalities and equalities, with a few small integer coefficients."""
    matrix = encoding.slack_matrix
    lengths = np.diff(matrix.indptr).astype(np.int64)
    slack_bound = abs(encoding.slack_constant) + by_row(np.add, matrix, abs(matrix.data))

    chosen = _can_be_folded(encoding, slack_bound)
    divisor = sparse_rows.gcd_by_row(matrix, np.where(by_entry(matrix, chosen), matrix.data, 0.0))
    chosen &= lengths > 0
    chosen &= encoding.slack_constant % divisor == 0
    chosen &= slack_bound <= _MAX_SLACK * divisor
    chosen &= lengths <= _longest_affordable(lengths[chosen])

    divisor = divisor[chosen]
    divided = matrix[np.flatnonzero(chosen)]
    divided.data /= by_entry(divided, divisor)
    # A flip changes a term by at most |a|·(2·slack + 1), where a is the variable's coefficient.
    field_bounds = abs(divided)
    field_bounds.data *= by_entry(divided, 2 * slack_bound[chosen] / divisor + 1)
    return Folding(
        is_folded=chosen,
        matrix=divided,
        constant=encoding.slack_constant[chosen] / divisor,
        divisor=divisor,
        tight=encoding.is_tight[chosen],
        field_bounds=field_bounds.T.tocsr(),
    )


def _can_be_folded(encoding: Encoding, slack_bound: np.ndarray) -> np.ndarray:
    """Return, for each constraint, whether its term is an exact integer that is 0 just where it is met."""
    if encoding.slack in ("log", "none"):
        # Folding rounds differently, and these two must keep giving the reads that stored experiments have.
        return np.zeros(len(encoding.slack_constant), bool)
    matrix = encoding.slack_matrix
    has_fractions = by_row(np.logical_or, matrix, matrix.data % 1 != 0) | (encoding.slack_constant % 1 != 0)
    is_exact = ~has_fractions & (slack_bound < _FLOAT64_COUNT)
    return encoding.is_tight | (encoding.is_equality & is_exact)


def _longest_affordable(lengths: np.ndarray) -> int:
    """Return the most terms that a folded constraint may have, given the candidates' numbers of terms."""
    longest = _MAX_TERMS
    while longest > 2:
        coupling_count = (lengths[lengths <= longest] ** 2).sum()
        if coupling_count <= _MAX_COUPLINGS:
            break
        longest //= 2
    return longest
