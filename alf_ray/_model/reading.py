"""Problems, and the ways to get one."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from alf_ray._errors import InputError
from alf_ray._limits import MAX_INSTANCE_BYTES
from alf_ray._model.feasibility import check_feasible
from alf_ray._model.precision import warn_of_lost_terms
from alf_ray._model.problem import Problem, Sense, original_of
from alf_ray._model.readers import from_dimod, from_ommx, libraries, lp, mps, opb, qkp, qplib
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.from_draft import draft_to_problem
from alf_ray._model.reductions.big_m import tightened
from alf_ray._model.reductions.grids import Step, steps_by_name
from alf_ray._model.reductions.reduction import to_problem
from alf_ray._model.reductions.statement import Statement
from alf_ray._text import decode, read_bytes

Read = Problem | Statement | Draft
# Suffix, how a file of that format begins (past its comments), and the reader.
_FORMATS: list[tuple[str, str, Callable[[str, Path], Read]]] = [
    (".qplib", qplib.OPENING, qplib.read),
    (".opb", opb.OPENING, opb.read),
    (".lp", r"((min|max)(imi[sz]e|imum)?|subject to)[\s:][\s\S]*?([:+]|[<>]=)", lp.read),
    (".mps", r"(NAME|OBJSENSE|ROWS)\b[\s\S]*\bN\s", mps.read),
]
_KNOWN = (
    "alf-ray reads LP, MPS, OPB, QPLIB, saved dimod CQMs, OMMX, and quadratic knapsacks in Billionnet and Soutif's "
    "format"
)


def read_problem(source: Any, *, sense: Sense | None = None, step: Step = None) -> Problem:
    """A problem from a file, or from a model of dimod, OMMX, PuLP, Pyomo, docplex or gurobipy.

    `sense` overrides the source's own. `step` puts continuous variables on a grid: it is one number, or a mapping from
    names, with "*" for the others. A provably infeasible problem raises `InputError`.
    """
    problem, where = read_unchecked(source, sense, step)
    check_feasible(problem, where)
    warn_of_lost_terms(problem, where)
    return problem


def read_unchecked(source: Any, sense: Sense | None, step: Step) -> tuple[Problem, str]:
    """It may be infeasible, or too much for a QUBO. With what messages call it."""
    if sense not in (None, "min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    steps_by_name(step)
    found, name, where = _read(source)
    if isinstance(found, Statement):  # its sense says which way a soft constraint's penalty goes
        problem = replace(to_problem(replace(found, sense=sense or found.sense), step, where), name=name)
    else:
        problem = replace(draft_to_problem(found, step), name=name) if isinstance(found, Draft) else found
    if sense and sense != problem.sense:
        original = original_of(problem)
        if original and len(original.penalties):
            raise InputError(f"{where}: its soft constraints were read for the other sense. Read the model again")
        problem = replace(problem, sense=sense, stated_optimum=None)
    return tightened(problem), where


def _read(source: Any) -> tuple[Read, str, str]:
    """The model, its name, and what messages call it."""
    if isinstance(source, Problem):
        return source, source.name, source.name
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        data = read_bytes(path, MAX_INSTANCE_BYTES)
        if data.startswith(from_dimod.MAGIC):
            return from_dimod.read(data, path), path.stem, str(source)
        if from_ommx.is_file(data, path):
            instance = from_ommx.load(data, path)
            return from_ommx.convert(instance, str(path)), instance.title or path.stem, str(source)
        return _read_text(decode(data, path, f". {_KNOWN}."), path), _name_of(path), str(source)
    if from_ommx.is_instance(source):
        return from_ommx.convert(source, "the OMMX instance"), source.title or "ommx", "the OMMX instance"
    if kind := from_dimod.kind_of(source):
        return from_dimod.convert(source, f"the {kind}"), kind.lower(), f"the {kind}"
    library = libraries.library_of(source)
    where = f"the {library.name} model"
    return libraries.read_model(library, source, where), library.name.lower(), where


def _name_of(path: Path) -> str:
    return re.sub(r"(\.(lp|mps|opb|qplib|gz|bz2|xz))+$", "", path.name, flags=re.I)


def _read_text(text: str, path: Path) -> Read:
    head = re.sub(r"^[ \t]*[\\*!%#].*", "", text[:100_000], flags=re.M).lstrip()
    if re.match(r"\s*\*\s*#variable=", text):
        return opb.read(text, path)
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    for suffix, opening, read in _FORMATS:
        # OPB, lp_solve's LP and modelling languages all open much as LP does. There the suffix or an End decides.
        doubtful = ".lp" in suffixes if suffix == ".opb" else suffix == ".lp" and not _like_lp(text, head, suffixes)
        if re.match(opening, head, re.I) and not doubtful and not qkp.opens(head):
            return read(text, path)
    for suffix, _, read in _FORMATS:
        if suffix in suffixes:
            return read(text, path)
    if not qkp.opens(text):
        raise InputError(f"{path}: the format is unknown. {_KNOWN}.")
    try:
        return qkp.read(text, path)
    except InputError as error:  # many other formats also begin with a count
        raise InputError(f"{error}. It was read as a knapsack; {_KNOWN}.") from None


def _like_lp(text: str, head: str, suffixes: list[str]) -> bool:
    return ".opb" not in suffixes and bool(
        re.match(r"\w+:", head) or ";" not in head or re.search(r"(?im)^\s*end\s*$", text)
    )
