"""Decides which variable each column of samples stands for.

A *reading* is one answer to that, and is known by the name of its *order*. The table's columns say which readings are
possible. The samples' form, or the user's `order`, says which of those are plausible, and energies rule some out. If
the readings that remain give different results, the user has to choose.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, NoReturn, get_args

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.problem import own_bit_count
from alf_ray._qubo.io.energies import Match, match_energies
from alf_ray._qubo.io.names import LabelledQubo, file_order, namings
from alf_ray._qubo.io.table import Table
from alf_ray._text import first_few, warn

Order = Literal["labels", "file", "model", "reversed", "reversed-file", "reversed-model"]

ORDER_MEANINGS = {
    "labels": "each column is headed by its variable's label",
    "file": "variables are placed or numbered as in the QUBO's file",
    "model": "variables are placed or numbered as in the model, then slack bits",
    "reversed-file": "the file's first variable comes last, as Qiskit writes bit strings",
    "reversed-model": "the model's first variable comes last, as Qiskit writes bit strings",
}
_MOST_DIGITS = 9  # a heading with more is no variable's number

_ColumnByLabel = dict[Hashable, int]


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to match a table's columns to variables, and its result."""

    order: str
    columns: _ColumnByLabel
    bits: np.ndarray  # [row, bit of the model's own variables]


class _Expectation(NamedTuple):
    """Which orders the user may mean."""

    orders: list[str]  # the likeliest first
    default: str | None = None  # an order that is used, with a warning, even if others give different results


def choose_reading(qubo: LabelledQubo, table: Table, order: Order | None) -> Reading:
    """Return the reading that the user means. Raise InputError if none fits, or if only the user can tell."""
    if order not in (None, *get_args(Order)):
        raise InputError(f"order should be one of {', '.join(get_args(Order))}, not {order!r}")
    possible = _possible_readings(qubo, table, order)
    expected = _expected_orders(qubo, table, order)
    plausible = [possible[name] for name in expected.orders if name in possible]
    if not plausible:
        raise InputError(
            f"{table.where}: {_as_option(table, str(order))} does not fit these columns. Leave it out, or give "
            f"{_as_options(table, list(possible.values()))}"
        )

    implausible = [reading for reading in possible.values() if reading not in plausible]
    remaining = _best_by_energy(qubo, table, plausible, implausible)
    if len(_with_distinct_results(remaining)) > 1:
        doubt = f"{table.where}: the columns can be read in more than one order, with different results."
        if remaining[0].order != expected.default:
            raise InputError(f"{doubt} Give {_as_options(table, remaining)}")
        warn(f"{doubt} The first of these was used. To choose, give {_as_options(table, remaining)}.")
    return remaining[0]


def _required_labels(qubo: LabelledQubo) -> Sequence[Hashable]:
    """Return the labels that samples must have: all but those of helper bits and slack bits."""
    return qubo.labels[: own_bit_count(qubo.problem)]


# Which readings are possible


def _possible_readings(qubo: LabelledQubo, table: Table, order: Order | None) -> dict[str, Reading]:
    if table.headings is None:
        columns_by_order = _match_without_headings(qubo, table, order)
    else:
        columns_by_order = _match_headings(qubo, table, table.headings)
    readings = {}
    for name, columns in columns_by_order.items():
        bits = table.bits([columns[label] for label in _required_labels(qubo)])
        readings[name] = Reading(name, columns, bits)
    return readings


def _match_without_headings(qubo: LabelledQubo, table: Table, order: Order | None) -> dict[str, _ColumnByLabel]:
    """Number the columns from the left, and return each order's columns."""
    width = table.values.shape[1]
    allowed_widths = [len(qubo.labels)]
    # In the model's order the helper bits and the slack bits come last, and so can be left out.
    if order in ("model", "reversed-model") or not table.is_from_file:
        allowed_widths += [len(_required_labels(qubo)), len(qubo.problem.variables)]
    if width not in allowed_widths:
        raise InputError(
            f"{table.where}: {width:,} values in a read, but this QUBO has {len(qubo.labels):,} variables. "
            "They may be samples of another model, or of another setting's slack bits."
        )
    return _match_numbers(qubo, {column: column for column in range(width)}, variable_count=width)


def _match_headings(qubo: LabelledQubo, table: Table, headings: Sequence[Hashable]) -> dict[str, _ColumnByLabel]:
    """Take headings both as labels and as variables' numbers. Return the orders that explain the most columns."""
    for heading, count in Counter(headings).items():
        if count > 1:
            raise InputError(f"{table.where}: the variable {heading} has two columns")

    by_label = _match_labels(qubo, headings)
    missing = [label for label in _required_labels(qubo) if label not in by_label]
    possible = {} if missing else {"labels": by_label}
    column_by_number = _numbered_columns(headings)
    if column_by_number and max(column_by_number) < len(qubo.labels):
        possible |= _match_numbers(qubo, column_by_number, variable_count=len(qubo.labels))

    # If only an unusual order fits, the samples are more likely to lack variables.
    usual_orders = ("labels", "file") if table.is_from_file else ("labels", "file", "model")
    if not any(name in possible for name in usual_orders):
        _refuse_columns(table, missing, unknown=_unexplained(headings, by_label))

    fullest = max(possible.values(), key=len)
    if unknown := _unexplained(headings, fullest):
        if table.is_from_file:
            _refuse_columns(table, missing=[], unknown=unknown)
        warn(f"the samples may be another model's: this QUBO has no variable {first_few(sorted(map(repr, unknown)))}.")
    return {name: columns for name, columns in possible.items() if len(columns) == len(fullest)}


def _match_labels(qubo: LabelledQubo, headings: Sequence[Hashable]) -> _ColumnByLabel:
    """Take headings as labels, or as one kind of names: whichever explains the most columns."""
    labels = {*qubo.labels, *qubo.bqm.variables}
    attempts = [{heading: column for column, heading in enumerate(headings) if heading in labels}]
    texts = [str(heading) for heading in headings]
    for label_by_text in namings(qubo):
        attempts.append({label_by_text[text]: column for column, text in enumerate(texts) if text in label_by_text})
    return max(attempts, key=len)


def _numbered_columns(headings: Sequence[Hashable]) -> dict[int, int]:
    """Return the columns whose heading is a number, by that number."""
    texts = [str(heading) for heading in headings]
    return {int(text): column for column, text in enumerate(texts) if text.isdecimal() and len(text) <= _MOST_DIGITS}


def _match_numbers(
    qubo: LabelledQubo, column_by_number: dict[int, int], variable_count: int
) -> dict[str, _ColumnByLabel]:
    """Return each order's columns, if the first `variable_count` variables are numbered from 0 in that order.

    An order that leaves a required variable without a column is left out.
    """
    labels_by_order = {}
    if variable_count == len(qubo.labels):  # a file's order may mix the slack bits in with the others
        labels_by_order["file"] = file_order(qubo)
    labels_by_order["model"] = list(qubo.labels[:variable_count])
    labels_by_order |= {f"reversed-{name}": labels[::-1] for name, labels in labels_by_order.items()}

    columns_by_order = {}
    for name, labels in labels_by_order.items():
        columns = {labels[number]: column for number, column in column_by_number.items()}
        if all(label in columns for label in _required_labels(qubo)):
            columns_by_order[name] = columns
    return columns_by_order


def _unexplained(headings: Sequence[Hashable], columns: _ColumnByLabel) -> list[Hashable]:
    """Return the headings of the columns that no variable has."""
    used = set(columns.values())
    return [heading for column, heading in enumerate(headings) if column not in used]


def _refuse_columns(table: Table, missing: list[Hashable], unknown: list[Hashable]) -> NoReturn:
    """Raise InputError for samples that lack these variables, or have these unknown columns."""
    if not table.is_from_file:
        raise InputError(f"the samples have no variable {missing[0]!r}")
    causes = []
    if missing:
        causes.append(f"they lack {first_few(sorted(map(str, missing)))}")
    if unknown:
        causes.append(f"the QUBO has no {first_few(sorted(map(str, unknown)))}")
    raise InputError(f"{table.where}: these are not samples of this QUBO: {'; and '.join(causes)}")


# Which readings are plausible


def _expected_orders(qubo: LabelledQubo, table: Table, order: Order | None) -> _Expectation:
    """Return which orders may be meant. docs/machines.md has the same rules as a table."""
    forward = ["file", "model"] if table.is_from_file else ["model", "file"]
    backward = [f"reversed-{name}" for name in forward]

    if order == "reversed" and table.is_from_file:
        return _Expectation(["reversed-file"])
    if order == "reversed":
        return _Expectation(backward, default="reversed-model")
    if order:
        return _Expectation([order])

    if table.headings is None:
        if table.form == "values":
            return _Expectation(forward, default=forward[0])
        if table.form == "digits":
            return _Expectation(forward + backward, default=forward[0])
        return _Expectation(forward + backward)

    headings = set(table.headings)
    are_labels = headings.issuperset(_required_labels(qubo)) and headings.issubset(qubo.labels)
    if are_labels and table.headings_keep_type:
        return _Expectation(["labels"])
    if table.is_from_file:
        return _Expectation(["labels", "file"])
    return _Expectation(["labels", "file", "model"], default="labels" if are_labels else None)


# Which readings the energies leave


def _best_by_energy(
    qubo: LabelledQubo, table: Table, plausible: list[Reading], implausible: list[Reading]
) -> list[Reading]:
    """Return the plausible readings that match the energies best, and those that energies cannot judge."""
    matches = _energy_matches(qubo, table, plausible)
    if not matches:
        return plausible
    best = max(matches.values())

    if best is Match.NONE:
        if not np.any(table.energies):  # `SampleSet.from_samples` is given zeros where there are no energies
            return plausible
        _refuse_if_another_order_matches(qubo, table, plausible, implausible)
        warn(
            f"{table.where}: the energies are not this QUBO's, with or without its constant, so they cannot confirm "
            "the order of the columns. The QUBO may have been scaled or rounded, or made with other options."
        )
    elif best is Match.SCALED:
        warn(f"{table.where}: the energies are this QUBO's only up to a factor and a constant. Was it scaled?")
    return [reading for reading in plausible if reading not in matches or matches[reading] == best]


def _refuse_if_another_order_matches(
    qubo: LabelledQubo, table: Table, plausible: list[Reading], implausible: list[Reading]
) -> None:
    """Raise InputError if the energies match an implausible reading, whose result is not a plausible one's."""
    matches = _energy_matches(qubo, table, implausible)
    rivals = [reading for reading, match in matches.items() if match is not Match.NONE]
    if rivals and not _has_result_of_any(rivals[0], plausible):
        raise InputError(
            f"{table.where}: the energies do not match the order {plausible[0].order}, but they match another. "
            f"Give {_as_options(table, rivals)}, or leave the energies out"
        )


def _energy_matches(qubo: LabelledQubo, table: Table, readings: list[Reading]) -> dict[Reading, Match]:
    """Return how well the energies match each reading that they can judge."""
    matches = {}
    for reading in readings:
        match = match_energies(qubo.bqm, table, reading.columns)
        if match is not None:
            matches[reading] = match
    return matches


def _has_result_of_any(reading: Reading, others: list[Reading]) -> bool:
    return any(np.array_equal(reading.bits, other.bits) for other in others)


def _with_distinct_results(readings: list[Reading]) -> list[Reading]:
    """Return the first reading for each result."""
    distinct: list[Reading] = []
    for reading in readings:
        if not _has_result_of_any(reading, distinct):
            distinct.append(reading)
    return distinct


# Messages


def _as_options(table: Table, readings: list[Reading]) -> str:
    """Return the options among which the user can choose, with plain `reversed` wherever that says enough."""
    orders = [reading.order for reading in _with_distinct_results(readings)]
    if table.is_from_file:
        meant_by_reversed = "reversed-file"
    elif "reversed-file" not in orders:
        meant_by_reversed = "reversed-model"
    else:
        meant_by_reversed = None

    options = []
    for name in orders:
        option = _as_option(table, "reversed" if name == meant_by_reversed else name)
        options.append(f"{option} ({ORDER_MEANINGS[name]})")
    return " or ".join(options)


def _as_option(table: Table, order: str) -> str:
    """Return an order as the user would give it. Files come from the command line, and other samples from Python."""
    return f"--order {order}" if table.is_from_file else f'order="{order}"'
