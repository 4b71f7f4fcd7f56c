"""Big-M coefficients, cut down to what their rows need."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from alf_ray._model.decimals import fraction
from alf_ray._model.problem import Problem, exact_model, latest_transform, original_of, tolerance, transformed
from alf_ray._model.sparse_rows import by_row
from alf_ray._model.transforms import Restated, Transform

# A coefficient within this factor of its need stays as it was written, so that μ and λ refer to the user's own row.
_LOOSE = 1024


@dataclass(frozen=True, eq=False)
class Tightened(Transform):
    """Big-M coefficients were cut down."""

    before: Problem


def tightened(problem: Problem, beyond: float = _LOOSE) -> Problem:
    """The same feasible set. Only rows with a coefficient of `beyond` times its need are changed.

    If an inequality can be missed by at most E, then any one term that gives it E of room meets it. So no coefficient
    need be larger than E. This is the coefficient tightening of MIP presolvers.
    """
    rows, bounds, model = problem.matrix.copy(), problem.bounds.copy(), exact_model(problem)
    signs = np.select([model.relations == "<=", model.relations == ">="], [1, -1], 0)
    worst = np.where(signs > 0, rows.maximum(0).sum(axis=1), rows.minimum(0).sum(axis=1))
    largest = by_row(np.maximum, rows, abs(rows.data))
    roughly = signs * (worst - bounds)
    # After a reduction the model is over bits, and no longer shows how far its rounded numbers may be off.
    hidden = tolerance(problem) if original_of(problem) else np.zeros(len(bounds))
    for k in np.flatnonzero((signs != 0) & (roughly > -model.tolerance) & (largest > beyond * roughly)):
        sign, stated, own = int(signs[k]), model.matrix[[k]], slice(*rows.indptr[k : k + 2])
        ends = np.where(sign * stated.data > 0, model.high[stated.indices], model.low[stated.indices])
        most = sum(fraction(a) * fraction(v) for a, v in zip(stated.data, ends, strict=True))
        excess = sign * (most - fraction(model.bounds[k]))
        at_worst = np.zeros(rows.shape[1])
        at_worst[rows.indices[own]] = sign * rows.data[own] > 0
        if excess > hidden[k] and model.violated(model.values(at_worst), slice(k, k + 1)).any():
            rows.data[own] = rows.data[own].clip(-float(excess), float(excess))
            bounds[k] = float(sum(fraction(a) for a in rows.data[own] if sign * a > 0) - sign * excess)
    if (rows.data == problem.matrix.data).all():
        return problem
    return transformed(problem, Restated(model), Tightened(before=problem), matrix=rows, bounds=bounds)


def as_stored(problem: Problem, digests: Collection[str]) -> Problem:
    """A folder or a recipe may hold a model with its big-M coefficients as written. Its weights are for those."""
    tightening = latest_transform(problem, Tightened)
    if tightening is None or problem.digest in digests:
        return problem
    # The problem may have been renamed since, or read again for the other sense.
    loose = replace(tightening.before, name=problem.name, sense=problem.sense, stated_optimum=problem.stated_optimum)
    return loose if loose.digest in digests else problem
