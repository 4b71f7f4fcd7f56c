"""The general problem: binary variables, a quadratic objective and linear constraints."""

import hashlib
import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._limits import MAX_CONSTRAINTS, MAX_TERMS, MAX_VARIABLES
from alf_ray._model.exact_model import Model
from alf_ray._model.original import Original
from alf_ray._model.transforms import Restated, Transform

Sense = Literal["min", "max"]
_RELATIONS = {"<=": "<=", "≤": "<=", ">=": ">=", "≥": ">=", "=": "=", "==": "="}
CSR = ("data", "indices", "indptr")
_Kind = TypeVar("_Kind", bound=Transform)


class Integer(NamedTuple):
    """One of a model's own variables: low + Σ weight·bit, over the next bits of the problem."""

    name: str
    label: Hashable
    low: int
    weights: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise or maximise ``offset + linear·x + xᵀ quadratic x`` over binary x, under linear constraints.

    A model's integers and spins are spelled in such bits. What else it has takes helper bits and rows, which come last.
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
    wholes: tuple[Integer, ...] | None = None  # the model's own variables, if some are not binary
    _transforms: tuple[Transform, ...] = ()  # how it came from the user's model: see transforms.py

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

    @property
    def integers(self) -> tuple[Integer, ...] | None:
        """The same as `wholes`."""
        return self.wholes

    def __repr__(self) -> str:
        m = len(self.constraints)
        size = f"{len(self.variables)} variables, {m} constraint{'s' * (m != 1)}"
        return f"<Problem {self.name!r}: {self.sense}, {size}>"

    def objective(self, x: np.ndarray) -> np.ndarray:
        """The objective of each row of x, in the problem's own sense."""
        return (original_of(self) or self._exact_model).objective(x)

    def violated(self, x: np.ndarray) -> np.ndarray:
        """For each row of x, whether it breaks each constraint. Only the model's own are judged, not helper rows."""
        return verdicts(self, x)(slice(None)).T

    @cached_property
    def _exact_model(self) -> Model:
        return stated_model(self) or over_bits(self)

    @cached_property
    def digest(self) -> str:
        """Identifies the mathematics. Names, layout and encoding of the file do not enter it."""
        digest = hashlib.sha256(json.dumps([self.sense, self.offset, self.relations]).encode())
        arrays = arrays_of(self, ("linear", "bounds", "quadratic", "matrix"))
        if original := original_of(self):
            arrays |= arrays_of(original, prefix="original_")
        for array in map(np.ravel, arrays.values()):
            digest.update(len(array).to_bytes(8, "little") + array.astype("<f8").tobytes())
        return digest.hexdigest()


def transformed(problem: Problem, *transforms: Transform, **changes: Any) -> Problem:
    """Return the problem with these fields changed, and with these transforms at the end of its chain."""
    return replace(problem, **changes, _transforms=(*problem._transforms, *transforms))


def latest_transform(problem: Problem, kind: type[_Kind]) -> _Kind | None:
    """Return the last transform of this kind in the problem's chain, if it has one."""
    for transform in reversed(problem._transforms):
        if isinstance(transform, kind):
            return transform
    return None


def stated_model(problem: Problem) -> Model | None:
    """Return the model in the user's own numbers, or None if the problem's arrays are just those."""
    restated = latest_transform(problem, Restated)
    return restated.model if restated else None


def exact_model(problem: Problem) -> Model:
    """Return the model on which the problem's constraints are judged: the stated one, or else its own arrays."""
    return problem._exact_model


def original_of(problem: Problem) -> Original | None:
    """Return the user's own model if it took helper bits or a grid. Then that judges solutions."""
    return latest_transform(problem, Original)


def own_bit_count(problem: Problem) -> int:
    """Return the number of bits that spell the user's own variables. Helper bits follow them."""
    original = original_of(problem)
    return original.bits if original else len(problem.variables)


def own_constraint_count(problem: Problem) -> int:
    """Return the number of the user's own hard constraints. Helper constraints follow them."""
    original = original_of(problem)
    return original.constraints if original else len(problem.constraints)


def sign(problem: Problem) -> int:
    """The factor that turns the objective into its minimisation form, and back."""
    return 1 if problem.sense == "min" else -1


def verdicts(problem: Problem, x: np.ndarray) -> Callable[[slice], np.ndarray]:
    """Gives, for some of the constraints at a time, [constraint, read]: whether each row of x breaks it."""
    original = original_of(problem)
    if original is None:
        model = exact_model(problem)
        return partial(model.violated, model.values(x))
    own = original.violated(x)
    return np.pad(own, [(0, len(problem.constraints) - len(own)), (0, 0)]).__getitem__


def links_of(problem: Problem) -> np.ndarray:
    """`Original.links`, which may be empty."""
    original = original_of(problem)
    return original.links if original else np.empty((0, 4), np.int64)


def variables_on_grid(problem: Problem) -> list[str]:
    """Return the names of the continuous variables for which a grid stands in."""
    original = original_of(problem)
    if original is None or problem.integers is None:
        return []
    return [problem.integers[int(variable)].name for variable, _, _ in original.grids]


def over_bits(problem: Problem) -> Model:
    """The model whose variables are the problem's bits."""
    n, relations = len(problem.variables), np.array(problem.relations, dtype=str)
    objective = problem.offset, problem.linear, problem.quadratic
    return Model(*objective, problem.matrix, relations, problem.bounds, np.zeros(n), sparse.eye_array(n, format="csr"))


@lru_cache(maxsize=8)
def tolerance(problem: Problem) -> np.ndarray:
    """By how much each of the problem's rows can seem to be missed, in doubles, when the model's is met."""
    if original := original_of(problem):  # spelling its variables in bits may have cancelled its rounded numbers
        own = original.model.allowance[: original.constraints]
        return np.maximum(exact_model(problem).tolerance, np.pad(own, (0, len(problem.constraints) - len(own))))
    if (stated := stated_model(problem)) is None:
        return exact_model(problem).tolerance
    # A row that was tightened has been worked out exactly, so its huge terms have left no error.
    tightened = abs(problem.matrix).sum(axis=1) < (1 - 1e-9) * (abs(stated.matrix) @ (stated.high - stated.low))
    return np.where(tightened, over_bits(problem).tolerance, stated.tolerance)


def rounding(problem: Problem, value: float) -> float:
    """How far from `value` an objective may come out that equals it in exact arithmetic."""
    return exact_model(problem).rounding(value)


def check_size(where: str, variables: int, constraints: int = 0, terms: int = 0) -> None:
    for what, size, limit in [
        ("variables", variables, MAX_VARIABLES),
        ("constraints", constraints, MAX_CONSTRAINTS),
        ("terms", terms, MAX_TERMS),
    ]:
        if size > limit:
            raise InputError(f"{where}: {size:,} {what} is over the limit of {limit:,}")


def arrays_of(owner: Any, keys: Sequence[str] = (), prefix: str = "") -> dict[str, np.ndarray]:
    """These fields of a dataclass, or all but its relations, as plain arrays."""
    arrays: dict[str, np.ndarray] = {}
    for key in keys or [field.name for field in fields(owner) if field.name != "relations"]:
        if sparse.issparse(value := getattr(owner, key)):
            arrays |= {f"{prefix}{key}_{part}": getattr(value, part) for part in CSR}
        else:
            arrays |= arrays_of(value, prefix=f"{prefix}{key}_") if is_dataclass(value) else {prefix + key: value}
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
