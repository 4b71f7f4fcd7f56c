"""The pydantic types from which experiment files and profiles are built.

A *section* is a mapping with known keys, such as `sampler:` or one strategy. Its keys may be written in Greek letters.
"""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

_ASCII_SPELLINGS = {
    "μ": "mu",
    "µ": "mu",  # the micro sign, which many keyboards have
    "λ": "lambda",
    "α": "alpha",
    "ε": "epsilon",
    "⁰": "0",
    "₀": "0",
}


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _without_negative_zero(value: float) -> float:
    return value + 0.0


Number = Annotated[
    float,
    Field(allow_inf_nan=False, ge=-1e100, le=1e100),
    BeforeValidator(_refuse_boolean),
    AfterValidator(_without_negative_zero),
]
Int = Annotated[int, BeforeValidator(_refuse_boolean)]
MAX_NAME_LENGTH = 150
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]


def ascii_key(key: str) -> str:
    """Return the key with its Greek letters spelled out: mu for μ, lambda0 for λ⁰, and so on."""
    return "".join(_ASCII_SPELLINGS.get(letter, letter) for letter in key)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word most like an unknown one, or else lists the known words."""
    choices = list(known)
    similar = difflib.get_close_matches(word.lower(), choices, n=1)
    if similar:
        return f"Did you mean {similar[0]!r}?"
    return f"Choose from: {', '.join(choices)}."


def error_at_key(key: str, message: str) -> PydanticCustomError:
    """Return the error that a section's validator raises about one of its keys, so that the key's line is named."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


class Section(BaseModel):
    """The base of every section. A section cannot be changed, and refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Spell the keys in ASCII, and refuse unknown and repeated ones. A key without a value takes its default."""
        if not isinstance(data, Mapping):
            return data
        known_keys = [field.alias or name for name, field in cls.model_fields.items()]
        values: dict[str, Any] = {}
        for written_key, value in data.items():
            key = ascii_key(str(written_key))
            if key not in known_keys:
                raise error_at_key(str(written_key), f"unknown key. {suggest(key, known_keys)}")
            if key in values:
                raise error_at_key(str(written_key), f"repeats the key {key!r}")
            values[key] = value
        return {key: value for key, value in values.items() if value is not None}


def validator_by_kind(kinds: Mapping[str, type[Section]], default: str | None = None) -> BeforeValidator:
    """Return a validator that reads a section as the class that its key `kind` names."""

    def validate_as_its_kind(data: Any) -> Any:
        if isinstance(data, Section):
            return data
        if not isinstance(data, Mapping):
            raise ValueError("should be a mapping of keys to values")
        kind = data.get("kind", default)
        if not isinstance(kind, str) or kind not in kinds:
            cause = "missing" if kind is None else f"unknown kind {kind!r}"
            public_kinds = [name for name in kinds if not name.startswith("_")]
            raise error_at_key("kind", f"{cause}. {suggest(str(kind), public_kinds)}")
        return kinds[kind].model_validate({**data, "kind": kind})

    return BeforeValidator(validate_as_its_kind)
