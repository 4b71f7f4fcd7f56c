"""Reads the model objects of PuLP, Pyomo, docplex and gurobipy."""

from collections.abc import Callable
from typing import Any, NamedTuple

from alf_ray._errors import InputError
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.libraries.from_docplex import read_docplex
from alf_ray._model.readers.libraries.from_gurobipy import read_gurobipy
from alf_ray._model.readers.libraries.from_pulp import read_pulp
from alf_ray._model.readers.libraries.from_pyomo import read_pyomo
from alf_ray._model.readers.syntax import library_message


class Library(NamedTuple):
    name: str
    read: Callable[[Any, str], Draft]  # takes the model, and what messages call it


# By the package and the name of a model's class, so that no library has to be imported to recognise one.
_LIBRARIES = {
    ("pulp", "LpProblem"): Library("PuLP", read_pulp),
    ("pyomo", "Block"): Library("Pyomo", read_pyomo),
    ("docplex", "Model"): Library("docplex", read_docplex),
    ("gurobipy", "Model"): Library("gurobipy", read_gurobipy),
}
_CONVERSIONS = {
    "pyqubo": "Give its BQM, from model.to_bqm(); or for constraints, build a dimod CQM",
    "cpp_pyqubo": "Give its BQM, from expression.compile().to_bqm(); or for constraints, build a dimod CQM",
    "qubovert": 'Give dimod.BinaryPolynomial(model, "BINARY"), or "SPIN" for a spin model',
    "cvxpy": "Give the matrices of problem.get_problem_data(solver) to alf_ray.Problem.from_arrays",
    "qiskit_optimization": "Give the docplex model, from qiskit_optimization.translators.to_docplex_mp(program)",
    "jijmodeling": "Give the OMMX instance that it makes from your data",
    "numpy": "Give the array to alf_ray.Problem.from_arrays",
}


def library_of(source: Any) -> Library:
    """Return the library whose model this is, or refuse the object with advice on converting it."""
    classes = [(base.__module__.partition(".")[0], base.__name__) for base in type(source).__mro__]
    for package_and_name in classes:
        if package_and_name in _LIBRARIES:
            return _LIBRARIES[package_and_name]
    conversions = (_CONVERSIONS[package] for package, _ in classes if package in _CONVERSIONS)
    advice = next(conversions, "Have your modelling tool write an LP file")
    raise InputError(
        "expected a path, a Problem, or a model of dimod, OMMX, PuLP, Pyomo, docplex or gurobipy, not "
        f"{type(source).__name__}. {advice}."
    )


def read_model(library: Library, model: Any, where: str) -> Draft:
    """Read a library's model, and turn the library's own errors into an `InputError`."""
    try:
        return library.read(model, where)
    except InputError:
        raise
    except Exception as error:  # the libraries' errors share no base class
        raise InputError(f"{where} could not be read: {library_message(error)}") from error
