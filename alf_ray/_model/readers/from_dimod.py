"""dimod's models as objects, and constrained quadratic models as saved files."""

import io
import json
import re
import sys
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.problem import check_size
from alf_ray._model.reductions.integers import Columns
from alf_ray._model.reductions.polynomials import Polynomial
from alf_ray._model.reductions.statement import Constraint, Statement, distinct

MAGIC = b"DIMODCQM"
_KINDS = {
    "ConstrainedQuadraticModel": "CQM",
    "BinaryQuadraticModel": "BQM",
    "QuadraticModel": "QM",
    "DiscreteQuadraticModel": "DQM",
    "BinaryPolynomial": "polynomial",
}


def kind_of(source: Any) -> str | None:
    """What messages call it, if it is one of dimod's."""
    kinds = _KINDS.items() if "dimod" in sys.modules else ()
    return next((word for name, word in kinds if isinstance(source, getattr(sys.modules["dimod"], name))), None)


def read(data: bytes, path: Path) -> Statement:
    import dimod

    try:
        model = dimod.ConstrainedQuadraticModel.from_file(data)
        # dimod loads constraints in an order that changes from process to process. The archive has the true one.
        entries = (re.fullmatch(r"constraints/(.*)/rhs", name) for name in ZipFile(io.BytesIO(data)).namelist())
        order = [dimod.variables.deserialize_variable(json.loads(entry[1])) for entry in entries if entry]
    except Exception as error:  # dimod lets zipfile's, json's and NumPy's errors through
        raise InputError(f"{path}: not a readable dimod CQM file: {error}") from None
    return _of_cqm(model, order, str(path))


def convert(model: Any, where: str) -> Statement:
    import dimod

    if isinstance(model, dimod.BinaryPolynomial):
        return _of_polynomial(model)
    if isinstance(model, dimod.DiscreteQuadraticModel):
        model = dimod.ConstrainedQuadraticModel.from_discrete_quadratic_model(model)
    elif not isinstance(model, dimod.ConstrainedQuadraticModel):
        model = dimod.ConstrainedQuadraticModel.from_quadratic_model(model)
    return _of_cqm(model, list(model.constraints), where)


def _of_cqm(model: Any, order: list, where: str) -> Statement:
    index = {variable: i for i, variable in enumerate(model.variables)}
    check_size(where, len(index), len(order))

    def terms(expression: Any, less: float = 0.0) -> Polynomial:
        found: Polynomial = {(index[v],): bias for v, bias in expression.iter_linear()}
        found |= {(index[u], index[v]): bias for u, v, bias in expression.iter_quadratic()}
        return found | {(): expression.offset - less}

    constraints = []
    for label in order:
        one = model.constraints[label]
        soft = {"weight": one.lhs.weight(), "squared": one.lhs.penalty() == "quadratic"} if one.lhs.is_soft() else {}
        constraints.append(Constraint(str(label), terms(one.lhs, one.rhs), one.sense.value.replace("==", "="), **soft))
    low, high = np.array([(model.lower_bound(v), model.upper_bound(v)) for v in index], float).reshape(-1, 2).T
    spin, real = ([model.vartype(v).name == kind for v in index] for kind in ("SPIN", "REAL"))
    columns = Columns(distinct(list(map(str, index))), low, high, list(index), spin, real)
    return Statement(columns, terms(model.objective), constraints)


def _of_polynomial(model: Any) -> Statement:
    """Its terms are sets, whose order changes from process to process."""
    try:
        labels = sorted(model.variables)
    except TypeError:
        labels = sorted(model.variables, key=repr)
    index, spin = {label: i for i, label in enumerate(labels)}, model.vartype.name == "SPIN"
    terms = sorted((tuple(sorted(index[v] for v in monomial)), float(bias)) for monomial, bias in model.items())
    low, high = np.full(len(labels), -1.0 * spin), np.ones(len(labels))
    return Statement(Columns(distinct(list(map(str, labels))), low, high, labels, spin), dict(terms), [])
