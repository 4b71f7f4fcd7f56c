"""Find and compare penalty and augmented Lagrangian settings for annealers.

The names in `__all__` are the public interface. Everything else is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from alf_ray._errors import InputError, RunError
from alf_ray._random_state import isolated_random_state as _own_random_state
from alf_ray._version import __version__ as __version__

if TYPE_CHECKING:
    from alf_ray._api.functions import (
        Qubo,
        Recipe,
        Solved,
        Tuned,
        evaluate,
        export,
        fit,
        read_problem,
        report,
        resume,
        run,
        solve,
        status,
        sync,
        to_qubo,
        tune,
    )
    from alf_ray._model.problem import Problem
    from alf_ray._qubo.setting import Setting
    from alf_ray._samplers.point import Point
    from alf_ray._strategies.strategy import StudyContext

__all__ = [
    "InputError",
    "Point",
    "Problem",
    "Qubo",
    "Recipe",
    "RunError",
    "Setting",
    "Solved",
    "StudyContext",
    "Tuned",
    "evaluate",
    "export",
    "fit",
    "read_problem",
    "report",
    "resume",
    "run",
    "solve",
    "status",
    "sync",
    "to_qubo",
    "tune",
]

# The public names that alf_ray._api.functions does not have.
_MODULES = {
    "Point": "alf_ray._samplers.point",
    "Problem": "alf_ray._model.problem",
    "StudyContext": "alf_ray._strategies.strategy",
}


def __getattr__(name: str) -> Any:
    # On demand, so that `alf-ray --help` and Ray's workers import only what they use.
    if name not in __all__:
        raise AttributeError(f"module 'alf_ray' has no attribute {name!r}")
    with _own_random_state():  # importing rich draws a number
        module = _import_module(_MODULES.get(name, "alf_ray._api.functions"))
    return getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
