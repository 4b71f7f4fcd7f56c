"""dimod's constrained quadratic models, as objects or saved files."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._problems.problem import Problem, check_size
from alf_ray._text import some

MAGIC = b"DIMODCQM"


def read(data: bytes, path: Path) -> Problem:
    import dimod

    try:
        model = dimod.ConstrainedQuadraticModel.from_file(data)
        # dimod loads constraints in an order that changes from process to process. The archive has the true one.
        entries = (re.fullmatch(r"constraints/(.*)/rhs", name) for name in ZipFile(io.BytesIO(data)).namelist())
        order = [dimod.variables.deserialize_variable(json.loads(entry[1])) for entry in entries if entry]
    except Exception as error:  # dimod lets zipfile's, json's and NumPy's errors through
        raise InputError(f"{path}: not a readable dimod CQM file: {error}") from None
    return convert(model, order, path.stem, str(path))


def convert(model: Any, order: list, name: str, where: str) -> Problem:
    import dimod

    index = {variable: i for i, variable in enumerate(model.variables)}
    n, m = len(index), len(model.constraints)
    check_size(where, n, m)
    if n == 0:
        raise InputError(f"{where}: the model has no variables")
    for vartype, what in [(dimod.REAL, "continuous"), (dimod.INTEGER, "integer"), (dimod.SPIN, "spins")]:
        if wrong := [str(v) for v in index if model.vartype(v) is vartype]:
            raise InputError(f"{where}: all variables must be binary, but these are {what}: {some(wrong)}")

    terms = [(index[v], index[v], bias) for v, bias in model.objective.iter_linear()]
    terms += [(index[u], index[v], bias) for u, v, bias in model.objective.iter_quadratic()]
    constraints = {label: model.constraints[label] for label in order}
    entries = []
    for k, (label, constraint) in enumerate(constraints.items()):
        if any(bias for _, _, bias in constraint.lhs.iter_quadratic()):
            raise InputError(f"{where}: constraint {label} is quadratic; it must be linear")
        if constraint.lhs.is_soft():
            raise InputError(f"{where}: constraint {label} is soft; remove its weight, or move it to the objective")
        entries += [(k, index[v], bias) for v, bias in constraint.lhs.iter_linear()]
    problem = Problem.from_arrays(
        _matrix(terms, n, n),
        _matrix(entries, m, n),
        [constraint.sense.value for constraint in constraints.values()],
        [constraint.rhs - constraint.lhs.offset for constraint in constraints.values()],
        offset=model.objective.offset,
        name=name,
        variables=[str(variable) for variable in index],
        constraints=[str(label) for label in constraints],
    )
    return replace(problem, labels=tuple(index))


def _matrix(entries: list[tuple[int, int, float]], height: int, width: int) -> sparse.csr_array:
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    return sparse.csr_array((values, (rows, columns)), shape=(height, width), dtype=float)
