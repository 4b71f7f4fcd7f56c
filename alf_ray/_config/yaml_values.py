"""Parses YAML into plain values, and notes the line of each.

PyYAML only finds the structure. Its rules for values are those of YAML 1.1, which make 1e-2 a string, 010 the number
eight, and `no` false. So values are converted here, much as YAML 1.2 does it.

A *key path* is the keys and list indices that lead to a value, such as ("instances", "0", "path").
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import yaml

from alf_ray._errors import InputError
from alf_ray._limits import MAX_EXPERIMENT_FILE_VALUES
from alf_ray._schema import ascii_key

KeyPath = tuple[str, ...]

_MAX_DEPTH = 30  # which also stops an alias that refers to itself
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?\d[\d_]{0,99}")
_REAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TEXT_KEYS = {"name", "path", "function"}  # whose values stay as they were typed, as in `name: 1.10`
_MERGE_KEY = "<<"
_STRUCTURAL_SPACES = re.compile(r"(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)  # an indent, or after punctuation


class ParsedYaml(NamedTuple):
    data: Any
    lines: dict[KeyPath, int]  # by `plain_path`


def plain_path(keys: Iterable[object]) -> KeyPath:
    """Return the key path with each key as text, and with its Greek letters spelled out."""
    return tuple(ascii_key(str(key)) for key in keys)


def parse_yaml(text: str, source: str) -> ParsedYaml:
    """Parse the text. `source` is what messages call it."""
    root = _compose(text, source)
    if root is None:
        return ParsedYaml(data=None, lines={})
    converter = _Converter(source)
    data = converter.convert(root, path=())
    return ParsedYaml(data, converter.lines)


def _compose(text: str, source: str) -> yaml.Node | None:
    """Return PyYAML's tree of nodes for the text, or None if the text holds no value."""
    # Text pasted from a web page has no-break spaces where YAML needs plain ones.
    text = _STRUCTURAL_SPACES.sub(lambda spaces: spaces[0].replace("\xa0", " "), text)
    try:
        return yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        place = f"{source}, line {error.problem_mark.line + 1}" if error.problem_mark else source
        hint = " (indent with spaces, not tabs)" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{place}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{source}: not valid YAML: {cause}") from None


class _Converter:
    """Turns nodes into values. An alias is converted again wherever it is used, so the values are counted."""

    def __init__(self, source: str) -> None:
        self.lines: dict[KeyPath, int] = {}
        self._source = source
        self._value_count = 0

    def convert(self, node: yaml.Node, path: KeyPath) -> Any:
        self._value_count += 1
        if self._value_count > MAX_EXPERIMENT_FILE_VALUES or len(path) > _MAX_DEPTH:
            limit = f"{MAX_EXPERIMENT_FILE_VALUES:,} values, nested {_MAX_DEPTH} deep"
            raise self._error(node, f"with its aliases the file is over the limit of {limit}")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python/" in node.tag:
            raise self._error(node, f"YAML tags such as {node.tag} are not supported")
        self.lines.setdefault(plain_path(path), _line_of(node))  # a mapping's value already has the line of its key

        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, (*path, str(index))) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._convert_mapping(node, path)
        return _convert_scalar(node, path)

    def _convert_mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        """Convert a mapping. Its own keys override those that it merges in with `<<`."""
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        line_by_key: dict[str, int] = {}
        for key_node, value_node in node.value:
            key = key_node.value
            if not isinstance(key, str):
                raise self._error(key_node, "a key must be plain text")
            key_path = (*path, key)
            if key in line_by_key:
                raise self._error(key_node, f"{'.'.join(key_path)}: duplicate key, first on line {line_by_key[key]}")
            line_by_key[key] = _line_of(key_node)
            self.lines[plain_path(key_path)] = _line_of(key_node)

            value = self.convert(value_node, key_path)
            if key == _MERGE_KEY:
                merged = self._merge(value, key_node)
            else:
                mapping[key] = value
        return merged | mapping

    def _merge(self, value: Any, key_node: yaml.Node) -> dict[str, Any]:
        """Join the one or several mappings that follow `<<`. An earlier one overrides a later one."""
        parents = value if isinstance(value, list) else [value]
        merged: dict[str, Any] = {}
        for parent in parents:
            if not isinstance(parent, dict):
                raise self._error(key_node, "`<<` merges mappings only")
            merged = parent | merged
        return merged

    def _error(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self._source}, line {_line_of(node)}: {cause}")


def _convert_scalar(node: yaml.Node, path: KeyPath) -> Any:
    """Return a single value as text, a number, a boolean or None."""
    text = node.value
    is_quoted = bool(getattr(node, "style", None))  # or a block of text
    is_under_text_key = len(path) > 0 and path[-1] in _TEXT_KEYS
    if is_quoted or (is_under_text_key and text not in ("", "null")):
        return text
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if _REAL.fullmatch(text):
        return float(text)
    return _CONSTANTS.get(text.lower(), text)


def _line_of(node: yaml.Node) -> int:
    return node.start_mark.line + 1
