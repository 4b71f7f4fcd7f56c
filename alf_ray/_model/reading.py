"""Reads a problem from any source: picks the reader, reduces its model to bits, and checks the result."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from alf_ray._errors import InputError
from alf_ray._limits import MAX_INSTANCE_BYTES
from alf_ray._model.feasibility import check_feasible
from alf_ray._model.precision import warn_of_lost_terms
from alf_ray._model.problem import Problem, Sense, original_of
from alf_ray._model.readers import from_dimod, from_ommx, libraries, lp, mps, opb, qkp, qplib
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.from_draft import draft_to_problem
from alf_ray._model.reductions.big_m import tighten_big_m
from alf_ray._model.reductions.grids import Step, steps_by_name
from alf_ray._model.reductions.reduction import to_problem
from alf_ray._model.reductions.statement import Statement
from alf_ray._text import decode_text, read_decompressed

_ReaderResult = Problem | Statement | Draft


class _TextFormat(NamedTuple):
    suffix: str
    opening: str  # a pattern for how a file of this format begins, after its comments
    read: Callable[[str, Path], _ReaderResult]


# These are tried in this order. Knapsack files have no suffix of their own, and come last.
_TEXT_FORMATS = [
    _TextFormat(".qplib", qplib.OPENING, qplib.read),
    _TextFormat(".opb", opb.OPENING, opb.read),
    _TextFormat(".lp", r"((min|max)(imi[sz]e|imum)?|subject to)[\s:][\s\S]*?([:+]|[<>]=)", lp.read),
    _TextFormat(".mps", r"(NAME|OBJSENSE|ROWS)\b[\s\S]*\bN\s", mps.read),
]
_OPENING_LENGTH = 100_000  # the characters at the top of a file from which its format is told
_COMMENT_LINE = re.compile(r"^[ \t]*[\\*!%#].*", re.M)  # in any of the formats
_OPB_HEADER = re.compile(r"\s*\*\s*#variable=")
_KNOWN_FORMATS = (
    "alf-ray reads LP, MPS, OPB, QPLIB, saved dimod CQMs, OMMX, and quadratic knapsacks in Billionnet and Soutif's "
    "format"
)


class _ReadModel(NamedTuple):
    model: _ReaderResult
    name: str  # the problem's name
    where: str  # what messages call the source


class UncheckedProblem(NamedTuple):
    """A problem that may be infeasible, or too much for a QUBO in doubles."""

    problem: Problem
    where: str  # what messages call its source


def read_problem(source: Any, *, sense: Sense | None = None, step: Step = None) -> Problem:
    """Read a model, and return it as a problem over bits.

    Args:
        source: The path of a file, or a model of dimod, OMMX, PuLP, Pyomo, docplex or gurobipy.
        sense: "min" or "max", in place of the source's own sense.
        step: The step of the grid on which continuous variables are put. It is one number, or a mapping from their
            names to numbers, with "*" for the others.

    Returns:
        The problem. A source that cannot be read, or that is provably infeasible, raises `InputError`.
    """
    problem, where = read_unchecked(source, sense, step)
    check_feasible(problem, where)
    warn_of_lost_terms(problem, where)
    return problem


def read_unchecked(source: Any, sense: Sense | None, step: Step) -> UncheckedProblem:
    """Read a model as `read_problem` does, but without checking its feasibility and its precision."""
    if sense not in (None, "min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    steps_by_name(step)  # refuses a bad step, even if the model has no use for one
    model, name, where = _read_source(source)

    if isinstance(model, Statement):
        # The sense is set before the reduction, because it says which way a soft constraint's penalty goes.
        statement = replace(model, sense=sense or model.sense)
        problem = replace(to_problem(statement, step, where), name=name)
    elif isinstance(model, Draft):
        problem = replace(draft_to_problem(model, step), name=name)
    else:
        problem = model

    if sense and sense != problem.sense:
        original = original_of(problem)
        if original and original.penalties:
            raise InputError(f"{where}: its soft constraints were read for the other sense. Read the model again")
        problem = replace(problem, sense=sense, stated_optimum=None)
    return UncheckedProblem(tighten_big_m(problem), where)


def _read_source(source: Any) -> _ReadModel:
    """Hand a file or a library's model to the reader that knows it."""
    if isinstance(source, Problem):
        return _ReadModel(source, name=source.name, where=source.name)
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source).expanduser(), where=str(source))
    if from_ommx.is_instance(source):
        where = "the OMMX instance"
        return _ReadModel(from_ommx.convert(source, where), name=source.title or "ommx", where=where)
    if kind := from_dimod.kind_of(source):
        where = f"the {kind}"
        return _ReadModel(from_dimod.convert(source, where), name=kind.lower(), where=where)
    library = libraries.library_of(source)
    where = f"the {library.name} model"
    return _ReadModel(libraries.read_model(library, source, where), name=library.name.lower(), where=where)


def _read_file(path: Path, where: str) -> _ReadModel:
    data = read_decompressed(path, MAX_INSTANCE_BYTES)
    if data.startswith(from_dimod.MAGIC):
        return _ReadModel(from_dimod.read(data, path), name=path.stem, where=where)
    if from_ommx.is_ommx_file(data, path):
        instance = from_ommx.load(data, path)
        return _ReadModel(from_ommx.convert(instance, str(path)), name=instance.title or path.stem, where=where)
    text = decode_text(data, path, f". {_KNOWN_FORMATS}.")
    name = re.sub(r"(\.(lp|mps|opb|qplib|gz|bz2|xz))+$", "", path.name, flags=re.I)
    return _ReadModel(_read_text(text, path), name=name, where=where)


def _read_text(text: str, path: Path) -> _ReaderResult:
    """Read a text file. Its format is told from its content, and failing that from its suffix."""
    if _OPB_HEADER.match(text):
        return opb.read(text, path)

    head = _COMMENT_LINE.sub("", text[:_OPENING_LENGTH]).lstrip()
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]  # the last may be that of a compression
    for text_format in _TEXT_FORMATS:
        opens_so = re.match(text_format.opening, head, re.I)
        if opens_so and not _may_be_other_format(text_format, text, head, suffixes):
            return text_format.read(text, path)
    for text_format in _TEXT_FORMATS:
        if text_format.suffix in suffixes:
            return text_format.read(text, path)

    if not qkp.begins_like_knapsack(text):
        raise InputError(f"{path}: the format is unknown. {_KNOWN_FORMATS}.")
    try:
        return qkp.read(text, path)
    except InputError as error:  # many other formats also begin with a count
        raise InputError(f"{error}. It was read as a knapsack; {_KNOWN_FORMATS}.") from None


def _may_be_other_format(text_format: _TextFormat, text: str, head: str, suffixes: list[str]) -> bool:
    """Return whether a file that opens like this format may yet be of another. `head` is its top, without comments.

    OPB, lp_solve's LP and modelling languages all open much as LP does. There the suffix or an `End` decides.
    """
    if qkp.begins_like_knapsack(head):  # a knapsack may begin with any name
        return True
    if text_format.suffix == ".opb":
        return ".lp" in suffixes
    if text_format.suffix != ".lp":
        return False
    if ".opb" in suffixes:
        return True
    # lp_solve's files open with "max:". They go to the LP reader, whose error says what is wrong with them.
    if re.match(r"\w+:", head):
        return False
    return ";" in head and not re.search(r"(?im)^\s*end\s*$", text)
