"""From the objects of numpy, pint, pandas and xarray to what a file would hold: lists, numbers and text.

A quantity becomes its text, such as "5 min". So one parser checks all units, and a scenario has the same
cache key and is saved the same however it was given. None of those libraries is imported here.
"""

import datetime
import math
import re
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from subcutis import _units as units
from subcutis._errors import InputError

_PREFIXES = {"": "", "kilo": "k", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_STEMS = {"meter": "m", "second": "s", "gram": "g", "mole": "mol", "liter": "L", "molar": "M"}
_SYMBOLS = {
    **{prefix + stem: p + s for prefix, p in _PREFIXES.items() for stem, s in _STEMS.items()},
    **{"centimeter": "cm", "deciliter": "dL", "minute": "min", "hour": "h", "particle": "molecule"},
    **{"degree": "deg", "radian": "rad"},
    # What pint makes of "U" and of "units". No quantity here is an enzyme's activity or a brightness.
    **{prefix + "enzyme_unit": p + "U" for prefix, p in _PREFIXES.items()},
    "micronit": "U",
}
"""By pint's names, which are the same in every registry."""
_INSULIN = re.compile(rf"({'|'.join(_PREFIXES)})(?i:i?u|(?:insulin|international)_?(?:units?)?|units?)")
"""The names under which people define a unit of insulin."""


class Ratio:
    """Marks a number that was a quantity without dimension, so that it cannot pass for a bare length."""


class _WholeRatio(int, Ratio):
    pass


class _RealRatio(float, Ratio):
    pass


def as_written(value: Any, key: str = "") -> Any:
    """The value as a file would have it. What is of no kind known here is left for its field to judge."""
    if value is None or type(value) in (str, float, int, bool):
        return value
    if isinstance(value, Mapping):
        return {as_written(k): as_written(v, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
    if type(value) is tuple:
        return tuple(as_written(each, key) for each in value)
    if isinstance(value, list | range):
        return [as_written(each, key) for each in value]
    try:
        return _converted(value)
    except InputError as error:
        raise InputError(f"{key or 'a value'} = {value!r:.60}: {error}") from None


def as_list(value: Any, key: str) -> list[Any]:
    """A single value counts as a list of one."""
    written = as_written(value, key)
    is_many = hasattr(written, "__iter__") and not isinstance(written, str | Mapping)
    return as_written(list(written), key) if is_many else [written]


def as_whole(value: Any, key: str) -> int:
    """A count, which may come from an array of floats."""
    number = as_written(value, key)
    if isinstance(number, bool) or not isinstance(number, int | float) or number % 1 != 0:
        raise InputError(f"{key} = {number!r:.60}: expected a whole number")
    return int(number)


def as_text(value: Any, bare_unit: str) -> str:
    """A job's argument with its unit, for `to_internal`. A plain number is in `bare_unit`."""
    value = as_written(value)
    is_bare = isinstance(value, int | float) and not isinstance(value, bool | Ratio)
    return f"{value!r} {bare_unit}" if is_bare else str(value)


def _converted(value: Any) -> Any:
    pint, pandas, xarray = (sys.modules.get(name) for name in ("pint", "pandas", "xarray"))
    if pint and isinstance(value, pint.facets.plain.PlainQuantity):
        return _of_quantity(value)
    if pint and isinstance(value, pint.facets.plain.PlainUnit):
        factor, unit = _spelled(1 * value)
        return unit if factor == 1 else f"{factor!r} {unit}"
    if pandas and (value is pandas.NA or value is pandas.NaT):
        return math.nan
    if pandas and isinstance(value, pandas.DataFrame):
        return [list(row) for row in zip(*(_converted(column) for _, column in value.items()), strict=True)]
    if pandas and isinstance(value, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray):
        # A column of pint-pandas keeps its units only if its entries are taken one by one.
        plain = np.asarray(value) if isinstance(value.dtype, np.dtype) else list(value)
        return _labelled(as_written(plain), getattr(value, "attrs", {}).get("units"))
    if xarray and isinstance(value, xarray.DataArray | xarray.Variable):
        data = value.data if hasattr(value.data, "units") else value.values
        return _labelled(as_written(data), value.attrs.get("units"))
    if isinstance(value, np.ndarray | np.generic):
        # The arrays of astropy and unyt carry a unit, which must not be dropped.
        return _labelled(_of_array(value), getattr(value, "unit", getattr(value, "units", None)))
    if isinstance(value, datetime.timedelta):
        return _with_unit(value / datetime.timedelta(seconds=1), "s")
    return float(value) if isinstance(value, Decimal | Fraction) else value


def _of_array(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind in "cM":
        wanted = "a real number" if array.dtype.kind == "c" else "a time since the start, and not a date"
        raise InputError(f"expected {wanted}")
    if array.dtype.kind == "m":
        return _labelled((array / np.timedelta64(1, "s")).tolist(), "s")
    if array.dtype.kind == "f" and array.itemsize != 8:
        array = array.astype(str).astype(float)  # 0.1 in single precision means 0.1
    if np.any(getattr(value, "mask", False)):
        raise InputError("some of it is masked. Give a value for every entry")
    return as_written(array.tolist()) if array.dtype.hasobject else array.tolist()


def _each(values: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(values, list):
        return [_each(each, change) for each in values]
    return change(values) if isinstance(values, int | float) else values


def _labelled(values: Any, unit: Any) -> Any:
    if unit is None:
        return values
    text = as_written(unit)
    text = "" if str(text) in ("1", "dimensionless") else str(text)
    return _each(values, lambda number: _with_unit(number, text))


def _with_unit(number: float, unit: str) -> Any:
    if not unit:
        return _WholeRatio(number) if isinstance(number, int) else _RealRatio(number)
    return f"{repr(number).removesuffix('.0')} {unit}"


def _of_quantity(quantity: Any) -> Any:
    try:
        zero = type(quantity)(0, quantity.units).to_root_units()
        if zero.magnitude != 0 or not zero.unit_items():  # as for °C and decibels, or for mm/m
            quantity = quantity.to_root_units()
        factor, unit = _spelled(quantity)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"pint cannot convert it ({error}). Give it in SI units") from None
    magnitude = as_written(quantity.magnitude)
    if not isinstance(magnitude, int | float | list):
        raise InputError("expected a plain real number before the unit, or an array of them")
    return _each(magnitude, lambda number: _with_unit(number if factor == 1 else number * factor, unit))


def _spelled(quantity: Any) -> tuple[float, str]:
    """Its unit as a factor times a text. A unit that only its own registry knows is taken apart there."""
    factor, above, below = 1.0, list[str](), list[str]()
    pending = [(name, float(power)) for name, power in quantity.unit_items()]
    while pending:
        name, power = pending.pop(0)
        if name == "count":
            continue
        root = type(quantity)(1, name).to_root_units()
        parts = [(part, float(exponent)) for part, exponent in root.unit_items()]
        symbol = _symbol(name, float(root.magnitude), parts)
        if symbol is None:
            factor *= float(root.magnitude) ** power
            pending[:0] = [(part, exponent * power) for part, exponent in parts]
        else:
            (above if power > 0 else below).append(symbol + f"^{abs(power):g}" * (abs(power) != 1))
    return factor, "/".join(["*".join(above) or "1" * bool(below), *below])


def _symbol(name: str, size: float, parts: list[tuple[str, float]]) -> str | None:
    """`size` and `parts` are the unit in its registry's base units."""
    is_defined_in_moles = parts == [("mole", 1.0)]
    if (insulin := _INSULIN.fullmatch(name)) and not is_defined_in_moles:
        return _PREFIXES[insulin[1]] + "U"
    if name in _SYMBOLS:
        return _SYMBOLS[name]
    is_base = parts == [(name, 1.0)]
    is_number = all(part == "count" for part, _ in parts)
    return name if is_base or (not is_number and units.is_defined_as(name, size, dict(parts))) else None
