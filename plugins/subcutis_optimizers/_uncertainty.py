"""Uncertain scenario values. They are written as the keys' own values are: a number, or one with a unit."""

import math
import re
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

from subcutis.plugin import InputError

Quantile = Callable[[float], float | str]
"""A probability in (0, 1) → the value to put in the scenario."""

_KEYS = {"normal": {"mean", "sd"}, "lognormal": {"median", "factor"}}
_FORMS = (
    'Give a range, as in ["8 min", "16 min"], or { type = "normal", mean = "12 min", sd = "2 min" }, or '
    '{ type = "lognormal", median = "12 min", factor = 1.3 }'
)


def quantiles(uncertain: Mapping[str, Any], prefix: str = "") -> dict[str, Quantile]:
    """By dotted key, in order. TOML makes nested tables of dotted keys that are not quoted."""
    found: dict[str, Quantile] = {}
    for part, value in uncertain.items():
        key = prefix + part
        if isinstance(value, Mapping) and value and not {"type", "mean", "median"} & set(value):
            found |= quantiles(value, f"{key}.")
            continue
        if key in ("window.earliest", "window.latest") or key.startswith("optimizer."):
            raise InputError(f"{key} sets up the search and cannot be uncertain. Remove it")
        try:
            found[key] = _quantile(value)
        except InputError as error:
            raise InputError(f"{key} = {value!r:.80}: {error}") from None
    return dict(sorted(found.items()))


def _quantile(given: Any) -> Quantile:
    if isinstance(given, list | tuple) and len(given) == 2:
        (low, high), write = _numbers(*given)
        return lambda share: write(low + share * (high - low))
    if not isinstance(given, Mapping) or set(given) - {"type"} != _KEYS.get(str(given.get("type"))):
        raise InputError(f"this is no distribution. {_FORMS}")
    score = NormalDist().inv_cdf
    if given["type"] == "normal":
        (mean, deviation), write = _numbers(given["mean"], given["sd"])
        if deviation < 0:
            raise InputError("sd must be zero or more")
        return lambda share: write(mean + deviation * score(share))
    (median,), write = _numbers(given["median"])
    factor = given["factor"]
    if not isinstance(factor, int | float) or not 1 <= factor <= 1e6:
        raise InputError("factor is the geometric standard deviation: a bare number, 1 or more")
    return lambda share: write(median * factor ** score(share))


def _numbers(*values: Any) -> tuple[list[float], Callable[[float], float | str]]:
    """The numbers, and how to write another in their common unit."""
    numbers, units = [], set()
    for value in values:
        text = str(value).replace("−", "-").strip()
        match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d.,])\s*(.*)", text)
        if not match or not math.isfinite(float(match[1])):
            raise InputError(f"{value!r:.40} is not a finite number with a decimal point. {_FORMS}")
        numbers.append(float(match[1]))
        units.add(match[2])
    if len(units) > 1:
        raise InputError("the units differ. Write both values in the same unit")
    unit = units.pop()
    return numbers, lambda number: f"{number!r} {unit}" if unit else number
