"""A QUBO as a file, with its schedule and its variables' names; and samples of that file, decoded."""

import json
import math
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._exchange.qubo import Qubo, check_width, decoded
from alf_ray._exchange.samples import Table, from_file
from alf_ray._text import number, some

if TYPE_CHECKING:
    import pandas as pd

_LP_NAME = re.compile(r"(?![eE][\d_eE]?(\d|$))[A-Za-z][A-Za-z0-9_]{0,60}")  # e5 would be read as an exponent
_LP_WORDS = re.compile(
    r"(min|max)(imi[sz]e|imum)?|s(t|ubject|uch|os|emis?)|bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?|end|free|inf.*|nan.*|obj",
    re.I,
)
_DUST = 1e-12  # of the largest coefficient: what rounding leaves where terms cancel


def in_order(qubo: Qubo) -> list[Hashable]:
    """The order of every file's variables: that of dimod's JSON, in which dwave-samplers also visits them."""
    labels: list[Any] = list(qubo._labels)
    try:
        return sorted(labels)
    except TypeError:
        return labels


def text_of(qubo: Qubo, path: Path) -> str:
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: the QUBO's file should end in .json (dimod), .qubo (qbsolv) or .lp")
    return "\n".join(write(qubo)) + "\n"


def _json(qubo: Qubo) -> Iterator[str]:
    yield json.dumps(qubo.bqm.to_serializable() | {"info": {"schedule": qubo.schedule, "source": qubo.source}})


def _terms(qubo: Qubo) -> tuple[list[float], list[tuple[int, int, float]], float]:
    linear, (first, second, values), offset = qubo.bqm.to_numpy_vectors(in_order(qubo))[:3]
    ends = np.minimum(first, second).tolist(), np.maximum(first, second).tolist()
    return linear.tolist(), sorted(pair for pair in zip(*ends, values.tolist(), strict=True) if pair[2]), float(offset)


def _comments(qubo: Qubo, names: Sequence[object]) -> Iterator[str]:
    """As JSON, in which no name can end the line."""
    yield f"schedule {json.dumps(qubo.schedule)}"
    texts = _texts(qubo)
    yield from (
        f"variable {name} {json.dumps(texts[label])}" for name, label in zip(names, in_order(qubo), strict=True)
    )


def _qbsolv(qubo: Qubo) -> Iterator[str]:
    linear, pairs, offset = _terms(qubo)
    yield f"c offset {offset!r}"  # the format has no constant
    yield from (f"c {line}" for line in _comments(qubo, range(len(linear))))
    yield f"p qubo 0 {len(linear)} {len(linear)} {len(pairs)}"
    for i, j, value in [*((i, i, value) for i, value in enumerate(linear)), *pairs]:
        yield f"{i} {j} {np.format_float_positional(value, trim='-')}"  # dimod's reader takes no exponents


def _lp(qubo: Qubo) -> Iterator[str]:
    (linear, pairs, offset), names = _terms(qubo), _lp_names(qubo)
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


def _texts(qubo: Qubo) -> dict[Hashable, str]:
    """Each variable's name, by its label."""
    names = qubo._encoding.problem.variables
    return dict(zip(qubo._labels, [*names, *map(str, qubo._labels[len(names) :])], strict=True))


def _lp_names(qubo: Qubo) -> list[str]:
    """The variable's own where every reader takes it, else v and its place."""
    texts, prefix = _texts(qubo), "v"
    names = [texts[label] for label in in_order(qubo)]
    while any(re.fullmatch(rf"{prefix}\d+", name) for name in names):
        prefix += "v"
    plain = (_LP_NAME.fullmatch(name) and not _LP_WORDS.fullmatch(name) for name in names)
    return [name if keeps else f"{prefix}{place}" for place, (name, keeps) in enumerate(zip(names, plain, strict=True))]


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


def decode_file(qubo: Qubo, path: Path) -> "pd.DataFrame":
    """Columns may be named as in any of the QUBO's files. The index has each read's place among the samples."""
    order, texts = in_order(qubo), _texts(qubo)
    namings: list[Sequence[object]] = [order, [texts[label] for label in order], _lp_names(qubo), range(len(order))]
    table = from_file(path, [str(name) for naming in namings for name in naming])
    places = {label: place for place, label in enumerate(order)}
    wanted = [places[label] for label in qubo._labels[: len(qubo._encoding.problem.variables)]]
    if table.labels is None:
        check_width(table, {len(order)})
        return decoded(qubo, table.bits(wanted))
    return decoded(qubo, table.bits(_columns(table, [list(map(str, naming)) for naming in namings], wanted)))


def _columns(table: Table, namings: list[list[str]], wanted: list[int]) -> list[int]:
    places = {str(label): place for place, label in enumerate(table.labels or ())}
    if len(places) < len(table.labels or ()):
        twice = next(str(label) for place, label in enumerate(table.labels or ()) if places[str(label)] != place)
        raise InputError(f"{table.where}: the variable {twice} has two columns")
    names = max(namings, key=lambda naming: len(places.keys() & set(naming)))
    missing, strangers = [names[i] for i in wanted if names[i] not in places], sorted(places.keys() - set(names))
    if missing or strangers:
        faults = [
            f"{what} {some(found)}" for what, found in [("they lack", missing), ("the QUBO has no", strangers)] if found
        ]
        raise InputError(f"{table.where}: these are not samples of this QUBO: {'; and '.join(faults)}")
    return [places[names[i]] for i in wanted]
