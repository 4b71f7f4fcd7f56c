"""Short rows, expanded into fields for the kernel.

A tight row's room·(room − 1) and an equality's room² are 0 where the row is met, and positive elsewhere. So their
weighted sum P is both the rows' penalty and a test of them all. The weights are whole multiples of one quantum: sums
of whole numbers are exact, so no error builds up over a read, and P = 0 can be tested.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model import sparse_rows
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._qubo.encoding import Encoding

# A factored row costs about as much on every attempt as this many neighbours do at a typical rate of acceptance.
_LONGEST = 32
_PAIRS = 2**24  # past this many couplings, only the shorter rows are folded
_LARGEST_ROOM = 64  # a row with more would use up the digits of the whole numbers
_SINGLE, _DOUBLE = 2**23, 2**51  # half of what float32 and float64 count to exactly


class Expanded(NamedTuple):
    """P(x) = constant + linear·x + ½ xᵀ couplings x, and the term that goes with it."""

    quantum: float
    constant: float
    linear: np.ndarray
    couplings: sparse.csr_array
    bias: np.ndarray


@dataclass(frozen=True, eq=False)
class Folding:
    chosen: np.ndarray  # [constraint]
    rows: sparse.csr_array  # of the chosen: room ÷ divisor = constant + rows·x
    constant: np.ndarray
    divisor: np.ndarray
    tight: np.ndarray
    reach: sparse.csr_array  # [variable, row]: a bound on what the row adds to the variable's field, at weight 1

    def fits_single(self, squares: np.ndarray, cold: float) -> bool:
        """Whether float32 holds each weight to 0.01%, or else to a thousandth of the lowest temperature."""
        weights = squares[self.chosen] * self.divisor**2
        if (weights == weights[:1]).all():
            return self.reach.sum(axis=1).max(initial=0) < _SINGLE
        return (self.reach @ weights).max() / _SINGLE <= max(weights.min() / 2**13, cold / 2**10)

    def expand(self, squares: np.ndarray, slopes: np.ndarray, real: Any) -> Expanded:
        """`squares` and `slopes` are from `Encoding.terms`."""
        weights, rows = squares[self.chosen] * self.divisor**2, self.rows
        quantum, counts = float(weights[0]), np.ones(len(weights))
        if (weights != quantum).any():
            fields = self.reach @ weights
            quantum = fields.max() / _SINGLE if real == np.float32 else fields.sum() / _DOUBLE
            counts = np.maximum(1, np.round(weights / quantum))  # at least 1, so that P sees every row
        weighted = sparse.csr_array((rows.data * by_entry(rows, counts), rows.indices, rows.indptr), rows.shape).T
        couplings = sparse.csr_array(2 * (weighted @ rows))
        linear = couplings.diagonal() / 2 + weighted @ (2 * self.constant - self.tight)
        couplings.data[couplings.indices == by_entry(couplings, np.arange(len(linear)))] = 0
        couplings.eliminate_zeros()
        constant = (counts * self.constant * (self.constant - self.tight)).sum()
        return Expanded(quantum, constant, linear, couplings, -(rows.T @ (slopes[self.chosen] * self.divisor)))


def choose(encoding: Encoding) -> Folding:
    rows, lengths = encoding.rows, np.diff(encoding.rows.indptr).astype(np.int64)
    span = abs(encoding.constant) + by_row(np.add, rows, abs(rows.data))
    exact = ~by_row(np.logical_or, rows, rows.data % 1 != 0) & (encoding.constant % 1 == 0) & (span < _DOUBLE)
    # The rounding of a folded row differs, so `log` and `none` keep the reads that stored sweeps have.
    chosen = (encoding.tight | (encoding.equality & exact)) & (encoding.slack not in ("log", "none"))
    divisor = sparse_rows.divisors(rows, rows.data * by_entry(rows, chosen))
    chosen &= (lengths > 0) & (encoding.constant % divisor == 0) & (span <= _LARGEST_ROOM * divisor)
    longest = _LONGEST
    while longest > 2 and (lengths[chosen & (lengths <= longest)] ** 2).sum() > _PAIRS:
        longest //= 2
    chosen &= lengths <= longest
    own, divisor = rows[np.flatnonzero(chosen)], divisor[chosen]
    own.data /= by_entry(own, divisor)
    reach = abs(own)
    reach.data *= by_entry(own, 2 * span[chosen] / divisor + 1)
    return Folding(chosen, own, encoding.constant[chosen] / divisor, divisor, encoding.tight[chosen], reach.T.tocsr())
