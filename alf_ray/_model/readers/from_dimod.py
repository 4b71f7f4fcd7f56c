"""Reads dimod's model objects, and the files in which dimod saves a constrained quadratic model (CQM).

dimod calls a variable by a *label*, which may be any hashable object. Its name here is that label as text.
"""

import io
import json
import re
import sys
from collections.abc import Hashable
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.problem import check_size
from alf_ray._model.reductions.integers import ModelVariables
from alf_ray._model.reductions.polynomials import Polynomial
from alf_ray._model.reductions.statement import Constraint, Statement, with_repeats_numbered

MAGIC = b"DIMODCQM"  # the first bytes of a saved CQM
_KIND_BY_CLASS_NAME = {
    "ConstrainedQuadraticModel": "CQM",
    "BinaryQuadraticModel": "BQM",
    "QuadraticModel": "QM",
    "DiscreteQuadraticModel": "DQM",
    "BinaryPolynomial": "polynomial",
}
_RELATIONS = {"<=": "<=", ">=": ">=", "==": "="}


def kind_of(source: Any) -> str | None:
    """Return what messages call the object if it is one of dimod's models, and otherwise None."""
    dimod = sys.modules.get("dimod")
    if dimod is None:  # so no such model exists, and the slow import is spared
        return None
    for class_name, kind in _KIND_BY_CLASS_NAME.items():
        if isinstance(source, getattr(dimod, class_name)):
            return kind
    return None


def read(data: bytes, path: Path) -> Statement:
    """Read the content of a file that `ConstrainedQuadraticModel.to_file` wrote."""
    import dimod

    try:
        model = dimod.ConstrainedQuadraticModel.from_file(data)
        constraint_labels = _saved_constraint_labels(data)
    except Exception as error:  # dimod lets the errors of zipfile, json and NumPy through
        raise InputError(f"{path}: not a readable dimod CQM file: {error}") from None
    return _convert_cqm(model, constraint_labels, str(path))


def convert(model: Any, where: str) -> Statement:
    """Convert any model that `kind_of` knows. `where` is what messages call it."""
    import dimod

    if isinstance(model, dimod.BinaryPolynomial):
        return _convert_polynomial(model)
    if isinstance(model, dimod.DiscreteQuadraticModel):
        model = dimod.ConstrainedQuadraticModel.from_discrete_quadratic_model(model)
    elif not isinstance(model, dimod.ConstrainedQuadraticModel):
        model = dimod.ConstrainedQuadraticModel.from_quadratic_model(model)
    return _convert_cqm(model, list(model.constraints), where)


def _saved_constraint_labels(data: bytes) -> list[Hashable]:
    """Return the labels of a file's constraints in the order of its zip archive, which is that of the saved model.

    dimod itself loads them in an order that changes from process to process.
    """
    import dimod

    labels = []
    for member_name in ZipFile(io.BytesIO(data)).namelist():
        if match := re.fullmatch(r"constraints/(?P<label>.*)/rhs", member_name):
            labels.append(dimod.variables.deserialize_variable(json.loads(match["label"])))
    return labels


def _convert_cqm(model: Any, constraint_labels: list[Hashable], where: str) -> Statement:
    labels = list(model.variables)
    check_size(where, len(labels), len(constraint_labels))
    column_by_label = {label: column for column, label in enumerate(labels)}
    constraints = [_constraint(str(label), model.constraints[label], column_by_label) for label in constraint_labels]
    columns = ModelVariables(
        names=_names(labels),
        low=np.array([model.lower_bound(label) for label in labels], float),
        high=np.array([model.upper_bound(label) for label in labels], float),
        labels=labels,
        spin=[model.vartype(label).name == "SPIN" for label in labels],
        continuous=[model.vartype(label).name == "REAL" for label in labels],
    )
    return Statement(columns, _terms(model.objective, column_by_label), constraints)


def _constraint(name: str, comparison: Any, column_by_label: dict[Hashable, int]) -> Constraint:
    """Convert a hard or a soft constraint, with its right-hand side moved to the left."""
    left_side = comparison.lhs
    terms = _terms(left_side, column_by_label, right_side=comparison.rhs)
    relation = _RELATIONS[comparison.sense.value]
    if left_side.is_soft():
        return Constraint(name, terms, relation, weight=left_side.weight(), squared=left_side.penalty() == "quadratic")
    return Constraint(name, terms, relation)


def _terms(expression: Any, column_by_label: dict[Hashable, int], right_side: float = 0.0) -> Polynomial:
    """Return the expression minus `right_side`."""
    terms: Polynomial = {}
    for label, bias in expression.iter_linear():
        terms[(column_by_label[label],)] = bias
    for first, second, bias in expression.iter_quadratic():
        terms[column_by_label[first], column_by_label[second]] = bias
    terms[()] = expression.offset - right_side
    return terms


def _convert_polynomial(model: Any) -> Statement:
    """Convert a `BinaryPolynomial`. Its sets change their order from process to process, so they are sorted."""
    try:
        labels = sorted(model.variables)
    except TypeError:  # labels of different types cannot be compared
        labels = sorted(model.variables, key=repr)
    column_by_label = {label: column for column, label in enumerate(labels)}

    terms: Polynomial = {}
    for factors, bias in model.items():
        monomial = tuple(sorted(column_by_label[label] for label in factors))
        terms[monomial] = float(bias)

    is_spin = model.vartype.name == "SPIN"
    columns = ModelVariables(
        names=_names(labels),
        low=np.full(len(labels), -1.0 if is_spin else 0.0),
        high=np.ones(len(labels)),
        labels=labels,
        spin=is_spin,
    )
    return Statement(columns, objective=dict(sorted(terms.items())), constraints=[])


def _names(labels: list[Hashable]) -> list[str]:
    return with_repeats_numbered([str(label) for label in labels])
