"""LP and MPS files, parsed by HiGHS."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._problems.problem import Problem, check_size
from alf_ray._problems.rows import one_sided, some
from alf_ray._text import decode

_LP_CONSTRAINTS = re.compile(r"^\s*(subject\s+to|such\s+that|s\.t\.|st\.?)(?=\s|$)", re.I | re.M)


def read_lp(data: bytes, path: Path) -> Problem:
    text = re.sub(r"\\.*", "", decode(data, path))  # comments
    if not re.search(r"^\s*end\s*$", text, re.I | re.M):
        raise InputError(f"{_place(path, text, len(text.rstrip()))}: the file ends before its 'End' line")
    section = _LP_CONSTRAINTS.search(text)
    # HiGHS rejects a quadratic constraint without saying which. Brackets in a name follow a letter.
    if section and (bracket := re.compile(r"(?<=[\s:+-])\[").search(text, section.end())):
        names = re.findall(r"([^\s:]+)\s*:", text[section.end() : bracket.start()])
        which = f"constraint {names[-1]}" if names else "a constraint"
        raise InputError(f"{_place(path, text, bracket.start())}: {which} is quadratic; it must be linear")
    return _read(text, path, ".lp")


def read_mps(data: bytes, path: Path) -> Problem:
    text = decode(data, path)
    if quadratic := re.search(r"^QCMATRIX[ \t]+(\S+)", text, re.M):
        where = _place(path, text, quadratic.start())
        raise InputError(f"{where}: constraint {quadratic[1]} is quadratic; it must be linear")
    if not re.search(r"^\s*ENDATA", text, re.I | re.M):
        raise InputError(f"{_place(path, text, len(text.rstrip()))}: the file ends before its ENDATA line")
    return _read(text, path, ".mps")


def _place(path: Path, text: str, offset: int) -> str:
    line = text.count("\n", 0, offset) + 1
    return f"{path}, line {line}"


def _parse(text: str, path: Path, suffix: str) -> Any:
    import highspy

    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder, "model" + suffix), Path(folder, "log")
        copy.write_text(text + "\n", encoding="utf-8")
        highs = highspy.Highs()
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        status = highs.readModel(str(copy))
        highs.setOptionValue("log_file", "")
        said = log.read_text(errors="replace").replace(str(copy), path.name)
    # A warning that an entry was ignored means that the model is not the one in the file.
    faults = re.findall(r"^(?:ERROR:\s*(.*)|WARNING:\s*(.*ignored.*))", said, re.M)
    if status == highspy.HighsStatus.kError or faults:
        cause = " ".join("".join(faults[0]).split()) if faults else "HiGHS gives no cause"
        # HiGHS gives no line, but it quotes the culprit.
        quoted = re.search(r'[("]([^\s")]+)[)"]', cause)
        found = quoted and re.search(rf"(?<!\S){re.escape(quoted[1])}(?!\S)", text)
        where = _place(path, text, found.start()) if found else path
        raise InputError(f"{where}: not a valid {suffix[1:].upper()} file: {cause}")
    return highs.getModel()


def _read(text: str, path: Path, suffix: str) -> Problem:
    import highspy

    model = _parse(text, path, suffix)
    lp, hessian = model.lp_, model.hessian_
    n, m = lp.num_col_, lp.num_row_
    if n == 0:
        raise InputError(f"{path}: the model has no variables")
    check_size(str(path), n, m)
    names = list(lp.col_names_)
    kinds = list(lp.integrality_) or [highspy.HighsVarType.kContinuous] * n
    integer = np.array([kind == highspy.HighsVarType.kInteger for kind in kinds])
    low, high = np.ceil(lp.col_lower_), np.floor(lp.col_upper_)
    for what, wrong in [("continuous", ~integer), ("integer", (low < 0) | (high > 1))]:
        if wrong.any():
            culprits = some([names[i] for i in np.flatnonzero(wrong)])
            raise InputError(f"{path}: all variables must be binary, but these are {what}: {culprits}")

    objective = sparse.diags_array(np.array(lp.col_cost_, dtype=float)).tocsr()
    if hessian.dim_:  # the lower triangle of Q in ½ xᵀQx
        lower = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), shape=(n, n))
        objective = objective + lower - sparse.diags_array(lower.diagonal() / 2)
    a = lp.a_matrix_
    matrix = sparse.csc_array((a.value_, a.index_, a.start_), shape=(m, n), dtype=float)
    fixed = np.flatnonzero(low >= high)  # bounds that pin a variable become constraints
    given = list(lp.row_names_) or [""] * m
    labels = [f"c{k}" if not name or name.startswith("HiGHS_R") else name for k, name in enumerate(given)]
    rows = one_sided(
        sparse.vstack([matrix, sparse.eye_array(n, format="csr")[fixed]], format="csr"),
        [*lp.row_lower_, *low[fixed]],
        [*lp.row_upper_, *high[fixed]],
        [*labels, *(f"{names[i]}:fixed" for i in fixed)],
    )
    return Problem.from_arrays(
        objective,
        sense="max" if lp.sense_ == highspy.ObjSense.kMaximize else "min",
        offset=lp.offset_,
        name=re.sub(r"(\.(lp|mps|gz|bz2|xz))+$", "", path.name, flags=re.I),
        variables=names,
        **rows,
    )
