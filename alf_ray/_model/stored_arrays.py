"""Turns the parts of a problem into named plain arrays, and back.

A problem's digest and its archive are both made of these arrays, and users' folders and recipes hold those. So the
arrays' names, order, types and columns must never change, whatever the fields are called in the code.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from alf_ray._model.exact_model import ExactModel
from alf_ray._model.original import GridVariable, NonzeroFlag, Original, SoftPenalty

Arrays = dict[str, Any]


def matrix_arrays(name: str, matrix: sparse.csr_array) -> Arrays:
    """Return the three arrays of a sparse matrix."""
    return {f"{name}_data": matrix.data, f"{name}_indices": matrix.indices, f"{name}_indptr": matrix.indptr}


def load_matrix(saved: Mapping[str, Any], name: str, width: int) -> sparse.csr_array:
    """Return the matrix that `matrix_arrays` took apart. Its width is not stored."""
    row_starts = saved[f"{name}_indptr"]
    parts = (saved[f"{name}_data"], saved[f"{name}_indices"], row_starts)
    return sparse.csr_array(parts, shape=(len(row_starts) - 1, width))


def model_arrays(name: str, model: ExactModel) -> Arrays:
    """Return the arrays of a model, without its relations."""
    return {
        f"{name}_offset": model.offset,
        f"{name}_linear": model.linear,
        **matrix_arrays(f"{name}_products", model.products),
        **matrix_arrays(f"{name}_matrix", model.matrix),
        f"{name}_bounds": model.bounds,
        f"{name}_low": model.low,
        **matrix_arrays(f"{name}_spelling", model.spelling),
    }


def load_model(saved: Mapping[str, Any], name: str, relations: Sequence[str], bit_count: int) -> ExactModel:
    """Return the model that `model_arrays` took apart."""
    low = saved[f"{name}_low"]
    return ExactModel(
        offset=float(saved[f"{name}_offset"]),
        linear=saved[f"{name}_linear"],
        products=load_matrix(saved, f"{name}_products", width=len(low)),
        matrix=load_matrix(saved, f"{name}_matrix", width=len(low)),
        relations=np.array(relations, dtype=str),
        bounds=saved[f"{name}_bounds"],
        low=low,
        spelling=load_matrix(saved, f"{name}_spelling", width=bit_count),
    )


def original_arrays(original: Original) -> Arrays:
    """Return the arrays of a reduced problem's original, without its relations."""
    flags = [(flag.variable, flag.zero) for flag in original.flags]
    penalties = [(penalty.weight, penalty.power) for penalty in original.penalties]
    grids = [(grid.variable, grid.origin, grid.step) for grid in original.grids]
    return {
        **model_arrays("original_model", original.model),
        "original_low": original.low,
        **matrix_arrays("original_spelling", original.spelling),
        "original_zeros": np.array(flags, float).reshape(-1, 2),
        "original_factors": original.monomial_factors,
        "original_starts": original.monomial_starts,
        "original_penalties": np.array(penalties, float).reshape(-1, 2),
        "original_grids": np.array(grids, float).reshape(-1, 3),
        "original_links": original.links,
    }


def load_original(saved: Mapping[str, Any], relations: Sequence[str]) -> Original:
    """Return the original that `original_arrays` took apart."""
    flags = [NonzeroFlag(int(variable), zero) for variable, zero in saved["original_zeros"].tolist()]
    penalties = [SoftPenalty(weight, power) for weight, power in saved["original_penalties"].tolist()]
    grids = [GridVariable(int(variable), origin, step) for variable, origin, step in saved["original_grids"].tolist()]
    return Original(
        # Its model has one notional bit for each variable, and its spelling has one entry for each bit.
        model=load_model(saved, "original_model", relations, bit_count=len(saved["original_model_low"])),
        low=saved["original_low"],
        spelling=load_matrix(saved, "original_spelling", width=len(saved["original_spelling_data"])),
        flags=tuple(flags),
        monomial_factors=saved["original_factors"],
        monomial_starts=saved["original_starts"],
        penalties=tuple(penalties),
        grids=tuple(grids),
        links=saved["original_links"],
    )
