"""Defines `Problem`: binary variables, a quadratic objective and linear constraints.

`Problem` is public, so it has only the methods that users need. The functions below it answer the package's own
questions about a problem. Throughout, `x` holds bits as [read, bit], or one read's bits.
"""

import hashlib
import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._limits import MAX_CONSTRAINTS, MAX_TERMS, MAX_VARIABLES
from alf_ray._model.exact_model import ExactModel
from alf_ray._model.original import Original, link_table
from alf_ray._model.stored_arrays import Arrays, matrix_arrays, original_arrays
from alf_ray._model.transforms import Restated, Transform

Sense = Literal["min", "max"]
BINARY_WEIGHTS = (1,)  # a binary variable is 0 + 1·bit
SPIN_WEIGHTS = (2,)  # a spin is −1 + 2·bit
_RELATION_BY_SPELLING = {"<=": "<=", "≤": "<=", ">=": ">=", "≥": ">=", "=": "=", "==": "="}
_SomeTransform = TypeVar("_SomeTransform", bound=Transform)


class Integer(NamedTuple):
    """One of a model's own variables, spelled as low + Σ weight·bit. Its bits follow the previous variable's."""

    # Archives hold these fields by position.
    name: str
    label: Hashable
    low: int
    weights: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise or maximise ``offset + linear·x + xᵀ quadratic x`` over binary x, under linear constraints.

    A model's integers and spins are spelled in such bits. Whatever else the model has is expressed by helper bits and
    helper constraints, which come last. Build a problem with `Problem.from_arrays` or `alf_ray.read_problem`.
    """

    name: str
    sense: Sense
    offset: float
    linear: np.ndarray
    quadratic: sparse.csr_array  # strictly upper triangular
    matrix: sparse.csr_array  # one row for each constraint
    relations: tuple[str, ...]  # "<=", ">=" or "="
    bounds: np.ndarray  # the constraints' right-hand sides
    variables: tuple[str, ...]  # the bits' names
    constraints: tuple[str, ...]  # the constraints' names
    stated_optimum: float | None = None  # what the instance file claims
    labels: tuple[Hashable, ...] | None = None  # a CQM's own labels for the bits, which need not be text
    wholes: tuple[Integer, ...] | None = None  # the released name of `integers`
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
        """Build a problem from dense or sparse arrays. Constraint k is ``matrix[k]·x relations[k] bounds[k]``.

        Args:
            objective: A vector c for the objective c·x, or a square matrix Q for xᵀQx.
            matrix: The constraints' coefficients, with a row for each constraint. A vector is one constraint.
            relations: "<=", ">=" or "=": one for all constraints, or one for each.
            bounds: The constraints' right-hand sides.
            sense: "min" or "max".
            offset: A constant that is added to the objective.
            name: What tables and messages call the problem.
            variables: The variables' names. The default is x0, x1, and so on.
            constraints: The constraints' names. The default is c0, c1, and so on.

        Returns:
            The problem. Arrays that do not fit together raise `InputError`.

        >>> Problem.from_arrays([3, 4, 5], [[2, 3, 4]], "<=", [5], sense="max")
        <Problem 'problem': max, 3 variables, 1 constraint>
        """
        if sense not in ("min", "max"):
            raise InputError(f"{name}: sense must be 'min' or 'max', not {sense!r}")
        square = _objective_matrix(objective, name)
        variable_count = square.shape[0]
        coefficients = _constraint_matrix(matrix, variable_count, name)
        constraint_count = coefficients.shape[0]
        check_size(name, variable_count, constraint_count, terms=square.nnz // 2 + coefficients.nnz)

        # Adding 0.0 turns −0 into 0, here and below. The two would give different digests.
        right_sides = _finite_array(np.atleast_1d(bounds), f"{name}: bounds") + 0.0
        relation_list = [relations] * constraint_count if isinstance(relations, str) else list(relations)
        variable_names = _names(variables, default_prefix="x", count=variable_count)
        constraint_names = _names(constraints, default_prefix="c", count=constraint_count)
        _check_count(name, "matrix columns", coefficients.shape[1], variable_count)
        _check_count(name, "bounds", right_sides.size, constraint_count)
        _check_count(name, "relations", len(relation_list), constraint_count)
        _check_count(name, "variable names", len(variable_names), variable_count)
        _check_count(name, "distinct variable names", len(set(variable_names)), variable_count)
        _check_count(name, "constraint names", len(constraint_names), constraint_count)
        _check_count(name, "distinct constraint names", len(set(constraint_names)), constraint_count)
        plain_relations = _plain_relations(relation_list, name)

        quadratic = sparse.csr_array(sparse.triu(square + square.T, k=1))
        for part in (quadratic, coefficients):
            part.sum_duplicates()
            part.eliminate_zeros()
        return cls(
            name=name,
            sense=sense,
            offset=float(_finite_array([offset], f"{name}: offset")[0]) + 0.0,
            linear=square.diagonal() + 0.0,  # a bit is its own square
            quadratic=quadratic,
            matrix=coefficients,
            relations=plain_relations,
            bounds=right_sides.ravel(),
            variables=variable_names,
            constraints=constraint_names,
        )

    @property
    def integers(self) -> tuple[Integer, ...] | None:
        """The model's own variables and how the bits spell them, or None if the bits are those variables."""
        return self.wholes

    def __repr__(self) -> str:
        noun = "constraint" if len(self.constraints) == 1 else "constraints"
        size = f"{len(self.variables)} variables, {len(self.constraints)} {noun}"
        return f"<Problem {self.name!r}: {self.sense}, {size}>"

    def objective(self, x: np.ndarray) -> np.ndarray:
        """Return the objective of each row of x, in the problem's own sense."""
        if original := original_of(self):
            return original.objective(x)
        return self._exact_model.objective(x)

    def violated(self, x: np.ndarray) -> np.ndarray:
        """Return, for each row of x, whether it violates each constraint. Helper constraints always count as met."""
        violated_in = violation_finder(self, x)
        return violated_in(slice(None)).T

    @cached_property
    def digest(self) -> str:
        """A hash that identifies the mathematics. The names, and the layout and encoding of a file, do not enter it."""
        digest = hashlib.sha256(json.dumps([self.sense, self.offset, self.relations]).encode())
        arrays = coefficient_arrays(self)
        if original := original_of(self):
            arrays |= original_arrays(original)
        for array in arrays.values():
            numbers = np.ravel(array).astype("<f8")
            digest.update(len(numbers).to_bytes(8, "little"))
            digest.update(numbers.tobytes())
        return digest.hexdigest()

    @cached_property
    def _exact_model(self) -> ExactModel:
        return stated_model(self) or model_over_bits(self)


# The chain of transforms


def transformed(problem: Problem, *transforms: Transform, **changes: Any) -> Problem:
    """Return the problem with these fields changed, and with these transforms at the end of its chain."""
    return replace(problem, **changes, _transforms=(*problem._transforms, *transforms))


def latest_transform(problem: Problem, kind: type[_SomeTransform]) -> _SomeTransform | None:
    """Return the last transform of this kind in the problem's chain, if it has one."""
    for transform in reversed(problem._transforms):
        if isinstance(transform, kind):
            return transform
    return None


def stated_model(problem: Problem) -> ExactModel | None:
    """Return the model in the user's own numbers, or None if the problem's arrays are just those."""
    restated = latest_transform(problem, Restated)
    return restated.model if restated else None


def exact_model(problem: Problem) -> ExactModel:
    """Return the model on which the problem's constraints are judged: the stated one, or else its own arrays."""
    return problem._exact_model


def model_over_bits(problem: Problem) -> ExactModel:
    """Return the problem's own arrays as a model, whose variables are the bits."""
    bit_count = len(problem.variables)
    return ExactModel(
        offset=problem.offset,
        linear=problem.linear,
        products=problem.quadratic,
        matrix=problem.matrix,
        relations=np.array(problem.relations, dtype=str),
        bounds=problem.bounds,
        low=np.zeros(bit_count),
        spelling=sparse.eye_array(bit_count, format="csr"),
    )


# What a reduction has added


def original_of(problem: Problem) -> Original | None:
    """Return the user's own model if it took helper bits or a grid. Then that judges solutions."""
    return latest_transform(problem, Original)


def own_bit_count(problem: Problem) -> int:
    """Return the number of bits that spell the user's own variables. Helper bits follow them."""
    original = original_of(problem)
    return original.bit_count if original else len(problem.variables)


def own_constraint_count(problem: Problem) -> int:
    """Return the number of the user's own hard constraints. Helper constraints follow them."""
    original = original_of(problem)
    return original.hard_constraint_count if original else len(problem.constraints)


def product_links(problem: Problem) -> np.ndarray:
    """Return a table with a row for each product bit, whose columns are the fields of `Link`. It may be empty."""
    original = original_of(problem)
    return original.links if original else link_table([])


def variables_on_grid(problem: Problem) -> list[str]:
    """Return the names of the continuous variables for which a grid stands in."""
    original = original_of(problem)
    if original is None or problem.integers is None:
        return []
    return [problem.integers[grid.variable].name for grid in original.grids]


# Judging solutions


def objective_sign(problem: Problem) -> int:
    """Return the factor that turns the objective into one that is minimised, and back."""
    return 1 if problem.sense == "min" else -1


def violation_finder(problem: Problem, x: np.ndarray) -> Callable[[slice], np.ndarray]:
    """Return a function that judges x on a block of constraints, so that a caller need not hold all verdicts at once.

    The function gives [constraint, read]: whether the read violates the constraint.
    """
    original = original_of(problem)
    if original is None:
        model = exact_model(problem)
        values = model.values(x)
        return lambda block: model.violated(values, block)
    helper_count = len(problem.constraints) - original.hard_constraint_count
    violated = np.pad(original.violated(x), [(0, helper_count), (0, 0)])
    return lambda block: violated[block]


@lru_cache(maxsize=8)
def constraint_tolerances(problem: Problem) -> np.ndarray:
    """Return by how much each row of the problem's matrix can seem to be missed, in doubles, when it is met."""
    if original := original_of(problem):
        # Spelling the variables in bits may have cancelled rounded numbers, whose allowance still holds.
        helper_count = len(problem.constraints) - original.hard_constraint_count
        allowance = np.pad(original.model.allowance[: original.hard_constraint_count], (0, helper_count))
        return np.maximum(exact_model(problem).tolerance, allowance)
    stated = stated_model(problem)
    if stated is None:
        return exact_model(problem).tolerance
    # A constraint that was tightened has been worked out exactly, so its huge terms have left no error.
    stated_span = abs(stated.matrix) @ (stated.high - stated.low)
    was_tightened = abs(problem.matrix).sum(axis=1) < (1 - 1e-9) * stated_span
    return np.where(was_tightened, model_over_bits(problem).tolerance, stated.tolerance)


def objective_rounding(problem: Problem, value: float) -> float:
    """Return how far from `value` an objective may come out that equals it in exact arithmetic."""
    return exact_model(problem).rounding(value)


def coefficient_arrays(problem: Problem) -> Arrays:
    """Return the problem's own arrays, with the names and in the order that its digest and its archive rest on."""
    return {
        "linear": problem.linear,
        "bounds": problem.bounds,
        **matrix_arrays("quadratic", problem.quadratic),
        **matrix_arrays("matrix", problem.matrix),
    }


# Checking what a problem is built from


def check_size(where: str, variables: int, constraints: int = 0, terms: int = 0) -> None:
    """Raise InputError if one of these counts is over its limit."""
    for what, size, limit in [
        ("variables", variables, MAX_VARIABLES),
        ("constraints", constraints, MAX_CONSTRAINTS),
        ("terms", terms, MAX_TERMS),
    ]:
        if size > limit:
            raise InputError(f"{where}: {size:,} {what} is over the limit of {limit:,}")


def _objective_matrix(objective: Any, name: str) -> sparse.csr_array:
    """Return the objective as a square matrix. A vector becomes the diagonal."""
    array = _finite_array(objective, f"{name}: objective")
    square = sparse.csr_array(sparse.diags_array(array) if array.ndim == 1 else array)
    height, width = square.shape
    if height != width or height == 0:
        raise InputError(f"{name}: the objective must be a vector or a square matrix, not {array.shape}")
    return square


def _constraint_matrix(matrix: Any, variable_count: int, name: str) -> sparse.csr_array:
    """Return a sparse copy of the constraints' coefficients. A vector becomes one row."""
    if matrix is None:
        matrix = np.zeros((0, variable_count))
    array = _finite_array(matrix, f"{name}: matrix")
    if array.ndim == 1:
        array = array.reshape(1, -1)
    return sparse.csr_array(array, copy=True)


def _finite_array(values: Any, where: str) -> Any:
    """Return a vector or a matrix of finite floats, which is sparse if `values` is."""
    is_sparse = sparse.issparse(values)
    try:
        array = sparse.csr_array(values, dtype=float) if is_sparse else np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} is not an array of numbers: {error}") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{where} must be a vector or a matrix")
    if not np.isfinite(array.data if is_sparse else array).all():
        raise InputError(f"{where} holds a value that is not a finite number")
    return array


def _names(names: Sequence[str] | None, default_prefix: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{default_prefix}{index}" for index in range(count))
    return tuple(map(str, names))


def _check_count(name: str, what: str, count: int, expected: int) -> None:
    if count != expected:
        raise InputError(f"{name}: expected {expected} {what}, found {count}")


def _plain_relations(relations: Sequence[str], name: str) -> tuple[str, ...]:
    """Return each relation as "<=", ">=" or "="."""
    for relation in relations:
        if relation not in _RELATION_BY_SPELLING:
            raise InputError(f"{name}: a relation is '<=', '>=' or '=', not {relation!r}")
    return tuple(_RELATION_BY_SPELLING[relation] for relation in relations)
