"""Samplers, which turn a Hamiltonian and a seed into reads: the built-in annealer, or any dimod sampler.

This module lists their kinds, and defines the type of an experiment's `sampler` key.
"""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from alf_ray._samplers.construction import as_sampler_section
from alf_ray._samplers.dimod_sampler import Dimod
from alf_ray._samplers.sampler import Builtin, Sampler
from alf_ray._schema import validator_by_kind

SAMPLERS: dict[str, type[Sampler]] = {"builtin": Builtin, "dimod": Dimod}


def _expand_shorthand(value: Any) -> Any:
    """Turn a sampler's class, import path or object into the keys of a section.

    Other values are passed on, so that validation says what a section should look like. A word without a dot, such as
    `builtin`, is one of those: it is a slip, and not an import path.
    """
    if isinstance(value, Sampler | int | float | list):
        return value
    if isinstance(value, str) and "." not in value:
        return value
    return as_sampler_section(value)


# Pydantic runs these validators from right to left.
AnySampler = Annotated[
    SerializeAsAny[Sampler], validator_by_kind(SAMPLERS, "builtin"), BeforeValidator(_expand_shorthand)
]
