"""A few numbers that tell one family of models from another, whatever their names and units."""

from collections.abc import Mapping, Sequence

import numpy as np

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import encode
from alf_ray._strategies.fit.scales import members_of
from alf_ray._text import number

_FACTOR = 4  # by which a model may lie outside the fitted ones' range. A permutation twice as long has 4× the variables


def per_variable(kind: object) -> str:
    return f"'{kind}' constraints per variable"


def features(problem: Problem) -> dict[str, float]:
    n, lengths = len(problem.variables), np.diff(problem.matrix.indptr)
    found = {"variables": n, "products per variable": problem.quadratic.nnz / n}
    for kind, flags in members_of(encode(problem, "drop")).items():
        found |= {per_variable(kind): flags.sum() / n, f"terms per '{kind}' constraint": lengths[flags].mean()}
    return {name: float(f"{value:.4g}") for name, value in found.items()}


def differences(own: Mapping[str, float], fitted: Sequence[Mapping[str, float]]) -> list[str]:
    found = []
    for name in dict.fromkeys(name for one in fitted for name in one):
        value, seen = own.get(name, 0.0), [one.get(name, 0.0) for one in fitted]
        if not min(seen) / _FACTOR <= value <= max(seen) * _FACTOR and (value or not name.startswith("terms")):
            span = "–".join(dict.fromkeys(number(end, 3) for end in (min(seen), max(seen))))
            found.append(f"{number(value, 3)} {name}, against {span}")
    return found
