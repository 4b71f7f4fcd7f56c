"""OMMX instances, which JijModeling makes: as objects, artifact files, or the bytes of `Instance.to_bytes`."""

from pathlib import Path
from typing import Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.reductions.integers import Columns
from alf_ray._model.reductions.polynomials import Polynomial
from alf_ray._model.reductions.statement import Constraint, Statement, distinct
from alf_ray._text import some


def is_instance(source: Any) -> bool:
    return type(source).__module__.startswith("ommx") and hasattr(source, "decision_variables")


def is_file(data: bytes, path: Path) -> bool:
    return ".ommx" in (suffix.lower() for suffix in path.suffixes) or (_is_archive(data) and b"org.ommx" in data)


def _is_archive(data: bytes) -> bool:
    return data[257:262] == b"ustar"


def load(data: bytes, path: Path) -> Any:
    try:
        from ommx.artifact import Artifact
        from ommx.v1 import Instance
    except ImportError as error:
        raise InputError(
            f"{path}: reading OMMX needs the extra `ommx`: pip install 'alf-ray[ommx]' ({error})"
        ) from None
    try:
        return Artifact.load_archive(path).instance if _is_archive(data) else Instance.from_bytes(data)
    except Exception as error:  # of its Rust core, in no one class
        raise InputError(f"{path}: not a readable OMMX instance: {' '.join(str(error).split())[:300]}") from None


def convert(instance: Any, where: str) -> Statement:
    """A variable's label is its id, as `Instance.evaluate` takes it."""
    if not hasattr(instance, "used_decision_variables"):
        raise InputError(f"{where}: it has parameters. Give them values with `with_parameters`")
    for kind in ("indicator", "one_hot", "sos1"):  # later versions may hold these apart from the other constraints
        if getattr(instance, f"{kind}_constraints", None):
            raise InputError(f"{where}: convert its {kind} constraints to ordinary ones first")
    variables = instance.used_decision_variables
    names, index = distinct([_name(one, "x") for one in variables]), {one.id: i for i, one in enumerate(variables)}
    if wrong := [
        name for name, v in zip(names, variables, strict=True) if v.kind not in (v.BINARY, v.INTEGER, v.CONTINUOUS)
    ]:
        raise InputError(f"{where}: semi-continuous and semi-integer variables are not supported: {some(wrong)}")

    def terms(function: Any) -> Polynomial:
        """In a fixed order, which OMMX's is not."""
        return {tuple(index[id] for id in ids): value for ids, value in sorted(function.terms.items())}

    low, high = np.array([(one.bound.lower, one.bound.upper) for one in variables]).reshape(-1, 2).T
    binary, continuous = (
        [one.kind == one.BINARY for one in variables],
        [one.kind == one.CONTINUOUS for one in variables],
    )
    low, high = np.where(binary, low.clip(0), low), np.where(binary, high.clip(max=1), high)
    return Statement(
        Columns(names, low, high, list(index), continuous=continuous),
        terms(instance.objective),
        [
            Constraint(_name(one, "c"), terms(one.function), "=" if one.equality == one.EQUAL_TO_ZERO else "<=")
            for one in instance.constraints
        ],
        "max" if instance.sense == instance.MAXIMIZE else "min",
    )


def _name(item: Any, otherwise: str) -> str:
    subscripts = f"[{','.join(map(str, item.subscripts))}]" if item.subscripts else ""
    return item.name + subscripts if item.name else f"{otherwise}{item.id}"
