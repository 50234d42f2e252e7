"""A scenario's value by its dotted key, and the same value times a factor."""

import re
from typing import Any

from subcutis._engine.overrides import value_at
from subcutis._errors import InputError
from subcutis._therapy.scenario import Scenario

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)", re.S)
_NUMERICAL = (
    "window.earliest",
    "window.latest",
    "insulin.time",
    "tolerance",
    "solver",
    "optimizer",
    "output",
)


def written(scenario: Scenario, key: str) -> Any:
    """As the file has it, or else its default."""
    if any(f"{key}.".startswith(f"{start}.") for start in _NUMERICAL):
        raise InputError(f"{key} sets up the computation, and is no parameter of the model. Leave it out")
    try:
        value = value_at(scenario._table, key)
    except InputError:
        value = value_at(scenario.resolved(), key)
    try:
        is_zero = scaled(value, 2.0) == scaled(value, 1.0)
    except ValueError:
        raise InputError(
            f"{key} = {value!r:.60} is no quantity. Name a key with a number, or with a list of them"
        ) from None
    if is_zero:
        raise InputError(
            f"{key} = {value!r:.60} is zero, which has no relative change. Give it another value"
        )
    return value


def scaled(value: Any, factor: float) -> Any:
    """A number, a quantity with its unit, or every entry of a list of those."""
    if isinstance(value, list | tuple):
        return [scaled(each, factor) for each in value]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value * factor
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.replace("−", "-"))):
        return f"{float(match[1]) * factor!r} {match[2].strip()}".strip()
    raise ValueError(value)
