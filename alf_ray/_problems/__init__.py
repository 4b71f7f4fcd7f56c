"""Problems, and the ways to get one."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from alf_ray import _limits
from alf_ray._errors import InputError
from alf_ray._problems import cqm, lp_mps, qkp
from alf_ray._problems.exact import check_feasible
from alf_ray._problems.problem import Problem, Sense
from alf_ray._text import decode, read_bytes

# Suffix, how a file of that format begins (past its comments), and the reader. The rest are knapsacks.
_FORMATS: list[tuple[str, str, Callable[[bytes, Path], Problem]]] = [
    (".lp", r"(min|max)(imi[sz]e|imum)?\s[\s\S]*?[:+]", lp_mps.read_lp),
    (".mps", r"(NAME|OBJSENSE|ROWS)\b[\s\S]*\bN\s", lp_mps.read_mps),
]


def read_problem(source: Any, *, sense: Sense | None = None) -> Problem:
    """A problem from a file (knapsack, LP, MPS, saved CQM) or a `dimod.ConstrainedQuadraticModel`.

    `sense` overrides the source's own. A provably infeasible problem raises `InputError`.
    """
    if sense not in (None, "min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    if isinstance(source, str | os.PathLike):
        problem, where = _read_file(Path(source).expanduser()), str(source)
    elif isinstance(source, Problem):
        problem, where = source, source.name
    elif hasattr(source, "objective") and hasattr(source, "constraints"):
        problem, where = cqm.convert(source, list(source.constraints), "cqm", "the CQM"), "the CQM"
    else:
        raise InputError(f"expected a path, a Problem or a dimod CQM, not {type(source).__name__}")
    if sense and sense != problem.sense:
        problem = replace(problem, sense=sense, stated_optimum=None)
    check_feasible(problem, where)
    return problem


def _read_file(path: Path) -> Problem:
    data = read_bytes(path, _limits.INSTANCE_BYTES)
    if data.startswith(cqm.MAGIC):
        return cqm.read(data, path)
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    for suffix, _, read in _FORMATS:
        if suffix in suffixes:
            return read(data, path)
    head = re.sub(r"^[\\*].*", "", decode(data, path)[:4000], flags=re.M).lstrip()
    for _, opening, read in _FORMATS:
        if re.match(opening, head, re.I):
            return read(data, path)
    return qkp.read(data, path)
