"""Integers and spins, spelled in bits: value = low + Σ weight·bit."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.decimals import EPSILON
from alf_ray._model.exact_model import Model
from alf_ray._model.omitted import Omission
from alf_ray._model.problem import Integer, Problem, latest_transform, original_of, transformed
from alf_ray._model.reductions.bounds import implied_bounds
from alf_ray._model.transforms import Restated
from alf_ray._text import some

# Past so many values the constraints are asked for tighter bounds, since modelling tools write huge ones for none.
_LOOSE = 1024
_LARGEST = 2**31  # in size. Beyond it, products of bits lose their small terms to rounding


@dataclass(frozen=True)
class Columns:
    """A model's own variables. A binary one lies between 0 and 1, and a spin between −1 and 1."""

    names: Sequence[str]
    low: np.ndarray
    high: np.ndarray
    labels: Sequence[Hashable] | None = None  # if they are not the names
    spin: Any = False  # flags
    continuous: Any = False  # likewise
    origin: np.ndarray | None = None  # the lower bounds as they were stated, if `low` has been tightened


def weights(span: int) -> tuple[int, ...]:
    """1, 2, 4, … and a last one that makes up the rest, so that the bits spell 0 to `span` and nothing else."""
    powers = [2**d for d in range(span.bit_length() - 1)]
    return (*powers, span - sum(powers)) if span else ()


def spelled(columns: Columns, box: np.ndarray, where: str) -> list[Integer]:
    """Spell each variable in bits, between the bounds in `box`, which is [low or high, variable]."""
    _check_bounds(columns, box, where)
    labels, spins = columns.labels or columns.names, np.broadcast_to(columns.spin, len(columns.names))
    return [
        Integer(name, label, int(least), (2,) if spin else weights(int(most - least)))
        for name, label, spin, least, most in zip(columns.names, labels, spins, *box, strict=True)
    ]


def bit_names(columns: Columns, integers: Sequence[Integer]) -> tuple[list[tuple[str, Hashable]], str]:
    """Each bit's name and label; and a mark that is in none of the model's names."""
    mark, bits = "#", list[tuple[str, Hashable]]()
    while any(mark in name for name in columns.names):
        mark += "#"
    for integer in integers:
        if (integer.low, integer.weights) in [(0, (1,)), (-1, (2,))]:  # its one bit can stand for it
            bits.append((integer.name, integer.label))
        else:
            bits += [(f"{integer.name}{mark}{d}",) * 2 for d in range(len(integer.weights))]
    return bits, mark


def in_bits(
    columns: Columns, linear: np.ndarray, products: sparse.csr_array, where: str, **keys: Any
) -> Problem | None:
    """Spell a model with linear constraints in bits. Return None if its bounds leave each variable one value.

    The objective is linear·v + vᵀ products v. `keys` are those of `Problem.from_arrays`, but over v.
    """
    integers = spelled(columns, integer_bounds(columns, keys), where)
    if not any(integer.weights for integer in integers):
        return None
    if all(integer.low == 0 and integer.weights == (1,) for integer in integers):
        problem = Problem.from_arrays(
            products + sparse.diags_array(linear), variables=columns.names, name=where, **keys
        )
        return replace(problem, labels=tuple(columns.labels) if columns.labels else None)

    bits, low = bit_names(columns, integers)[0], np.array([integer.low for integer in integers], float)
    spelling, shift = spelling_of(integers), keys["matrix"] @ low
    relations = np.array([relation.replace("==", "=") for relation in keys["relations"]], dtype=str)
    rows = sparse.csr_array(keys["matrix"]), relations, np.asarray(keys["bounds"], float)
    stated = Model(float(keys["offset"]), linear, products, *rows, low, spelling)
    slopes = spelling.T @ (linear + (products + products.T) @ low)
    keys["offset"] += low @ (linear + products @ low)
    keys |= {"matrix": keys["matrix"] @ spelling, "bounds": minus(np.asarray(keys["bounds"], float), shift)}
    objective = spelling.T @ products @ spelling + sparse.diags_array(slopes)
    problem = Problem.from_arrays(objective, variables=[name for name, _ in bits], name=where, **keys)
    own_labels = tuple(label for _, label in bits) if columns.labels else None
    return transformed(problem, Restated(stated), labels=own_labels, wholes=tuple(integers))


def own_variables(problem: Problem, labelled: bool) -> tuple[Hashable, ...]:
    """Return the keys of a solution: the labels of the model's own variables, or their names as text."""
    omission = latest_transform(problem, Omission)
    omitted = [variable.name for variable in omission.variables] if omission else []
    return tuple(dict.fromkeys([*_held_variables(problem, labelled), *omitted]))


def _held_variables(problem: Problem, labelled: bool) -> tuple[Hashable, ...]:
    if problem.integers is None:
        return (labelled and problem.labels) or problem.variables
    return tuple(integer.label if labelled else integer.name for integer in problem.integers)


def own_values(problem: Problem, x: Any) -> np.ndarray:
    """[read, variable]: the model's own, as whole numbers. A continuous one is the count of its grid."""
    if problem.integers is None:
        return np.atleast_2d(x).astype(np.int64)
    spelling, low = spelling_of(problem.integers), [integer.low for integer in problem.integers]
    return ((spelling @ np.atleast_2d(x)[:, : spelling.shape[1]].T).T + low).astype(np.int64)


def solutions(problem: Problem, x: Any, labelled: bool) -> list[dict[Any, Any]]:
    """Each row of bits in the model's own variables."""
    keys, rows = _held_variables(problem, labelled), own_values(problem, x).tolist()
    if original := original_of(problem):
        for row in rows:
            original.restore_continuous(row)
    found = [dict(zip(keys, row, strict=True)) for row in rows]
    if omission := latest_transform(problem, Omission):
        for solution in found:
            omission.restore(solution)
    return found


def minus(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The difference, and exactly 0 where fractions leave only their rounding."""
    with np.errstate(invalid="ignore"):
        difference = first - second
        return np.where((abs(difference) < 8 * EPSILON * abs(first)) & (difference % 1 != 0), 0.0, difference)


def spelling_of(integers: Sequence[Integer]) -> sparse.csr_array:
    """[variable, bit]"""
    starts = np.cumsum([0, *(len(integer.weights) for integer in integers)])
    data = np.array([weight for integer in integers for weight in integer.weights], float)
    return sparse.csr_array((data, np.arange(len(data)), starts), shape=(len(integers), len(data)))


def integer_bounds(columns: Columns, rows: dict[str, Any]) -> np.ndarray:
    """Return [low or high, variable]. Missing and very wide bounds are tightened by the linear constraints.

    `rows` has their `matrix`, `relations` and `bounds`.
    """
    low, high = np.ceil(columns.low - 1e-9) + 0.0, np.floor(columns.high + 1e-9) + 0.0
    if (loose := high - low > _LOOSE).any():
        low, high = np.where(low < -_LARGEST, -np.inf, low), np.where(high > _LARGEST, np.inf, high)
        tighter = implied_bounds(rows["matrix"], rows["relations"], rows["bounds"], low, high)
        low, high = np.where(loose, tighter, [low, high])
        low, high = np.where(low < -_LARGEST, -np.inf, low), np.where(high > _LARGEST, np.inf, high)
    return np.array([low, high])


def _check_bounds(columns: Columns, box: np.ndarray, where: str) -> None:
    def culprits(flags: np.ndarray) -> str:
        return some([columns.names[i] for i in np.flatnonzero(flags).tolist()])

    low, high = box
    if (low > high).any():
        raise InputError(f"{where}: infeasible: no value meets the bounds and constraints on {culprits(low > high)}")
    for side, endless in [("upper", high > _LARGEST), ("lower", low < -_LARGEST)]:
        if endless.any():
            raise InputError(
                f"{where}: these variables have no {side} bound within ±{_LARGEST:,}, and the constraints "
                f"imply none: {culprits(endless)}. Give each the tightest bounds that you can, since each doubling "
                "of its range takes a bit."
            )
