"""Which variable each column of samples stands for.

A reading is one answer to that. The samples' form, or the user's `order`, says which readings are plausible, and
energies rule some out. If those that remain give different results, the user has to choose.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.problem import own_bit_count
from alf_ray._qubo.io.energies import Match, match
from alf_ray._qubo.io.names import LabelledQubo, in_order, namings
from alf_ray._qubo.io.table import Table
from alf_ray._text import some, warn

Order = Literal["labels", "file", "model", "reversed", "reversed-file", "reversed-model"]

MEANINGS = {
    "labels": "each column is headed by its variable's label",
    "file": "variables are placed or numbered as in the QUBO's file",
    "model": "variables are placed or numbered as in the model, then slack bits",
    "reversed-file": "the file's first variable comes last, as Qiskit writes bit strings",
    "reversed-model": "the model's first variable comes last, as Qiskit writes bit strings",
}

Columns = dict[Hashable, int]  # by the variable's label


@dataclass(frozen=True, eq=False)
class Reading:
    order: str
    columns: Columns
    bits: np.ndarray  # [row, the problem's bit]


def choose_reading(qubo: LabelledQubo, table: Table, order: Order | None) -> Reading:
    if order not in (None, *get_args(Order)):
        raise InputError(f"order should be one of {', '.join(get_args(Order))}, not {order!r}")
    possible = _unheaded(qubo, table, order) if table.labels is None else _headed(qubo, table, table.labels)
    readings = [
        Reading(name, columns, table.bits([columns[label] for label in _wanted(qubo)]))
        for name, columns in possible.items()
    ]
    orders, default = _plausible(qubo, table, order)
    if not (plausible := [reading for name in orders for reading in readings if reading.order == name]):
        raise InputError(
            f"{table.where}: {_option(table, str(order))} does not fit these columns. Leave it out, or give "
            f"{_options(table, readings)}"
        )
    remaining = _by_energy(qubo, table, plausible, [reading for reading in readings if reading not in plausible])
    if len(_distinct(remaining)) > 1:
        doubt = f"{table.where}: the columns can be read in more than one order, with different results."
        if remaining[0].order != default:
            raise InputError(f"{doubt} Give {_options(table, remaining)}")
        warn(f"{doubt} The first of these was used. To choose, give {_options(table, remaining)}.")
    return remaining[0]


def _plausible(qubo: LabelledQubo, table: Table, order: Order | None) -> tuple[list[str], str | None]:
    """The orders that may be meant; and the first of them, if it is a default that holds in spite of a doubt."""
    forward = ["file", "model"] if table.in_file else ["model", "file"]
    backward = [f"reversed-{name}" for name in forward]
    if order == "reversed":
        return backward[:1] if table.in_file else backward, backward[0]
    if order:
        return [order], None
    if table.labels is None:
        orders = forward if table.form == "values" else forward + backward
        return orders, None if table.form == "bit strings" else forward[0]
    own = set(table.labels).issuperset(_wanted(qubo)) and set(table.labels).issubset(qubo.labels)
    if own and table.typed:
        return ["labels"], None
    if table.in_file:
        return ["labels", "file"], None
    return ["labels", "file", "model"], "labels" if own else None


def _by_energy(qubo: LabelledQubo, table: Table, plausible: list[Reading], others: list[Reading]) -> list[Reading]:
    """The plausible readings that match the energies best. All of them, if energies do not tell."""
    matches = _matches(qubo, table, plausible)
    best = max(matches.values(), default=None)
    # Zeros are also what `SampleSet.from_samples` is given where there are no energies.
    if best is None or (best is Match.NONE and not np.any(table.energies)):
        return plausible
    if best is Match.NONE:
        rivals = [reading for reading, found in _matches(qubo, table, others).items() if found]
        if rivals and len(_distinct([rivals[0], *plausible])) > len(_distinct(plausible)):
            raise InputError(
                f"{table.where}: the energies do not match the order {plausible[0].order}, but they match another. "
                f"Give {_options(table, rivals)}, or leave the energies out"
            )
        warn(
            f"{table.where}: the energies are not this QUBO's, with or without its constant, so they cannot confirm "
            "the order of the columns. The QUBO may have been scaled or rounded, or made with other options."
        )
    elif best is Match.SCALED:
        warn(f"{table.where}: the energies are this QUBO's only up to a factor and a constant. Was it scaled?")
    return [reading for reading in plausible if matches.get(reading, best) == best]


def _matches(qubo: LabelledQubo, table: Table, readings: list[Reading]) -> dict[Reading, Match]:
    return {one: found for one in readings if (found := match(qubo.bqm, table, one.columns)) is not None}


def _wanted(qubo: LabelledQubo) -> Sequence[Hashable]:
    """All but the helper bits and the slack bits."""
    return qubo.labels[: own_bit_count(qubo.problem)]


def _by_place(qubo: LabelledQubo, places: dict[int, int], size: int) -> dict[str, Columns]:
    """`places` has the column of each place among `size` variables. Without slack bits there is no file's order."""
    orders = {"file": in_order(qubo)} if size == len(qubo.labels) else {}
    orders["model"] = list(qubo.labels[:size])
    orders |= {f"reversed-{name}": labels[::-1] for name, labels in orders.items()}
    found = {name: {labels[place]: column for place, column in places.items()} for name, labels in orders.items()}
    return {name: columns for name, columns in found.items() if all(label in columns for label in _wanted(qubo))}


def _unheaded(qubo: LabelledQubo, table: Table, order: Order | None) -> dict[str, Columns]:
    width, size = table.values.shape[1], len(qubo.labels)
    by_model = order in ("model", "reversed-model") or not table.in_file
    if width != size and not (by_model and width in (len(_wanted(qubo)), len(qubo.problem.variables))):
        raise InputError(
            f"{table.where}: {width:,} values in a read, but this QUBO has {size:,} variables. "
            "They may be samples of another model, or of another setting's slack bits."
        )
    return _by_place(qubo, {place: place for place in range(width)}, width)


def _headed(qubo: LabelledQubo, table: Table, labels: Sequence[Hashable]) -> dict[str, Columns]:
    """Headings as labels, and as the variables' numbers; whichever leaves fewer columns unexplained."""
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"{table.where}: the variable {twice[0]} has two columns")
    own, size = {*qubo.labels, *qubo.bqm.variables}, len(qubo.labels)
    tries = [{label: n for n, label in enumerate(labels) if label in own}]
    tries += [{names[str(one)]: n for n, one in enumerate(labels) if str(one) in names} for names in namings(qubo)]
    named = max(tries, key=len)
    numbers = {int(text): n for n, text in enumerate(map(str, labels)) if text.isdecimal() and len(text) < 10}
    missing = [label for label in _wanted(qubo) if label not in named]
    possible = {} if missing else {"labels": named}
    if max(numbers, default=size) < size:
        possible |= _by_place(qubo, numbers, size)
    if not possible.keys() & ({"labels", "file"} if table.in_file else {"labels", "file", "model"}):
        possible = {}
    most = max(possible.values(), key=len, default=named)
    used = set(most.values())
    strangers = [label for n, label in enumerate(labels) if n not in used]
    if table.in_file and (strangers or not possible):
        faults = [("they lack", [] if possible else missing), ("the QUBO has no", strangers)]
        causes = "; and ".join(f"{what} {some(sorted(map(str, found)))}" for what, found in faults if found)
        raise InputError(f"{table.where}: these are not samples of this QUBO: {causes}")
    if not possible:
        raise InputError(f"the samples have no variable {missing[0]!r}")
    if strangers:
        warn(f"the samples may be another model's: this QUBO has no variable {some(sorted(map(repr, strangers)))}.")
    return {name: columns for name, columns in possible.items() if len(columns) == len(most)}


def _distinct(readings: list[Reading]) -> list[Reading]:
    """The first for each result."""
    return [
        reading
        for n, reading in enumerate(readings)
        if not any(np.array_equal(reading.bits, earlier.bits) for earlier in readings[:n])
    ]


def _options(table: Table, readings: list[Reading]) -> str:
    """With plain `reversed` wherever that says enough."""
    orders = [reading.order for reading in _distinct(readings)]
    short = "reversed-file" if table.in_file else None if "reversed-file" in orders else "reversed-model"
    return " or ".join(f"{_option(table, 'reversed' if name == short else name)} ({MEANINGS[name]})" for name in orders)


def _option(table: Table, order: str) -> str:
    return f"--order {order}" if table.in_file else f'order="{order}"'
