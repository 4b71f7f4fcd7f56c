"""The objects of modelling libraries, read from the LP file that the library itself writes."""

import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from alf_ray._errors import InputError
from alf_ray._problems import lp
from alf_ray._problems.draft import Draft
from alf_ray._problems.statement import distinct
from alf_ray._text import decode

_CONVERSIONS = {
    "pyqubo": "Give its BQM, from model.to_bqm(); or for constraints, build a dimod CQM",
    "cpp_pyqubo": "Give its BQM, from expression.compile().to_bqm(); or for constraints, build a dimod CQM",
    "qubovert": 'Give dimod.BinaryPolynomial(model, "BINARY"), or "SPIN" for a spin model',
    "cvxpy": "Give the matrices of problem.get_problem_data(solver) to alf_ray.Problem.from_arrays",
    "qiskit_optimization": "Give the docplex model, from qiskit_optimization.translators.to_docplex_mp(program)",
    "jijmodeling": "Give the OMMX instance that it makes from your data",
    "numpy": "Give the array to alf_ray.Problem.from_arrays",
}


def draft_of(source: Any) -> Draft:
    """Its `path` is what messages call it."""
    classes = [(base.__module__.partition(".")[0], base.__name__) for base in type(source).__mro__]
    if (known := next(filter(None, map(_READERS.get, classes)), None)) is None:
        advice = next((_CONVERSIONS[module] for module, _ in classes if module in _CONVERSIONS), None)
        raise InputError(
            f"expected a path, a Problem, or a model of dimod, OMMX, PuLP, Pyomo, docplex or gurobipy, not "
            f"{type(source).__name__}. {advice or 'Have your modelling tool write an LP file'}."
        )
    library, reader = known
    try:
        return reader(source, Path(f"the {library} model"))
    except InputError:
        raise
    except Exception as error:  # of the library, in no one class
        raise InputError(f"{library} could not write the model as LP: {' '.join(str(error).split())[:300]}") from None


def _written(write: Callable[[str], Any], path: Path) -> Draft:
    with tempfile.TemporaryDirectory(prefix="alf-ray-") as folder:
        write(str(file := Path(folder, "model.lp")))
        return lp.read(decode(file.read_bytes(), path), path)


def _rename(draft: Draft, own: dict[str, str]) -> None:
    draft.columns = {name: i for i, name in enumerate(distinct([own.get(name, name) for name in draft.columns]))}


def _pulp(model: Any, path: Path) -> Draft:
    draft = _written(model.writeLP, path)
    draft.offset = float(getattr(model.objective, "constant", 0.0))  # which PuLP leaves out
    return draft


def _pyomo(model: Any, path: Path) -> Draft:
    from pyomo.repn.plugins.lp_writer import LPWriter

    symbols = LPWriter().write(model, text := io.StringIO(), symbolic_solver_labels=True).symbol_map
    own = {symbol: item.name for symbol, item in (symbols.bySymbol | symbols.aliases).items()}  # x(1) was x[1]
    draft = lp.read(text.getvalue(), path)
    _rename(draft, own)
    draft.rows = [(own.get(name, name), low, high) for name, low, high in draft.rows]
    return draft


def _docplex(model: Any, path: Path) -> Draft:
    draft = lp.read(model.export_as_lp_string(), path)
    own = {}
    for variable in (variable for variable in model.iter_variables() if variable.name):
        written = variable.name.replace(" ", "_")  # or its number, if LP cannot hold even that
        own[written if written in draft.columns else f"x{variable.index + 1}"] = variable.name
    _rename(draft, own)
    return draft


_READERS: dict[tuple[str, str], tuple[str, Callable[[Any, Path], Draft]]] = {
    ("pulp", "LpProblem"): ("PuLP", _pulp),
    ("pyomo", "Block"): ("Pyomo", _pyomo),
    ("docplex", "Model"): ("docplex", _docplex),
    ("gurobipy", "Model"): ("gurobipy", lambda model, path: _written(model.write, path)),
}
