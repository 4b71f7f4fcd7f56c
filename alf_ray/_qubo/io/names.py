"""The order of a QUBO's variables in its files, and the names that they go by."""

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from alf_ray._model.problem import Problem

if TYPE_CHECKING:
    import dimod

_LP_NAME = re.compile(r"(?![eE][\d_eE]?(\d|$))[A-Za-z][A-Za-z0-9_]{0,60}")  # e5 would be read as an exponent
_LP_WORDS = re.compile(
    r"(min|max)(imi[sz]e|imum)?|s(t|ubject|uch|os|emis?)|bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?|end|free|inf.*|nan.*|obj",
    re.I,
)


class LabelledQubo(NamedTuple):
    """What it takes to name a QUBO's variables, and to recognise them in samples."""

    bqm: "dimod.BinaryQuadraticModel"
    problem: Problem
    labels: Sequence[Hashable]  # of the problem's bits and then the slack bits. The user may have changed `bqm`


def in_order(qubo: LabelledQubo) -> list[Hashable]:
    """The order of every file's variables: that of dimod's JSON, in which dwave-samplers also visits them."""
    labels: list[Any] = list(qubo.labels)
    try:
        return sorted(labels)
    except TypeError:
        return labels


def texts_of(qubo: LabelledQubo) -> dict[Hashable, str]:
    """Each variable's name, by its label."""
    names = qubo.problem.variables
    return dict(zip(qubo.labels, [*names, *map(str, qubo.labels[len(names) :])], strict=True))


def lp_names(qubo: LabelledQubo) -> list[str]:
    """The variable's own where every reader takes it, else v and its place."""
    texts, prefix = texts_of(qubo), "v"
    names = [texts[label] for label in in_order(qubo)]
    while any(re.fullmatch(rf"{prefix}\d+", name) for name in names):
        prefix += "v"
    plain = (_LP_NAME.fullmatch(name) and not _LP_WORDS.fullmatch(name) for name in names)
    return [name if keeps else f"{prefix}{place}" for place, (name, keeps) in enumerate(zip(names, plain, strict=True))]


def namings(qubo: LabelledQubo) -> list[dict[str, Hashable]]:
    """The labels by their text, by the variables' names, and by their names in an LP file."""
    order, texts = in_order(qubo), texts_of(qubo)
    return [
        {str(label): label for label in [*order, *qubo.bqm.variables]},
        {texts[label]: label for label in order},
        dict(zip(lp_names(qubo), order, strict=True)),
    ]


def headings(qubo: LabelledQubo) -> set[Hashable]:
    """All that may head a variable's column: its label, a name, or its number."""
    texts = (name for naming in namings(qubo) for name in naming)
    own = qubo.problem.labels or ()
    return {*qubo.labels, *qubo.bqm.variables, *own, *texts, *map(str, range(len(qubo.labels)))}
