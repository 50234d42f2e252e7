"""Changing a scenario by dotted keys, as `--set` and `--vary` do."""

import tomllib
from collections.abc import Mapping
from typing import Any

from subcutis._errors import InputError, suggest
from subcutis._values import as_written


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that `5 min` needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def overridden(table: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """In a list, a key part is an index from zero or an entry's `name`: `body.cell1.shape.radius`."""
    if not hasattr(values, "items") or not all(isinstance(key, str) for key, _ in values.items()):
        raise InputError(f'{values!r:.60}: expected values by dotted keys, as in {{"gate.delay": "5 min"}}')
    result = as_written(table)  # a copy
    for key, value in values.items():
        *parents, last = key.split(".")
        node: Any = result
        for part in parents:
            place = _place(node, part, key)
            if isinstance(node, dict):
                node.setdefault(place, {})
            if isinstance(node[place], tuple):
                node[place] = list(node[place])
            node = node[place]
        place = _place(node, last, key)
        if value is not None:
            node[place] = as_written(value, key)
        elif isinstance(node, list) or place in node:
            del node[place]
    return result


def value_at(table: Mapping[str, Any], key: str) -> Any:
    node: Any = table
    for part in key.split("."):
        place = _place(list(node) if isinstance(node, tuple) else node, part, key)
        if isinstance(node, dict) and place not in node:
            raise InputError(f"{key} has no value: there is no key {part!r}. {suggest(part, node)}")
        node = node[place]
    return node


def _place(node: Any, part: str, key: str) -> Any:
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"cannot set {key}: what comes before {part!r} is the value {node!r}, not a table")
    names = {entry["name"]: i for i, entry in enumerate(node) if isinstance(entry, dict) and "name" in entry}
    if part in names:
        return names[part]
    if part.isdecimal() and int(part) < len(node):
        return int(part)
    choices = suggest(part, names or map(str, range(len(node))))
    raise InputError(f"cannot set {key}: the list has no entry {part!r}. {choices}")
