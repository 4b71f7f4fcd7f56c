"""Samplers: they turn a Hamiltonian and a seed into reads."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from alf_ray._samplers.construction import section_of
from alf_ray._samplers.dimod_sampler import Dimod
from alf_ray._samplers.sampler import Builtin, Sampler
from alf_ray._schema import by_kind

SAMPLERS: dict[str, type[Sampler]] = {"builtin": Builtin, "dimod": Dimod}


def _section(given: Any) -> Any:
    """A word such as `builtin` is a slip, not a class."""
    plain = isinstance(given, Sampler | int | float | list) or (isinstance(given, str) and "." not in given)
    return given if plain else section_of(given)


AnySampler = Annotated[SerializeAsAny[Sampler], by_kind(SAMPLERS, "builtin"), BeforeValidator(_section)]
