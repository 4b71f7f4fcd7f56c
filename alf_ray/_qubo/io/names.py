"""Gives the order of a QUBO's variables in its files, and all that a variable may be called.

A variable's *label* is its key in the dimod model, and may be a number or a tuple. Its *name* is text.
"""

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from alf_ray._model.problem import Problem

if TYPE_CHECKING:
    import dimod

_LP_NAME = re.compile(r"(?![eE][\d_eE]?(\d|$))[A-Za-z][A-Za-z0-9_]{0,60}")  # e5 would be read as an exponent
_LP_KEYWORD = re.compile(
    r"(min|max)(imi[sz]e|imum)?|s(t|ubject|uch|os|emis?)|bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?"
    r"|end|free|inf.*|nan.*|obj",
    re.I,
)


class LabelledQubo(NamedTuple):
    """What it takes to name a QUBO's variables, and to recognise them in samples."""

    bqm: "dimod.BinaryQuadraticModel"
    problem: Problem
    labels: Sequence[Hashable]  # of the problem's bits and then the slack bits. The user may have changed `bqm`


def file_order(qubo: LabelledQubo) -> list[Hashable]:
    """Return the labels in the order of every QUBO file: sorted, if they can be compared.

    That is the order of dimod's JSON, in which dwave-samplers also visits them.
    """
    labels: list[Any] = list(qubo.labels)
    try:
        return sorted(labels)
    except TypeError:
        return labels


def names_by_label(qubo: LabelledQubo) -> dict[Hashable, str]:
    """Return each variable's name."""
    bit_names = qubo.problem.variables
    slack_names = [str(label) for label in qubo.labels[len(bit_names) :]]
    return dict(zip(qubo.labels, [*bit_names, *slack_names], strict=True))


def lp_names(qubo: LabelledQubo) -> list[str]:
    """Return the names in an LP file, in the file's order. One that some readers would refuse is v and its number."""
    name_of = names_by_label(qubo)
    names = [name_of[label] for label in file_order(qubo)]
    prefix = "v"
    while any(re.fullmatch(rf"{prefix}\d+", name) for name in names):
        prefix += "v"
    return [name if _is_safe_in_lp(name) else f"{prefix}{number}" for number, name in enumerate(names)]


def namings(qubo: LabelledQubo) -> list[dict[str, Hashable]]:
    """Return three ways to find a label from text: by the label's own text, by the name, and by the name in LP."""
    labels = file_order(qubo)
    name_of = names_by_label(qubo)
    return [
        {str(label): label for label in [*labels, *qubo.bqm.variables]},
        {name_of[label]: label for label in labels},
        dict(zip(lp_names(qubo), labels, strict=True)),
    ]


def variable_headings(qubo: LabelledQubo) -> set[Hashable]:
    """Return all that may head a variable's column in samples: its label, any of its names, or its number."""
    headings = {*qubo.labels, *qubo.bqm.variables}
    headings.update(qubo.problem.labels or ())
    for naming in namings(qubo):
        headings.update(naming)
    headings.update(str(number) for number in range(len(qubo.labels)))
    return headings


def _is_safe_in_lp(name: str) -> bool:
    return bool(_LP_NAME.fullmatch(name)) and not _LP_KEYWORD.fullmatch(name)
