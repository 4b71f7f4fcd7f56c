"""Spells integers and spins in bits, as value = low + Σ weight·bit, and reads solutions back from the bits."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.decimals import EPSILON
from alf_ray._model.exact_model import ExactModel
from alf_ray._model.omitted import Omission
from alf_ray._model.problem import (
    BINARY_WEIGHTS,
    SPIN_WEIGHTS,
    Integer,
    Problem,
    Sense,
    latest_transform,
    original_of,
    transformed,
)
from alf_ray._model.reductions.bounds import Box, implied_bounds
from alf_ray._model.reductions.matrices import LinearConstraints, QuadraticObjective
from alf_ray._model.transforms import Restated
from alf_ray._text import first_few

INTEGER_TOLERANCE = 1e-9  # a bound this close to an integer is that integer
# For a wider range the constraints are asked for tighter bounds, since modelling tools write huge bounds for none.
_WIDE_RANGE = 1024
_LARGEST_BOUND = 2**31  # in size. Beyond it, products of bits lose their small terms to rounding


@dataclass(frozen=True)
class ModelVariables:
    """A model's own variables. A binary one lies between 0 and 1, and a spin between −1 and 1."""

    names: Sequence[str]
    low: np.ndarray
    high: np.ndarray
    labels: Sequence[Hashable] | None = None  # if they are not the names
    spin: Any = False  # one flag for all variables, or one for each
    continuous: Any = False  # likewise
    origin: np.ndarray | None = None  # the lower bounds as they were stated, if `low` has been tightened


class BitNames(NamedTuple):
    """What the bits of a model's own variables are called."""

    names: list[str]
    labels: list[Hashable]
    mark: str  # one or more "#", which none of the model's names contains. So a name with the mark is a new one


# From variables to bits


def integer_bounds(columns: ModelVariables, constraints: LinearConstraints) -> Box:
    """Return the variables' bounds as integers. Missing and very wide bounds are tightened by the constraints."""
    box = Box(
        low=np.ceil(columns.low - INTEGER_TOLERANCE) + 0.0,  # adding 0.0 turns −0 into 0
        high=np.floor(columns.high + INTEGER_TOLERANCE) + 0.0,
    )
    is_wide = box.high - box.low > _WIDE_RANGE
    if not is_wide.any():
        return box
    box = _without_huge_bounds(box)
    implied = implied_bounds(constraints, box)
    box = Box(low=np.where(is_wide, implied.low, box.low), high=np.where(is_wide, implied.high, box.high))
    return _without_huge_bounds(box)


def weights(span: int) -> tuple[int, ...]:
    """Return 1, 2, 4, … and a last weight that makes up the rest, so that bits spell 0 to `span` and nothing else."""
    if span == 0:
        return ()
    powers = [2**d for d in range(span.bit_length() - 1)]
    return (*powers, span - sum(powers))


def spell_variables(columns: ModelVariables, box: Box, where: str) -> list[Integer]:
    """Return how bits spell each variable within the box. Raise InputError if a variable has no value or no bound."""
    _check_bounds(columns, box, where)
    labels = columns.labels or columns.names
    spin_flags = np.broadcast_to(columns.spin, len(columns.names))
    integers = []
    for name, label, is_spin, low, high in zip(columns.names, labels, spin_flags, box.low, box.high, strict=True):
        bit_weights = SPIN_WEIGHTS if is_spin else weights(int(high - low))
        integers.append(Integer(name, label, int(low), bit_weights))
    return integers


def spelling_of(integers: Sequence[Integer]) -> sparse.csr_array:
    """Return the integers' weights as a matrix of [variable, bit]."""
    all_weights: list[int] = []
    row_starts = [0]
    for integer in integers:
        all_weights += integer.weights
        row_starts.append(len(all_weights))
    bit_count = len(all_weights)
    parts = (np.array(all_weights, float), np.arange(bit_count), np.array(row_starts))
    return sparse.csr_array(parts, shape=(len(integers), bit_count))


def name_bits(integers: Sequence[Integer]) -> BitNames:
    """Name the bits. That of a binary variable or a spin has the variable's name, and the others are NAME#0, NAME#1…"""
    mark = "#"
    while any(mark in integer.name for integer in integers):
        mark += "#"
    names: list[str] = []
    labels: list[Hashable] = []
    for integer in integers:
        if _is_binary(integer) or _is_spin(integer):
            names.append(integer.name)
            labels.append(integer.label)
        else:
            numbered = [f"{integer.name}{mark}{d}" for d in range(len(integer.weights))]
            names += numbered
            labels += numbered
    return BitNames(names, labels, mark)


def linear_model_in_bits(
    columns: ModelVariables,
    objective: QuadraticObjective,
    constraints: LinearConstraints,
    constraint_names: Sequence[str],
    sense: Sense,
    where: str,
) -> Problem | None:
    """Spell a model with linear constraints in bits. Return None if its bounds leave each variable one value."""
    integers = spell_variables(columns, integer_bounds(columns, constraints), where)
    if not any(integer.weights for integer in integers):
        return None

    if all(_is_binary(integer) for integer in integers):
        problem = Problem.from_arrays(
            objective.products + sparse.diags_array(objective.linear),
            constraints.matrix,
            constraints.relations,
            constraints.bounds,
            sense=sense,
            offset=objective.offset,
            name=where,
            variables=columns.names,
            constraints=constraint_names,
        )
        return replace(problem, labels=tuple(columns.labels) if columns.labels else None)

    # Put v = low + spelling·x into the objective and the constraints.
    low = np.array([integer.low for integer in integers], float)
    spelling = spelling_of(integers)
    offset, linear, products = objective
    gradient_at_low = linear + (products + products.T) @ low
    bits = name_bits(integers)
    problem = Problem.from_arrays(
        spelling.T @ products @ spelling + sparse.diags_array(spelling.T @ gradient_at_low),
        constraints.matrix @ spelling,
        constraints.relations,
        difference_without_dust(constraints.bounds, constraints.matrix @ low),
        sense=sense,
        offset=offset + low @ (linear + products @ low),
        name=where,
        variables=bits.names,
        constraints=constraint_names,
    )
    stated = as_model(objective, constraints, low, spelling)
    labels = tuple(bits.labels) if columns.labels else None
    return transformed(problem, Restated(stated), labels=labels, wholes=tuple(integers))


def as_model(
    objective: QuadraticObjective, constraints: LinearConstraints, low: np.ndarray, spelling: sparse.csr_array
) -> ExactModel:
    """Return the model that judges this objective and these constraints, where v = low + spelling·bits."""
    return ExactModel(
        offset=float(objective.offset),
        linear=objective.linear,
        products=objective.products,
        matrix=constraints.matrix,
        relations=np.array(constraints.relations, dtype=str),
        bounds=constraints.bounds,
        low=low,
        spelling=spelling,
    )


def difference_without_dust(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return first − second, with exactly 0 where fractions cancel and leave only their rounding errors."""
    with np.errstate(invalid="ignore"):  # infinite numbers are refused later, with a better message
        difference = first - second
        is_dust = (abs(difference) < 8 * EPSILON * abs(first)) & (difference % 1 != 0)
        return np.where(is_dust, 0.0, difference)


def _is_binary(integer: Integer) -> bool:
    return integer.low == 0 and integer.weights == BINARY_WEIGHTS


def _is_spin(integer: Integer) -> bool:
    return integer.low == -1 and integer.weights == SPIN_WEIGHTS


def _without_huge_bounds(box: Box) -> Box:
    """Return the box with infinity in place of each bound that is too large to be of use."""
    return Box(
        low=np.where(box.low < -_LARGEST_BOUND, -np.inf, box.low),
        high=np.where(box.high > _LARGEST_BOUND, np.inf, box.high),
    )


def _check_bounds(columns: ModelVariables, box: Box, where: str) -> None:
    def names_of(flags: np.ndarray) -> str:
        return first_few([columns.names[variable] for variable in np.flatnonzero(flags).tolist()])

    if box.is_empty():
        without_value = names_of(box.low > box.high)
        raise InputError(f"{where}: infeasible: no value meets the bounds and constraints on {without_value}")
    for side, is_unbounded in [("upper", box.high > _LARGEST_BOUND), ("lower", box.low < -_LARGEST_BOUND)]:
        if is_unbounded.any():
            raise InputError(
                f"{where}: these variables have no {side} bound within ±{_LARGEST_BOUND:,}, and the constraints "
                f"imply none: {names_of(is_unbounded)}. Give each the tightest bounds that you can, since each "
                "doubling of its range takes a bit."
            )


# From bits back to variables


def own_variables(problem: Problem, labelled: bool) -> tuple[Hashable, ...]:
    """Return the keys of a solution: the labels of the model's own variables, or their names as text."""
    omission = latest_transform(problem, Omission)
    omitted = [variable.name for variable in omission.variables] if omission else []
    return tuple(dict.fromkeys([*_held_variables(problem, labelled), *omitted]))


def own_values(problem: Problem, x: Any) -> np.ndarray:
    """Return the integers that the bits spell, as [read, variable]. A continuous variable has its count of steps."""
    x = np.atleast_2d(x)
    if problem.integers is None:
        return x.astype(np.int64)
    spelling = spelling_of(problem.integers)
    low = [integer.low for integer in problem.integers]
    own_bits = x[:, : spelling.shape[1]]
    return ((spelling @ own_bits.T).T + low).astype(np.int64)


def decode_solutions(problem: Problem, x: Any, labelled: bool) -> list[dict[Any, Any]]:
    """Return each row of bits as a mapping from the keys that `own_variables` gives to the variables' values."""
    variables = _held_variables(problem, labelled)
    original = original_of(problem)
    omission = latest_transform(problem, Omission)
    decoded = []
    for values in own_values(problem, x).tolist():
        if original:
            original.restore_continuous(values)
        solution = dict(zip(variables, values, strict=True))
        if omission:
            omission.restore(solution)
        decoded.append(solution)
    return decoded


def _held_variables(problem: Problem, labelled: bool) -> tuple[Hashable, ...]:
    """Return the labels or the names of the model's own variables, without the omitted ones."""
    if problem.integers is not None:
        return tuple(integer.label if labelled else integer.name for integer in problem.integers)
    if labelled and problem.labels:
        return problem.labels
    return problem.variables
