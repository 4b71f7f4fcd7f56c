"""Reads OMMX instances, which JijModeling makes: objects, artifact files, or the bytes of `Instance.to_bytes`."""

from pathlib import Path
from typing import Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.readers.syntax import library_message
from alf_ray._model.reductions.integers import ModelVariables
from alf_ray._model.reductions.polynomials import Polynomial
from alf_ray._model.reductions.statement import Constraint, Statement, with_repeats_numbered
from alf_ray._text import first_few

# An artifact is a tar archive, which has these bytes at this place.
_TAR_MAGIC = b"ustar"
_TAR_MAGIC_OFFSET = 257


def is_instance(source: Any) -> bool:
    """Say whether the object is an OMMX instance, without importing OMMX."""
    return type(source).__module__.startswith("ommx") and hasattr(source, "decision_variables")


def is_ommx_file(data: bytes, path: Path) -> bool:
    """Say whether a file is named `.ommx` or is an artifact. Nothing in an instance's bare bytes marks them."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    return ".ommx" in suffixes or (_is_tar_archive(data) and b"org.ommx" in data)


def load(data: bytes, path: Path) -> Any:
    """Return the OMMX instance that a file holds."""
    try:
        from ommx.artifact import Artifact
        from ommx.v1 import Instance
    except ImportError as error:
        raise InputError(
            f"{path}: reading OMMX needs the extra `ommx`: pip install 'alf-ray[ommx]' ({error})"
        ) from None
    try:
        if _is_tar_archive(data):
            return Artifact.load_archive(path).instance
        return Instance.from_bytes(data)
    except Exception as error:  # the errors of OMMX's Rust core share no base class
        raise InputError(f"{path}: not a readable OMMX instance: {library_message(error)}") from None


def convert(instance: Any, where: str) -> Statement:
    """Convert an instance. `where` is what messages call it."""
    _refuse_unsupported(instance, where)
    variables = instance.used_decision_variables
    columns = _columns(variables, where)
    column_by_id = {variable.id: column for column, variable in enumerate(variables)}
    objective = _terms(instance.objective, column_by_id)

    constraints = []
    for constraint in instance.constraints:
        name = _name(constraint, default_prefix="c")
        relation = "=" if constraint.equality == constraint.EQUAL_TO_ZERO else "<="
        constraints.append(Constraint(name, _terms(constraint.function, column_by_id), relation))
    return Statement(columns, objective, constraints, sense="max" if instance.sense == instance.MAXIMIZE else "min")


def _is_tar_archive(data: bytes) -> bool:
    return data.startswith(_TAR_MAGIC, _TAR_MAGIC_OFFSET)


def _refuse_unsupported(instance: Any, where: str) -> None:
    if not hasattr(instance, "used_decision_variables"):  # as with a ParametricInstance
        raise InputError(f"{where}: it has parameters. Give them values with `with_parameters`")
    for kind in ("indicator", "one_hot", "sos1"):  # later versions may hold these apart from the other constraints
        if getattr(instance, f"{kind}_constraints", None):
            raise InputError(f"{where}: convert its {kind} constraints to ordinary ones first")


def _columns(variables: list[Any], where: str) -> ModelVariables:
    """Return the variables' names, bounds and types. A label is the variable's id, as `Instance.evaluate` takes it."""
    names = with_repeats_numbered([_name(variable, default_prefix="x") for variable in variables])
    unsupported_names = []
    for name, variable in zip(names, variables, strict=True):
        if variable.kind not in (variable.BINARY, variable.INTEGER, variable.CONTINUOUS):
            unsupported_names.append(name)
    if unsupported_names:
        raise InputError(
            f"{where}: semi-continuous and semi-integer variables are not supported: {first_few(unsupported_names)}"
        )

    lower = np.array([variable.bound.lower for variable in variables])
    upper = np.array([variable.bound.upper for variable in variables])
    is_binary = [variable.kind == variable.BINARY for variable in variables]  # its bounds may be wider than 0 and 1
    return ModelVariables(
        names=names,
        low=np.where(is_binary, lower.clip(min=0), lower),
        high=np.where(is_binary, upper.clip(max=1), upper),
        labels=[variable.id for variable in variables],
        continuous=[variable.kind == variable.CONTINUOUS for variable in variables],
    )


def _terms(function: Any, column_by_id: dict[int, int]) -> Polynomial:
    """Return the function's terms in a fixed order, which OMMX's own is not."""
    terms: Polynomial = {}
    for variable_ids, coefficient in sorted(function.terms.items()):
        monomial = tuple(column_by_id[variable_id] for variable_id in variable_ids)
        terms[monomial] = coefficient
    return terms


def _name(item: Any, default_prefix: str) -> str:
    """Return the name of a variable or a constraint, such as `ship[2,5]`. One without a name is called by its id."""
    if not item.name:
        return f"{default_prefix}{item.id}"
    if not item.subscripts:
        return item.name
    subscripts = ",".join(str(subscript) for subscript in item.subscripts)
    return f"{item.name}[{subscripts}]"
