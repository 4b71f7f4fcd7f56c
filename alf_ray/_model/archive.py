"""A Problem as an .npz archive without pickles, for the store and for workers.

Of its transforms, the archive keeps those that judge a solution and spell it out. It keeps no earlier `Problem`.
"""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, cast

import numpy as np
from scipy import sparse

from alf_ray._model.exact_model import Model
from alf_ray._model.labels import restored, written
from alf_ray._model.omitted import Omission, Omitted
from alf_ray._model.original import Original
from alf_ray._model.problem import (
    CSR,
    Integer,
    Problem,
    arrays_of,
    latest_transform,
    original_of,
    stated_model,
    transformed,
)
from alf_ray._model.transforms import Restated, Transform


def to_bytes(problem: Problem) -> bytes:
    keys = ("name", "sense", "offset", "relations", "variables", "constraints", "stated_optimum")
    header = {key: getattr(problem, key) for key in keys}
    header |= {key: written(getattr(problem, key)) for key in ("labels", "wholes")}
    omission = latest_transform(problem, Omission)
    if omission and omission.variables:
        header["_omitted"] = omission.variables
    text = json.dumps(header)
    arrays: dict[str, Any] = {"json": np.frombuffer(text.encode(), np.uint8)}
    arrays |= arrays_of(problem, ("linear", "bounds", "quadratic", "matrix"))
    if stated := stated_model(problem):
        arrays |= arrays_of(stated, prefix="stated_")
    if original := original_of(problem):
        arrays |= arrays_of(original, prefix="original_") | {"original_relations": original.model.relations}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def from_bytes(data: bytes) -> Problem:
    with np.load(io.BytesIO(data), allow_pickle=False) as saved:
        keys = json.loads(saved["json"].tobytes())
        keys |= {key: tuple(keys[key]) for key in ("relations", "variables", "constraints")}
        keys["labels"] = restored(keys.get("labels"))
        keys["wholes"] = keys.get("wholes") and tuple(Integer._make(cast(tuple, restored(w))) for w in keys["wholes"])
        transforms: list[Transform] = []
        if omitted := keys.pop("_omitted", None):
            transforms.append(Omission(tuple(Omitted._make(cast(tuple, restored(one))) for one in omitted)))
        n = len(keys["variables"])
        keys |= {key: _matrix(saved, key, n) for key in ("quadratic", "matrix")}
        if "stated_low" in saved:
            transforms.append(Restated(_model(saved, "stated_", keys["relations"], n)))
        if "original_low" in saved:
            model = _model(saved, "original_model_", saved["original_relations"], len(saved["original_model_low"]))
            spelling = _matrix(saved, "original_spelling", len(saved["original_spelling_data"]))
            others = {one.name: saved[key] for one in fields(Original) if (key := f"original_{one.name}") in saved}
            transforms.append(Original(model=model, spelling=spelling, **others))
        problem = Problem(linear=saved["linear"], bounds=saved["bounds"], **keys)
        return transformed(problem, *transforms)


def _matrix(saved: Mapping[str, Any], key: str, width: int) -> sparse.csr_array:
    parts = tuple(saved[f"{key}_{part}"] for part in CSR)
    return sparse.csr_array(parts, shape=(len(parts[2]) - 1, width))


def _model(saved: Mapping[str, Any], prefix: str, relations: Sequence[str], bits: int) -> Model:
    own = {key: saved[prefix + key] for key in ("linear", "bounds", "low")}
    own |= {key: _matrix(saved, prefix + key, len(own["low"])) for key in ("products", "matrix")}
    own["spelling"] = _matrix(saved, f"{prefix}spelling", bits)
    return Model(offset=float(saved[f"{prefix}offset"]), relations=np.array(relations, dtype=str), **own)
