"""What `fit` does to a model before it is penalised. The feasible set stays the same, and so does f on it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from alf_ray._model.exact_model import Model
from alf_ray._model.problem import Problem, latest_transform, stated_model, transformed
from alf_ray._model.reductions.big_m import tightened
from alf_ray._model.reductions.statement import distinct
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._model.transforms import Restated, Transform
from alf_ray._qubo.centring import centred

_MOST_ROWS = 100_000  # that are added


@dataclass(frozen=True, eq=False)
class Presolved(Transform):
    """`presolve` changed the problem."""

    before: Problem


@lru_cache(maxsize=64)
def presolve(problem: Problem) -> Problem:
    """A problem that no step changes comes back as it is, and so does one that has been presolved."""
    if is_presolved(problem):
        return problem
    found = centred(split(tightened(problem, beyond=1)))
    return problem if found is problem else transformed(found, Presolved(before=problem))


def is_presolved(problem: Problem) -> bool:
    """Return whether the problem is one that `presolve` has changed."""
    return latest_transform(problem, Presolved) is not None


def before_presolve(problem: Problem) -> Problem:
    """Return the problem as it was before `presolve`. Its bits are the same."""
    presolved = latest_transform(problem, Presolved)
    return presolved.before if presolved else problem


def split(problem: Problem) -> Problem:
    """A row Σ a·x ≤ M·y, where y switches the others on, becomes the capacity Σ a·x ≤ M and the tight rows x ≤ y.

    Then y no longer moves a residual by M, which no temperature could both allow and hold. The new rows come last.
    """
    relations, rows = np.array(problem.relations, str), problem.matrix.copy()
    direction = np.where(relations == ">=", -1.0, 1.0)
    signed = rows.data * by_entry(rows, direction)  # as a ≤ row
    switches, others = by_row(np.add, rows, 1.0 * (signed < 0)), by_row(np.add, rows, 1.0 * (signed > 0))
    gated = (relations != "=") & (problem.bounds == 0) & (switches == 1) & (others > 1)
    # A row that lets only one of them on is tight already.
    size = by_row(np.maximum, rows, -signed)
    gated &= size >= 2 * by_row(np.minimum, rows, np.where(signed > 0, signed, np.inf))
    if not 0 < others[gated].sum() <= _MOST_ROWS:
        return problem
    is_switch, is_gated = by_entry(rows, gated) & (signed < 0), by_entry(rows, gated) & (signed > 0)
    x, y = rows.indices[is_gated], np.repeat(rows.indices[is_switch], others[gated].astype(int))
    owners = by_entry(rows, np.arange(len(gated)))[is_gated]
    unit = sparse.eye_array(rows.shape[1], format="csr")
    rows.data[is_switch] = 0
    rows.eliminate_zeros()
    names = [f"{problem.constraints[k]} ({problem.variables[i]})" for k, i in zip(owners, x, strict=True)]
    pairs = sparse.csr_array(unit[x] - unit[y])
    found = replace(
        problem,
        matrix=sparse.vstack([rows, pairs], format="csr"),
        relations=problem.relations + ("<=",) * len(x),
        bounds=np.concatenate([np.where(gated, direction * size, problem.bounds), np.zeros(len(x))]),
        constraints=tuple(distinct([*problem.constraints, *names])),
    )
    if stated := stated_model(problem):
        return transformed(found, Restated(_extended(stated, pairs)))
    return found


def _extended(model: Model, pairs: sparse.csr_array) -> Model:
    """The user's own rows go on judging a solution. The new ones are over the bits, which join its variables."""
    bits = pairs.shape[1]
    return Model(
        model.offset,
        np.pad(model.linear, (0, bits)),
        sparse.block_diag([model.products, sparse.csr_array((bits, bits))], format="csr"),
        sparse.block_diag([model.matrix, pairs], format="csr"),
        np.append(model.relations, ["<="] * pairs.shape[0]),
        np.pad(model.bounds, (0, pairs.shape[0])),
        np.pad(model.low, (0, bits)),
        sparse.vstack([model.spelling, sparse.eye_array(bits)], format="csr"),
    )
