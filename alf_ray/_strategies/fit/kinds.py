"""Sort a model's constraints into kinds, by their coefficients alone. Names and units play no part."""

from typing import NamedTuple

import numpy as np

from alf_ray._model import sparse_rows
from alf_ray._model.problem import Problem, product_links
from alf_ray._model.sparse_rows import by_row
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.rule import KINDS, PRODUCT, Kind

_TIES_PER_PRODUCT = 3  # the constraints that make z = x·y are z ≤ x, z ≤ y and x + y − z ≤ 1
_ROUNDING = 1e-9  # coefficients that differ by a smaller share have one size


class ProductBits(NamedTuple):
    """The helper bits that stand for products of two other bits. Each field has a row for each such bit."""

    bits: np.ndarray  # its own index
    factors: np.ndarray  # the indices of its two factors
    ties: np.ndarray  # the indices of the constraints that tie it to them


def product_bits(problem: Problem) -> ProductBits:
    """Return the problem's product bits. It may have none."""
    links = product_links(problem)
    first_ties = links[:, 3:]
    return ProductBits(bits=links[:, 0], factors=links[:, 1:3], ties=first_ties + np.arange(_TIES_PER_PRODUCT))


def constraints_by_kind(encoding: Encoding) -> dict[Kind, np.ndarray]:
    """Return a mask over the constraints for each kind that occurs. A constraint that every x meets has no kind."""
    matrix = encoding.slack_matrix
    sizes = sparse_rows.entry_sizes_without_dust(matrix)
    has_terms = np.diff(matrix.indptr) > 0
    is_unit = by_row(np.maximum, matrix, sizes) <= (1 + _ROUNDING) * sparse_rows.smallest_by_row(matrix)

    is_tie = np.isin(np.arange(matrix.shape[0]), product_bits(encoding.problem).ties)
    has_term_that_takes_slack = by_row(np.logical_or, matrix, (matrix.data < 0) & (sizes > 0))
    relations = np.select(
        condlist=[is_tie, encoding.is_equality, has_term_that_takes_slack],
        choicelist=[PRODUCT.relation, "=", "<="],
        default=">=",
    )

    masks = {}
    for kind in KINDS:
        mask = has_terms & (relations == kind.relation) & (is_unit == kind.unit) & (encoding.is_tight == kind.tight)
        if mask.any():
            masks[kind] = mask
    return masks
