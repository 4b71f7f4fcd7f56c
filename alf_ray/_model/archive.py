"""Saves a `Problem` as an .npz archive without pickles, for the store and for workers, and loads it again.

The archive has a JSON header for names and single numbers, and the arrays of stored_arrays.py. Of the problem's
transforms, it keeps those that judge a solution and spell it out. It keeps no earlier `Problem`.
"""

import io
import json
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from alf_ray._model.labels import label_from_json, label_to_json
from alf_ray._model.omitted import Omission, OmittedVariable
from alf_ray._model.problem import (
    Integer,
    Problem,
    coefficient_arrays,
    latest_transform,
    original_of,
    stated_model,
    transformed,
)
from alf_ray._model.stored_arrays import Arrays, load_matrix, load_model, load_original, model_arrays, original_arrays
from alf_ray._model.transforms import Restated, Transform


def to_bytes(problem: Problem) -> bytes:
    """Return the problem's archive."""
    header = json.dumps(_header(problem))
    arrays: Arrays = {"json": np.frombuffer(header.encode(), np.uint8)}
    arrays |= coefficient_arrays(problem)
    if stated := stated_model(problem):
        arrays |= model_arrays("stated", stated)
    if original := original_of(problem):
        arrays |= original_arrays(original)
        arrays["original_relations"] = original.model.relations
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def from_bytes(data: bytes) -> Problem:
    """Return the problem that an archive holds. Archives of earlier releases lack some of the header's keys."""
    with np.load(io.BytesIO(data), allow_pickle=False) as saved:
        header = json.loads(saved["json"].tobytes())
        bit_count = len(header["variables"])
        problem = Problem(
            name=header["name"],
            sense=header["sense"],
            offset=header["offset"],
            linear=saved["linear"],
            quadratic=load_matrix(saved, "quadratic", width=bit_count),
            matrix=load_matrix(saved, "matrix", width=bit_count),
            relations=tuple(header["relations"]),
            bounds=saved["bounds"],
            variables=tuple(header["variables"]),
            constraints=tuple(header["constraints"]),
            stated_optimum=header.get("stated_optimum"),
            labels=cast(tuple | None, label_from_json(header.get("labels"))),
            wholes=_load_integers(header),
        )
        return transformed(problem, *_load_transforms(header, saved))


def _header(problem: Problem) -> dict[str, Any]:
    """Return all that is no array. Each `Integer` and each `OmittedVariable` becomes a list of its fields."""
    header = {
        "name": problem.name,
        "sense": problem.sense,
        "offset": problem.offset,
        "relations": problem.relations,
        "variables": problem.variables,
        "constraints": problem.constraints,
        "stated_optimum": problem.stated_optimum,
        "labels": label_to_json(problem.labels),
        "wholes": label_to_json(problem.integers),
    }
    omission = latest_transform(problem, Omission)
    if omission and omission.variables:
        header["_omitted"] = omission.variables
    return header


def _load_integers(header: Mapping[str, Any]) -> tuple[Integer, ...] | None:
    if not header.get("wholes"):
        return None
    return tuple(Integer._make(cast(tuple, label_from_json(fields))) for fields in header["wholes"])


def _load_transforms(header: Mapping[str, Any], saved: Mapping[str, Any]) -> list[Transform]:
    transforms: list[Transform] = []
    if header.get("_omitted"):
        omitted = tuple(OmittedVariable._make(cast(tuple, label_from_json(fields))) for fields in header["_omitted"])
        transforms.append(Omission(omitted))
    if "stated_low" in saved:
        stated = load_model(saved, "stated", header["relations"], bit_count=len(header["variables"]))
        transforms.append(Restated(stated))
    if "original_low" in saved:
        transforms.append(load_original(saved, saved["original_relations"]))
    return transforms
