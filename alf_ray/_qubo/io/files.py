"""Writes a QUBO as a file of dimod, qbsolv or LP, with its schedule and its variables' names."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from alf_ray._errors import InputError
from alf_ray._qubo.io.names import file_order, lp_names, names_by_label
from alf_ray._qubo.io.qubo import Qubo, labelled_qubo
from alf_ray._text import number

_DUST = 1e-12  # a coefficient below this share of the largest is what rounding has left of terms that cancel


class _Terms(NamedTuple):
    """A QUBO's coefficients, with its variables numbered in the order of the file."""

    linear: list[float]
    couplings: list[tuple[int, int, float]]  # two variables, the lower first, and a coefficient that is not 0; sorted
    offset: float


def qubo_file_text(qubo: Qubo, path: Path) -> str:
    """Return the QUBO's file, in the format that the path's suffix names."""
    write_lines = _WRITER_BY_SUFFIX.get(path.suffix.lower())
    if write_lines is None:
        raise InputError(f"{path}: the QUBO's file should end in .json (dimod), .qubo (qbsolv) or .lp")
    return "\n".join(write_lines(qubo)) + "\n"


def describe_coefficient_ranges(qubo: Qubo) -> list[str]:
    """Return lines that tell a user the range of the coefficients, since hardware holds only a few bits of each."""
    lines = []
    for title, bqm in [("Coefficients", qubo.bqm), ("As an Ising model", qubo.bqm.spin.copy())]:
        vectors = bqm.to_numpy_vectors()
        sizes = abs(np.concatenate([vectors.linear_biases, vectors.quadratic.biases]))
        sizes = sizes[sizes > _DUST * sizes.max()]
        if len(sizes):
            bits = math.ceil(math.log2(sizes.max() / sizes.min() + 1))
            lines.append(f"{title}: {number(sizes.min())} to {number(sizes.max())} in size, a range of {bits} bits.")
    return lines


def _json_lines(qubo: Qubo) -> Iterator[str]:
    document = qubo.bqm.to_serializable()
    document["info"] = {"schedule": qubo.schedule, "source": qubo.source}
    yield json.dumps(document)


def _qbsolv_lines(qubo: Qubo) -> Iterator[str]:
    terms = _terms_of(qubo)
    size = len(terms.linear)
    yield f"c offset {terms.offset!r}"  # the format has no constant
    for comment in _comments(qubo, names_in_file=range(size)):
        yield f"c {comment}"
    yield f"p qubo 0 {size} {size} {len(terms.couplings)}"
    for i, coefficient in enumerate(terms.linear):
        yield f"{i} {i} {_without_exponent(coefficient)}"
    for i, j, coefficient in terms.couplings:
        yield f"{i} {j} {_without_exponent(coefficient)}"


def _lp_lines(qubo: Qubo) -> Iterator[str]:
    terms = _terms_of(qubo)
    names = lp_names(labelled_qubo(qubo))
    for comment in _comments(qubo, names):
        yield f"\\ {comment}"
    yield "Minimize"
    yield " obj:"
    for name, coefficient in zip(names, terms.linear, strict=True):
        yield f" {_with_sign(coefficient)} {name}"
    if terms.couplings:
        yield " + ["
        for i, j, coefficient in terms.couplings:
            yield f" {_with_sign(2 * coefficient)} {names[i]} * {names[j]}"
        yield " ] / 2"
    yield f" {_with_sign(terms.offset)}"
    yield "Subject To"
    yield "Binary"
    for name in names:
        yield f" {name}"
    yield "End"


_WRITER_BY_SUFFIX: dict[str, Callable[[Qubo], Iterator[str]]] = {
    ".json": _json_lines,
    ".qubo": _qbsolv_lines,
    ".lp": _lp_lines,
}


def _terms_of(qubo: Qubo) -> _Terms:
    vectors = qubo.bqm.to_numpy_vectors(file_order(labelled_qubo(qubo)))
    rows, columns, coefficients = vectors.quadratic
    lower = np.minimum(rows, columns).tolist()
    higher = np.maximum(rows, columns).tolist()
    couplings = zip(lower, higher, coefficients.tolist(), strict=True)
    return _Terms(
        linear=vectors.linear_biases.tolist(),
        couplings=sorted((i, j, coefficient) for i, j, coefficient in couplings if coefficient),
        offset=float(vectors.offset),
    )


def _comments(qubo: Qubo, names_in_file: Sequence[object]) -> Iterator[str]:
    """Yield the schedule, and each variable's real name. They are written as JSON, so no name can end its line."""
    yield f"schedule {json.dumps(qubo.schedule)}"
    labelled = labelled_qubo(qubo)
    real_names = names_by_label(labelled)
    for name_in_file, label in zip(names_in_file, file_order(labelled), strict=True):
        yield f"variable {name_in_file} {json.dumps(real_names[label])}"


def _without_exponent(value: float) -> str:
    """Return the number in plain digits, since dimod's reader of qbsolv files takes no exponents."""
    return np.format_float_positional(value, trim="-")


def _with_sign(value: float) -> str:
    sign = "-" if value < 0 else "+"
    return f"{sign} {abs(value)!r}"
