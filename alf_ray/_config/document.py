"""The values of an experiment file, a profile or a Python call, before they are checked.

A `Document` knows where each value came from, so that every mistake is named by its file, line and key.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from alf_ray._config.yaml_values import KeyPath, parse_yaml, plain_path
from alf_ray._errors import InputError
from alf_ray._limits import MAX_EXPERIMENT_FILE_BYTES
from alf_ray._schema import Section, ascii_key
from alf_ray._text import decode_text, read_decompressed

SectionT = TypeVar("SectionT", bound=Section)

_OVERRIDDEN = 0  # stands in place of the line number of a value that `--set` gave
_MISTAKES_SHOWN = 10
_PART_AND_DOT = re.compile(r'(?:"([^"]+)"|([^.]*))\.')


class _KeyMatch(NamedTuple):
    key: Any  # of a mapping, or an index of a list
    part_count: int  # how many parts of a dotted key spell it


@dataclass
class Document:
    """Plain values, with the line of each if they come from YAML."""

    source: str  # what messages call it; empty for the keywords of a Python call
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Document":
        text = decode_text(read_decompressed(path, MAX_EXPERIMENT_FILE_BYTES), path)
        return cls.parse(text, str(path))

    @classmethod
    def parse(cls, text: str, source: str) -> "Document":
        parsed = parse_yaml(text, source)
        return cls(source, parsed.data, parsed.lines)

    def override(self, dotted: str, value: Any) -> None:
        """Override one key, such as sampler.reads, instances.0.path or strategies.alm-1.5.mu0.

        Sections on the way to the key are created if they are missing.
        """
        parts = _split_at_dots(dotted)
        keys_so_far: list[str] = []
        container = self.data
        while parts:
            match = _match_key(container, parts)
            if match is None:
                owner = ".".join(keys_so_far) or self.source
                raise InputError(f"--set {dotted}: {owner} has no {parts[0]!r}")
            keys_so_far.append(str(match.key))
            parts = parts[match.part_count :]
            if not parts:
                container[match.key] = value
            elif isinstance(container, dict) and not container.get(match.key):
                container[match.key] = {}
            container = container[match.key]
        self._mark_overridden(plain_path(keys_so_far))

    def validate(self, section: type[SectionT]) -> SectionT:
        """Return the values as this section, or raise an `InputError` that lists the mistakes in them."""
        if not isinstance(self.data, Mapping):
            raise InputError(f"{self.source}: expected keys and values; `alf-ray init` writes an example")
        try:
            return section.model_validate(self.data)
        except ValidationError as error:
            messages = [self._describe(details) for details in error.errors()]
        distinct_messages = list(dict.fromkeys(messages))
        raise InputError("\n".join(distinct_messages[:_MISTAKES_SHOWN]))

    def place(self, *keys: object) -> str:
        """Return the file, the line and the dotted key of a value, for a message."""
        line = self._nearest_line(plain_path(keys))
        if line is None:
            origin = self.source
        elif line == _OVERRIDDEN:
            origin = "--set"
        else:
            origin = f"{self.source}, line {line}"
        dotted = ".".join(str(key) for key in keys)
        return ": ".join(part for part in (origin, dotted) if part)

    def _nearest_line(self, path: KeyPath) -> int | None:
        """Return the line of a key. A key that is missing has the line of the nearest section around it."""
        while path:
            if path in self.lines:
                return self.lines[path]
            path = path[:-1]
        return None

    def _mark_overridden(self, overridden: KeyPath) -> None:
        """Blame later mistakes at or below this key on `--set`, and not on a line of the file."""
        depth = len(overridden)
        self.lines = {path: line for path, line in self.lines.items() if path[:depth] != overridden}
        self.lines[overridden] = _OVERRIDDEN

    def _describe(self, details: ErrorDetails) -> str:
        """Return one of pydantic's errors as a line for the user."""
        keys = list(details["loc"])
        cause = details["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if details["type"] == "key":  # from `mistake`
            keys.append(details["ctx"]["key"])
        elif details["type"] == "missing":
            cause = "missing"
        elif details["type"] in ("model_type", "dict_type"):
            cause = "should be a mapping of keys to values"
        elif not isinstance(details["input"], dict | list):
            cause += f", not {details['input']!r:.60}"
        return f"{self.place(*keys)}: {cause}"


def _split_at_dots(dotted: str) -> list[str]:
    """Split a key at the dots that are not inside double quotes."""
    parts = []
    for quoted, unquoted in _PART_AND_DOT.findall(f"{dotted}."):
        parts.append(quoted if quoted else unquoted)
    return parts


def _match_key(container: Any, parts: list[str]) -> _KeyMatch | None:
    """Return the key or index that the leading parts name, or None if the container can have no such entry."""
    if isinstance(container, dict):
        return _longest_key(container, parts)
    first = parts[0]
    if isinstance(container, list) and first.isdecimal() and int(first) < len(container):
        return _KeyMatch(int(first), part_count=1)
    return None


def _longest_key(mapping: dict, parts: list[str]) -> _KeyMatch:
    """Return the key that the most leading parts spell, since a key may itself hold dots. A new key is one part."""
    for part_count in range(len(parts), 0, -1):
        spelled = ".".join(parts[:part_count])
        if spelled in mapping:
            return _KeyMatch(spelled, part_count)
        for key in mapping:
            if ascii_key(str(key)) == ascii_key(spelled):
                return _KeyMatch(key, part_count)
    return _KeyMatch(parts[0], part_count=1)
