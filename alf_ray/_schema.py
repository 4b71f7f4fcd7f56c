"""The base of every section of an experiment file or profile."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

_GREEK = {"μ": "mu", "µ": "mu", "λ": "lambda", "α": "alpha", "ε": "epsilon", "⁰": "0", "₀": "0"}


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


Number = Annotated[
    float,
    Field(allow_inf_nan=False, ge=-1e100, le=1e100),
    BeforeValidator(_not_a_flag),
    AfterValidator(lambda value: value + 0.0),  # −0 is 0
]
Int = Annotated[int, BeforeValidator(_not_a_flag)]
Name = Annotated[str, Field(min_length=1, max_length=150)]


def plain_key(key: str) -> str:
    """mu for μ, lambda0 for λ⁰, and so on."""
    return "".join(_GREEK.get(letter, letter) for letter in key)


def suggest(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(known), 1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def mistake(key: str, message: str) -> PydanticCustomError:
    """An error about one key of the section being checked."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        known = [field.alias or name for name, field in cls.model_fields.items()]
        plain: dict[str, Any] = {}
        for key, value in given.items():
            name = plain_key(str(key))
            if name not in known:
                raise mistake(str(key), f"unknown key. {suggest(name, known)}")
            if name in plain:
                raise mistake(str(key), f"repeats the key {name!r}")
            plain[name] = value
        return {key: value for key, value in plain.items() if value is not None}


def by_kind(kinds: Mapping[str, type[Section]], default: str | None = None) -> BeforeValidator:
    """Validate a section as the class that its `kind` names."""

    def choose(given: Any) -> Any:
        if isinstance(given, Section):
            return given
        if not isinstance(given, Mapping):
            raise ValueError("should be a mapping of keys to values")
        kind = given.get("kind", default)
        if not isinstance(kind, str) or kind not in kinds:
            problem = "missing" if kind is None else f"unknown kind {kind!r}"
            raise mistake("kind", f"{problem}. {suggest(str(kind), [name for name in kinds if name[0] != '_'])}")
        return kinds[kind].model_validate({**given, "kind": kind})

    return BeforeValidator(choose)
