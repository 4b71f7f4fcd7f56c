"""A QUBO as a file, with its schedule and its variables' names."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from alf_ray._errors import InputError
from alf_ray._qubo.io.names import in_order, lp_names, texts_of
from alf_ray._qubo.io.qubo import Qubo, labelled_qubo
from alf_ray._text import number

_DUST = 1e-12  # of the largest coefficient: what rounding leaves where terms cancel


def text_of(qubo: Qubo, path: Path) -> str:
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: the QUBO's file should end in .json (dimod), .qubo (qbsolv) or .lp")
    return "\n".join(write(qubo)) + "\n"


def _json(qubo: Qubo) -> Iterator[str]:
    yield json.dumps(qubo.bqm.to_serializable() | {"info": {"schedule": qubo.schedule, "source": qubo.source}})


def _terms(qubo: Qubo) -> tuple[list[float], list[tuple[int, int, float]], float]:
    linear, (first, second, values), offset = qubo.bqm.to_numpy_vectors(in_order(labelled_qubo(qubo)))[:3]
    ends = np.minimum(first, second).tolist(), np.maximum(first, second).tolist()
    return linear.tolist(), sorted(pair for pair in zip(*ends, values.tolist(), strict=True) if pair[2]), float(offset)


def _comments(qubo: Qubo, names: Sequence[object]) -> Iterator[str]:
    """As JSON, in which no name can end the line."""
    yield f"schedule {json.dumps(qubo.schedule)}"
    texts = texts_of(labelled_qubo(qubo))
    yield from (
        f"variable {name} {json.dumps(texts[label])}"
        for name, label in zip(names, in_order(labelled_qubo(qubo)), strict=True)
    )


def _qbsolv(qubo: Qubo) -> Iterator[str]:
    linear, pairs, offset = _terms(qubo)
    yield f"c offset {offset!r}"  # the format has no constant
    yield from (f"c {line}" for line in _comments(qubo, range(len(linear))))
    yield f"p qubo 0 {len(linear)} {len(linear)} {len(pairs)}"
    for i, j, value in [*((i, i, value) for i, value in enumerate(linear)), *pairs]:
        yield f"{i} {j} {np.format_float_positional(value, trim='-')}"  # dimod's reader takes no exponents


def _lp(qubo: Qubo) -> Iterator[str]:
    (linear, pairs, offset), names = _terms(qubo), lp_names(labelled_qubo(qubo))
    yield from (f"\\ {line}" for line in _comments(qubo, names))
    yield from ("Minimize", " obj:")
    yield from (f" {_signed(value)} {name}" for name, value in zip(names, linear, strict=True))
    if pairs:
        yield " + ["
        yield from (f" {_signed(2 * value)} {names[i]} * {names[j]}" for i, j, value in pairs)
        yield " ] / 2"
    yield from (f" {_signed(offset)}", "Subject To", "Binary", *(f" {name}" for name in names), "End")


def _signed(value: float) -> str:
    return f"{'-' if value < 0 else '+'} {abs(value)!r}"


_WRITERS: dict[str, Callable[[Qubo], Iterator[str]]] = {".json": _json, ".qubo": _qbsolv, ".lp": _lp}


def ranges(qubo: Qubo) -> list[str]:
    """For a person: hardware holds only a few bits of each coefficient."""
    lines = []
    for form, model in [
        ("Coefficients", qubo.bqm),
        ("As an Ising model", qubo.bqm.spin.copy()),
    ]:
        linear, (_, _, pairs) = model.to_numpy_vectors()[:2]
        sizes = abs(np.concatenate([linear, pairs]))
        if len(sizes := sizes[sizes > _DUST * sizes.max()]):
            bits = math.ceil(math.log2(sizes.max() / sizes.min() + 1))
            lines.append(f"{form}: {number(sizes.min())} to {number(sizes.max())} in size, a range of {bits} bits.")
    return lines
