"""From a table to a validated model, or to a message with each faulty key and its remedy."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from subcutis import _units as units
from subcutis._errors import InputError

M = TypeVar("M", bound=BaseModel)

_MOST_FAULTS = 8


def reading_context(length_unit: Any, folder: Path) -> dict[str, Any]:
    """What bare lengths and relative paths are read against."""
    try:
        return {"length_unit": units.unit_factor(str(length_unit), units.LENGTH), "folder": folder}
    except InputError:
        raise InputError(
            f'length_unit = {length_unit!r}: expected a unit of length, such as "um" or "mm"'
        ) from None


def validated(model: type[M], table: Any, context: dict[str, Any], example: str, prefix: str = "") -> M:
    """`example` is the shipped file that shows a missing key, and `prefix` the table's own key."""
    try:
        return model.model_validate(dict(table), context=context)
    except ValidationError as error:
        # A list whose only entry is faulty is also reported as too short.
        faults = [fault for fault in error.errors() if fault["type"] != "too_short" or not fault["input"]]
        lines = [_explain(fault, table, example, prefix) for fault in faults or error.errors()]
        more = [f"... and {len(lines) - _MOST_FAULTS} more"] if len(lines) > _MOST_FAULTS else []
        raise InputError("\n".join(lines[:_MOST_FAULTS] + more)) from None


def _explain(fault: Any, table: Any, example: str, prefix: str) -> str:
    """One line with the key, the value as the user wrote it, and the remedy."""
    parts, value = [prefix] if prefix else [], table
    for part in fault["loc"]:
        try:
            value = value[part]
        except (KeyError, IndexError, TypeError):
            if fault["type"] == "missing":
                key = ".".join([*parts, str(part)])
                return f"{key} is missing. Add it, as in `subcutis example {example}`"
            continue
        named = isinstance(part, int) and isinstance(value, dict) and value.get("name")
        parts.append(str(named or part))
    message = fault["msg"].removeprefix("Value error, ").replace("Input should be", "the value must be")
    key = ".".join(parts)
    if fault["type"] == "tuple_type" and isinstance(value, Mapping):
        return f"{key} is a list of tables. Write [[{key}]] with double brackets"
    if isinstance(value, Mapping):
        return f"{key}: {message}" if key else message
    return f"{key} = {value!r:.80}: {message}"
