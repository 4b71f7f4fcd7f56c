"""LP and MPS files, parsed by HiGHS."""

import bisect
import itertools
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._problems.dialects import EXTRA_LINE, plain_lp, plain_mps, restore
from alf_ray._problems.problem import Problem, check_size
from alf_ray._problems.rows import one_sided, some
from alf_ray._text import decode


def read_lp(data: bytes, path: Path) -> Problem:
    return _read(plain_lp(decode(data, path), path), path, ".lp")


def read_mps(data: bytes, path: Path) -> Problem:
    text, maximise = plain_mps(decode(data, path), path)
    problem = _read(text, path, ".mps")
    return replace(problem, sense="max") if maximise else problem


def _attempt(text: str, suffix: str) -> tuple[Any, str | None]:
    """The model, and what HiGHS found wrong with it."""
    import highspy

    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder, "model" + suffix), Path(folder, "log")
        copy.write_text(text.replace(EXTRA_LINE, "\n") + "\n", encoding="utf-8")
        highs = highspy.Highs()
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError
        highs.setOptionValue("log_file", "")
        said = log.read_text(errors="replace").replace(str(copy), "the file")
    # A warning that an entry was ignored means that the model is not the one in the file.
    if fault := re.search(r"^(?:ERROR:(.*)|WARNING:(.*ignored.*))", said, re.M):
        return None, " ".join((fault[1] or fault[2]).split())
    return highs.getModel(), "HiGHS gives no cause" if failed else None


def _parse(text: str, path: Path, suffix: str) -> Any:
    model, cause = _attempt(text, suffix)
    if cause is None:
        return model
    # HiGHS names no line. It is the first one at which the file, cut off there, has this same fault.
    lines, closing = text.split("\n"), "End" if suffix == ".lp" else "ENDATA"
    line = bisect.bisect_left(
        range(len(lines) + 1),
        True,
        key=lambda count: _attempt("\n".join([*lines[:count], closing]), suffix)[1] == cause,
    )
    where = f"{path}, line {line}" if 0 < line <= len(lines) else path
    raise InputError(f"{where}: not a valid {suffix[1:].upper()} file: {restore(cause)}")


def _read(text: str, path: Path, suffix: str) -> Problem:
    import highspy

    model = _parse(text, path, suffix)
    lp, hessian = model.lp_, model.hessian_
    n, m = lp.num_col_, lp.num_row_
    if n == 0:
        raise InputError(f"{path}: the model has no variables")
    check_size(str(path), n, m)
    names = [restore(name) for name in lp.col_names_]
    kinds = list(lp.integrality_) or [highspy.HighsVarType.kContinuous] * n
    integer = np.array([kind == highspy.HighsVarType.kInteger for kind in kinds])
    low, high = np.ceil(lp.col_lower_), np.floor(lp.col_upper_)
    binary = integer & (low >= 0) & (high <= 1)
    # Modelling tools write a constant as a column that its bounds pin.
    constant = ~binary & (np.array(lp.col_lower_) == np.array(lp.col_upper_))
    for what, wrong in [("continuous", ~integer & ~constant), ("integer", integer & ~binary & ~constant)]:
        if wrong.any():
            culprits = some([names[i] for i in np.flatnonzero(wrong)])
            raise InputError(f"{path}: all variables must be binary, but these are {what}: {culprits}")

    lower = sparse.csc_array((n, n))  # the lower triangle of Q in ½ xᵀQx
    if hessian.dim_:
        lower = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), shape=(n, n))
    a = lp.a_matrix_
    matrix = sparse.csc_array((a.value_, a.index_, a.start_), shape=(m, n), dtype=float)
    values, kept = np.where(constant, lp.col_lower_, 0.0), np.flatnonzero(binary)
    cost, squares, pairs = np.array(lp.col_cost_), lower.diagonal() / 2, sparse.tril(lower, k=-1, format="csr")
    if not np.isfinite(cost).all():
        raise InputError(f"{path}: the objective coefficient of {names[np.isfinite(cost).argmin()]} is too large")
    offset = lp.offset_ + values @ (cost + squares * values + pairs @ values)
    objective = (pairs + sparse.diags_array(cost + squares + (pairs + pairs.T) @ values)).tocsr()[kept][:, kept]

    fixed = np.flatnonzero(binary & (low >= high))  # bounds that pin a binary variable become constraints
    given = [restore(name) for name in lp.row_names_] or [""] * m
    taken = set(given)
    unnamed = (label for k in itertools.count() if (label := f"c{k}") not in taken)
    labels = [next(unnamed) if not name or name.startswith("HiGHS_R") else name for name in given]
    rows = one_sided(
        sparse.vstack([matrix, sparse.eye_array(n, format="csr")[fixed]], format="csr")[:, kept],
        [*(lp.row_lower_ - matrix @ values), *low[fixed]],
        [*(lp.row_upper_ - matrix @ values), *high[fixed]],
        [*labels, *(f"{names[i]}:fixed" for i in fixed)],
    )
    problem = Problem.from_arrays(
        objective,
        sense="max" if lp.sense_ == highspy.ObjSense.kMaximize else "min",
        offset=offset,
        name=str(path),  # for its errors
        variables=[names[i] for i in kept],
        **rows,
    )
    return replace(problem, name=re.sub(r"(\.(lp|mps|gz|bz2|xz))+$", "", path.name, flags=re.I))
