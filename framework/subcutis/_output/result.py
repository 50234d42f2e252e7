"""The base of every job's result. A result type brings its own summary, dataset, sheets and figures."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._output.origin import Origin
from subcutis._output.summary import Summary

if TYPE_CHECKING:
    import xarray

    from subcutis._output.style import Drawing

# By the ending of a variable's name. The first that fits holds.
_UNITS = {
    "_per_s": "molecule/s",
    "_s": "s",
    "_h": "h",
    "_mM": "mM",
    "_pM": "pM",
    "_um": "um",
    "absorbed": "molecule",
    "absorbed_error": "molecule",
}
EDGES = ["from", "to"]


class Result(ABC):
    # File names are known beforehand, so that one that is taken is refused before the work and not after.
    _job: ClassVar[str]
    _sheets: ClassVar[dict[str, str]]
    """CSV file → its variables, with | between alternatives. Rows that lack the last are left out."""
    _figures: ClassVar[tuple[str, ...]]
    _other_files: ClassVar[tuple[str, ...]] = ()
    """Patterns for what `_write_other_files` writes."""

    @abstractmethod
    def as_dict(self) -> dict[str, Any]:
        """JSON values, as `--json` prints them."""

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The numbers with their units, as `load_result` gives them."""
        return self._described()

    @abstractmethod
    def _origin(self) -> Origin: ...

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _variables(self) -> "xarray.Dataset": ...

    @abstractmethod
    def _drawings(self, data: "xarray.Dataset") -> Iterator["Drawing"]: ...

    def _surfaces(self) -> Sequence[Surface]:
        """For the report's 3D view."""
        return getattr(self, "surfaces", ())

    def _write_other_files(self, data: "xarray.Dataset", folder: Path) -> None:  # noqa: B027 - optional
        pass

    def _described(self) -> "xarray.Dataset":
        """NetCDF attributes hold no tables, so those are JSON text."""
        data = self._variables()
        for name, variable in data.variables.items():
            for ending, unit in _UNITS.items():
                if str(name).endswith(ending):
                    variable.attrs.setdefault("units", unit)
        for key, value in self._origin().as_dict().items():
            data.attrs[key] = value if isinstance(value, str | int) else json.dumps(value)
        return data


def plain(value: Any) -> Any:
    """Lists and numbers that JSON can hold. What is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def plain_fields(result: Any, without: Iterable[str]) -> dict[str, Any]:
    return {f.name: plain(getattr(result, f.name)) for f in fields(result) if f.name not in without}


def texts(values: Iterable[Any]) -> Array:
    return np.array(list(values), dtype=str)


def numbers(values: Any) -> Array:
    """None becomes NaN."""
    return np.array(values, dtype=float)


def padded(rows: Sequence[Any], inner: tuple[int, ...] = ()) -> Array:
    """Lists of unequal lengths as one array of shape (rows, longest, *inner), filled up with NaN."""
    array = np.full((len(rows), max([1, *map(len, rows)]), *inner), np.nan)
    for row, values in zip(array, rows, strict=True):
        row[: len(values)] = np.reshape(values, (len(values), *inner))
    return array
