"""YAML into a checked section, with every mistake named by file, line and key."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from alf_ray._errors import InputError
from alf_ray._limits import MAX_SWEEP_FILE_BYTES, MAX_SWEEP_FILE_VALUES
from alf_ray._schema import Section, plain_key
from alf_ray._text import decode, read_bytes

SectionT = TypeVar("SectionT", bound=Section)
Keys = tuple[str, ...]
_DEPTH = 30
# YAML 1.2's plain scalars. PyYAML's 1.1 rules make 1e-2 a string, 010 eight, and `no` false.
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WHOLE = re.compile(r"[-+]?\d[\d_]{0,99}")
_REAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_KEY_PART = re.compile(r'(?:"([^"]+)"|([^.]*))\.')
_TEXT_KEYS = {"name", "path", "function"}  # whose values stay as they were typed: `name: 1.10`


@dataclass
class Document:
    source: str  # empty for the keywords of a Python call
    data: Any = None
    lines: dict[Keys, int] = field(default_factory=dict)
    _values: int = 0

    @classmethod
    def read(cls, path: Path) -> "Document":
        return cls.parse(decode(read_bytes(path, MAX_SWEEP_FILE_BYTES), path), str(path))

    @classmethod
    def parse(cls, text: str, source: str) -> "Document":
        document = cls(source)
        # Text pasted from a web page has no-break spaces where YAML needs plain ones.
        text = re.sub(r"(?:^|(?<=[:,-]))[ \xa0]+", lambda spaces: " " * len(spaces[0]), text, flags=re.M)
        try:
            node = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
            hint = " (indent with spaces, not tabs)" if "'\\t'" in str(error.problem) else ""
            raise InputError(f"{source}{line}: not valid YAML: {error.problem}{hint}") from None
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from None
        document.data = None if node is None else document._convert(node, ())
        return document

    def set(self, dotted: str, value: Any) -> None:
        """Override one key, such as sampler.reads, instances.0.path or strategies.alm-1.5.mu0."""
        parts = _parts(dotted)
        keys: list[str] = []
        section = self.data
        while parts:
            place: Any
            if isinstance(section, list) and parts[0].isdecimal() and int(parts[0]) < len(section):
                place = int(parts[0])
                used = 1
            elif isinstance(section, dict):
                place, used = _longest_key(section, parts)
                section[place] = section.get(place) or {}
            else:
                raise InputError(f"--set {dotted}: {'.'.join(keys) or self.source} has no {parts[0]!r}")
            keys.append(str(place))
            parts = parts[used:]
            if not parts:
                section[place] = value
            section = section[place]
        prefix = tuple(map(plain_key, keys))
        self.lines = {path: line for path, line in self.lines.items() if path[: len(prefix)] != prefix} | {prefix: 0}

    def validate(self, section: type[SectionT]) -> SectionT:
        if not isinstance(self.data, Mapping):
            raise InputError(f"{self.source}: expected keys and values; `alf-ray init` writes an example")
        try:
            return section.model_validate(self.data)
        except ValidationError as error:
            messages = [self._describe(dict(problem)) for problem in error.errors()]
        raise InputError("\n".join(list(dict.fromkeys(messages))[:10]))

    def place(self, *keys: object) -> str:
        """The file, the line and the key, for a message."""
        path = tuple(plain_key(str(key)) for key in keys)
        line = next((self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines), None)
        where = self.source if line is None else f"{self.source}, line {line}" if line else "--set"
        return ": ".join(filter(None, [where, ".".join(map(str, keys))]))

    def _describe(self, problem: dict) -> str:
        keys, cause = (
            list(problem["loc"]),
            problem["msg"].removeprefix("Value error, ").removeprefix("Input "),
        )
        if problem["type"] == "key":
            keys.append(problem["ctx"]["key"])
        elif problem["type"] == "missing":
            cause = "missing"
        elif problem["type"] in ("model_type", "dict_type"):
            cause = "should be a mapping of keys to values"
        elif not isinstance(problem["input"], dict | list):
            cause += f", not {problem['input']!r:.60}"
        return f"{self.place(*keys)}: {cause}"

    def _convert(self, node: yaml.Node, path: Keys) -> Any:
        line = node.start_mark.line + 1
        self._values += 1
        if self._values > MAX_SWEEP_FILE_VALUES or len(path) > _DEPTH:
            limit = f"{MAX_SWEEP_FILE_VALUES:,} values, nested {_DEPTH} deep"
            raise InputError(f"{self.source}, line {line}: with its aliases the file is over the limit of {limit}")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python/" in node.tag:
            raise InputError(f"{self.source}, line {line}: YAML tags such as {node.tag} are not supported")
        self.lines.setdefault(tuple(map(plain_key, path)), line)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*path, str(i))) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        text = node.value
        if getattr(node, "style", None) or (text and path and path[-1] in _TEXT_KEYS and text != "null"):
            return text
        if _WHOLE.fullmatch(text):
            return int(text.replace("_", ""))
        return float(text) if _REAL.fullmatch(text) else _WORDS.get(text.lower(), text)

    def _mapping(self, node: yaml.MappingNode, path: Keys) -> dict:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        first_seen: dict[str, int] = {}
        for key_node, value_node in node.value:
            key, line = key_node.value, key_node.start_mark.line + 1
            if not isinstance(key, str):
                raise InputError(f"{self.source}, line {line}: a key must be plain text")
            if key in first_seen:
                dotted = ".".join([*path, key])
                raise InputError(
                    f"{self.source}, line {line}: {dotted}: duplicate key, first on line {first_seen[key]}"
                )
            first_seen[key] = self.lines[tuple(map(plain_key, (*path, key)))] = line
            value = self._convert(value_node, (*path, key))
            if key != "<<":
                own[key] = value
                continue
            for parent in value if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise InputError(f"{self.source}, line {line}: `<<` merges mappings only")
                inherited = parent | inherited
        return inherited | own


def _parts(dotted: str) -> list[str]:
    """Split at the dots that are not inside double quotes."""
    return [quoted or plain for quoted, plain in _KEY_PART.findall(f"{dotted}.")]


def _longest_key(section: dict, parts: list[str]) -> tuple[Any, int]:
    """Return the section's key that the most leading parts spell, and their number. A new key is one part."""
    for used in range(len(parts), 0, -1):
        spelled = ".".join(parts[:used])
        if spelled in section:
            return spelled, used
        for key in section:
            if plain_key(str(key)) == plain_key(spelled):
                return key, used
    return parts[0], 1
