"""A model's features: a few numbers that tell one family of models from another, whatever their names and units.

A recipe stores them under the names that a warning shows, so that it can tell when a model is unlike the fitted ones.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import encode
from alf_ray._strategies.fit.kinds import constraints_by_kind
from alf_ray._strategies.fit.tuning import TUNING
from alf_ray._text import number

Features = Mapping[str, float]
_TERMS_PER = "terms per"  # begins the name of the feature that tells the length of a kind's constraints


def count_feature_name(kind_name: str) -> str:
    """Return the name of the feature that counts the constraints of a kind."""
    return f"'{kind_name}' constraints per variable"


def features_of(problem: Problem) -> dict[str, float]:
    """Return the problem's features, to four significant digits."""
    variable_count = len(problem.variables)
    term_counts = np.diff(problem.matrix.indptr)
    features = {"variables": variable_count, "products per variable": problem.quadratic.nnz / variable_count}
    for kind, mask in constraints_by_kind(encode(problem, "drop")).items():
        features[count_feature_name(str(kind))] = mask.sum() / variable_count
        features[f"{_TERMS_PER} '{kind}' constraint"] = term_counts[mask].mean()
    return {name: float(f"{value:.4g}") for name, value in features.items()}


def describe_differences(features: Features, fitted: Sequence[Features]) -> list[str]:
    """Return a phrase for each feature that lies far outside the range of the fitted models. A missing one is 0."""
    phrases = []
    for name in dict.fromkeys(name for model in fitted for name in model):
        value = features.get(name, 0.0)
        if name.startswith(_TERMS_PER) and not value:
            continue  # the model has no such constraints, which their count already tells

        fitted_values = [model.get(name, 0.0) for model in fitted]
        least = min(fitted_values)
        largest = max(fitted_values)
        if not least / TUNING.unlike_factor <= value <= largest * TUNING.unlike_factor:
            phrases.append(f"{number(value, 3)} {name}, against {_range_text(least, largest)}")
    return phrases


def _range_text(least: float, largest: float) -> str:
    low = number(least, 3)
    high = number(largest, 3)
    return low if low == high else f"{low}–{high}"
