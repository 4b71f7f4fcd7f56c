"""The general problem: binary variables, a quadratic objective and linear constraints."""

import hashlib
import io
import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._limits import MAX_CONSTRAINTS, MAX_TERMS, MAX_VARIABLES
from alf_ray._problems.labels import restored, written

Sense = Literal["min", "max"]
_RELATIONS = {"<=": "<=", "≤": "<=", ">=": ">=", "≥": ">=", "=": "=", "==": "="}


class Whole(NamedTuple):
    """One of a model's own variables: low + Σ weight·bit, over the next bits of the problem."""

    name: str
    label: Hashable
    low: int
    weights: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise or maximise ``offset + linear·x + xᵀ quadratic x`` over binary x, under linear constraints.

    A model's integers and spins are spelled in such bits.
    Build one with `Problem.from_arrays` or `alf_ray.read_problem`.
    """

    name: str
    sense: Sense
    offset: float
    linear: np.ndarray
    quadratic: sparse.csr_array  # strictly upper triangular
    matrix: sparse.csr_array  # one row per constraint
    relations: tuple[str, ...]
    bounds: np.ndarray
    variables: tuple[str, ...]
    constraints: tuple[str, ...]
    stated_optimum: float | None = None  # what the instance file claims
    labels: tuple[Hashable, ...] | None = None  # a CQM's own for its variables, which need not be text
    wholes: tuple[Whole, ...] | None = None  # the model's own variables, if some are not binary

    @classmethod
    def from_arrays(
        cls,
        objective: Any,
        matrix: Any = None,
        relations: str | Sequence[str] = "<=",
        bounds: Any = (),
        *,
        sense: Sense = "min",
        offset: float = 0.0,
        name: str = "problem",
        variables: Sequence[str] | None = None,
        constraints: Sequence[str] | None = None,
    ) -> "Problem":
        """`objective` is a vector c for c·x, or a square matrix Q (dense or sparse) for xᵀQx.

        Constraint k is ``matrix[k]·x relations[k] bounds[k]``, with "<=", ">=" or "=".

        >>> Problem.from_arrays([3, 4, 5], [[2, 3, 4]], "<=", [5], sense="max")
        <Problem 'problem': max, 3 variables, 1 constraint>
        """
        if sense not in ("min", "max"):
            raise InputError(f"{name}: sense must be 'min' or 'max', not {sense!r}")
        given = _numbers(objective, f"{name}: objective")
        square = sparse.csr_array(sparse.diags_array(given) if given.ndim == 1 else given)
        n = square.shape[0]
        if square.shape != (n, n) or n == 0:
            raise InputError(f"{name}: the objective must be a vector or a square matrix, not {given.shape}")
        rows = _numbers(np.zeros((0, n)) if matrix is None else matrix, f"{name}: matrix")
        rows = sparse.csr_array(rows.reshape(1, -1) if rows.ndim == 1 else rows, copy=True)
        m = rows.shape[0]
        check_size(name, n, m, square.nnz // 2 + rows.nnz)
        limits = _numbers(np.atleast_1d(bounds), f"{name}: bounds") + 0.0
        kinds = [relations] * m if isinstance(relations, str) else list(relations)
        names = tuple(map(str, variables if variables is not None else (f"x{i}" for i in range(n))))
        labels = tuple(map(str, constraints if constraints is not None else (f"c{k}" for k in range(m))))
        for what, found, wanted in [
            ("matrix columns", rows.shape[1], n),
            ("bounds", limits.size, m),
            ("relations", len(kinds), m),
            ("variable names", len(names), n),
            ("distinct variable names", len(set(names)), n),
            ("constraint names", len(labels), m),
            ("distinct constraint names", len(set(labels)), m),
        ]:
            if found != wanted:
                raise InputError(f"{name}: expected {wanted} {what}, found {found}")
        if unknown := [kind for kind in kinds if kind not in _RELATIONS]:
            raise InputError(f"{name}: a relation is '<=', '>=' or '=', not {unknown[0]!r}")
        upper = sparse.csr_array(sparse.triu(square + square.T, k=1))
        for part in (upper, rows):
            part.sum_duplicates()
            part.eliminate_zeros()
        constant = float(_numbers([offset], f"{name}: offset")[0]) + 0.0  # + 0.0 turns −0 into 0
        kinds = [_RELATIONS[kind] for kind in kinds]
        linear = square.diagonal() + 0.0
        return cls(name, sense, constant, linear, upper, rows, tuple(kinds), limits.ravel(), names, labels)

    def __repr__(self) -> str:
        m = len(self.constraints)
        size = f"{len(self.variables)} variables, {m} constraint{'s' * (m != 1)}"
        return f"<Problem {self.name!r}: {self.sense}, {size}>"

    def objective(self, x: np.ndarray) -> np.ndarray:
        """The objective of each row of x, in the problem's own sense."""
        x = np.atleast_2d(x).astype(float)
        # Sums and sparse products only: BLAS rounds fractions differently from one CPU to the next.
        return self.offset + (x * (self.linear + (self.quadratic @ x.T).T)).sum(axis=1)

    def violated(self, x: np.ndarray) -> np.ndarray:
        """For each row of x, whether it breaks each constraint."""
        activity, (low, high) = (self.matrix @ np.atleast_2d(x).T.astype(float)).T, sides(self)
        return (activity < low) | (activity > high)

    @cached_property
    def digest(self) -> str:
        """Identifies the mathematics. Names, layout and encoding of the file do not enter it."""
        digest = hashlib.sha256(json.dumps([self.sense, self.offset, self.relations]).encode())
        for array in _arrays(self).values():
            digest.update(len(array).to_bytes(8, "little") + array.astype("<f8").tobytes())
        return digest.hexdigest()


def sign(problem: Problem) -> int:
    """The factor that turns the objective into its minimisation form, and back."""
    return 1 if problem.sense == "min" else -1


def tolerance(problem: Problem) -> np.ndarray:
    """How far each constraint may be missed through rounding: not at all when its numbers are whole."""
    rows = problem.matrix
    owner = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    fractional = np.bincount(owner, rows.data % 1, rows.shape[0]) + problem.bounds % 1 > 0
    return 1e-12 * fractional * (np.bincount(owner, np.abs(rows.data), rows.shape[0]) + abs(problem.bounds))


@lru_cache(maxsize=8)
def sides(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most a·x that meets each constraint."""
    kinds, slop = np.array(problem.relations, dtype=str), tolerance(problem)
    low, high = problem.bounds - slop, problem.bounds + slop
    return np.where(kinds == "<=", -np.inf, low), np.where(kinds == ">=", np.inf, high)


def rounding(problem: Problem, value: float) -> float:
    """How far from `value` an objective may come out that equals it in exact arithmetic."""
    terms = np.concatenate([[problem.offset], problem.linear, problem.quadratic.data])
    typed = 1e-12 * abs(value)  # a stated optimum has only so many digits
    if not (terms % 1).any() and abs(terms).sum() < 2**53:  # then every sum is exact
        return min(typed, 0.25)
    # Each addition loses up to one ulp of the running sum, which only terms that cancel can take past the value.
    reach = abs(value) + 2 * min(terms[terms > 0].sum(), -terms[terms < 0].sum())
    return float(max(typed, (len(problem.variables) + 2) * np.finfo(float).eps * reach))


def check_size(where: str, variables: int, constraints: int = 0, terms: int = 0) -> None:
    for what, size, limit in [
        ("variables", variables, MAX_VARIABLES),
        ("constraints", constraints, MAX_CONSTRAINTS),
        ("terms", terms, MAX_TERMS),
    ]:
        if size > limit:
            raise InputError(f"{where}: {size:,} {what} is over the limit of {limit:,}")


def to_bytes(problem: Problem) -> bytes:
    """An .npz archive without pickles, for the store and for workers."""
    keys = ("name", "sense", "offset", "relations", "variables", "constraints", "stated_optimum")
    text = json.dumps(
        {key: getattr(problem, key) for key in keys}
        | {key: written(getattr(problem, key)) for key in ("labels", "wholes")}
    )
    arrays: dict[str, Any] = {"json": np.frombuffer(text.encode(), np.uint8), **_arrays(problem)}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def from_bytes(data: bytes) -> Problem:
    with np.load(io.BytesIO(data), allow_pickle=False) as saved:
        fields = json.loads(saved["json"].tobytes())
        fields |= {key: tuple(fields[key]) for key in ("relations", "variables", "constraints")}
        fields["labels"] = restored(fields.get("labels"))
        fields["wholes"] = fields.get("wholes") and tuple(
            Whole._make(cast(tuple, restored(one))) for one in fields["wholes"]
        )
        n, m = len(fields["variables"]), len(fields["constraints"])
        for key, height in [("quadratic", n), ("matrix", m)]:
            parts = tuple(saved[f"{key}_{part}"] for part in ("data", "indices", "indptr"))
            fields[key] = sparse.csr_array(parts, shape=(height, n))
        return Problem(linear=saved["linear"], bounds=saved["bounds"], **fields)


def _arrays(problem: Problem) -> dict[str, np.ndarray]:
    arrays = {"linear": problem.linear, "bounds": problem.bounds}
    for key in ("quadratic", "matrix"):
        arrays |= {f"{key}_{p}": getattr(getattr(problem, key), p) for p in ("data", "indices", "indptr")}
    return arrays


def _numbers(values: Any, where: str) -> Any:
    try:
        is_sparse = sparse.issparse(values)
        array = sparse.csr_array(values, dtype=float) if is_sparse else np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} is not an array of numbers: {error}") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{where} must be a vector or a matrix")
    if not np.isfinite(array.data if is_sparse else array).all():
        raise InputError(f"{where} holds a value that is not a finite number")
    return array
