"""The base of every job's result. A result type brings its own summary, dataset, sheets and figures.

Tables and figures are made from the dataset alone, so that a saved result has the same as a fresh one.
"""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._display import Card, Displayed
from subcutis._engine.arrays import Array
from subcutis._engine.problem import Problem
from subcutis._engine.surface import Surface
from subcutis._errors import InputError, suggest
from subcutis._output.origin import Origin
from subcutis._output.summary import Summary
from subcutis._output.words import DISCLAIMER, RISES

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

# By the ending of a variable's name. The first that fits holds.
_UNITS = {
    "_per_s": "molecule/s",
    "_s": "s",
    "_h": "h",
    "_mM": "mM",
    "_pM": "pM",
    "_um": "um",
    "_U": "U",
    "openness": "1",
    "relative_defect": "1",
    "absorbed": "molecule",
    "absorbed_error": "molecule",
}
EDGES = ["from", "to"]
RESOLVED = "curve_time_s"
"""The dimension of the times that resolve a curve, whatever the output times are."""


class Result(Displayed, ABC):
    """What every job returns. It prints a short summary, and gives its numbers as a dataset or a table."""

    # File names are known beforehand, so that one that is taken is refused before the work and not after.
    _job: ClassVar[str]
    _sheets: ClassVar[dict[str, str]]
    """CSV file → its variables, with | between alternatives, of which the last that fits holds."""
    _is_padded: ClassVar[bool] = True
    """Whether a sheet leaves out the rows that lack its last variable."""
    _rows: ClassVar[str]
    """The main table has a row for each value of this variable."""
    _figures: ClassVar[tuple[str, ...]]
    _other_files: ClassVar[tuple[str, ...]] = ()
    """Patterns for what `_write_other_files` writes."""
    _drawn_only: ClassVar[tuple[str, ...]] = ()
    """Dimensions that serve figures, and that earlier releases did not save."""

    @abstractmethod
    def as_dict(self) -> dict[str, Any]:
        """Plain values, as `--json` prints them. Each key ends in its unit, and counts are in molecules."""

    @property
    def warnings(self) -> list[str]:
        """The caveats that its reader must know. Each was also issued as a `SubcutisWarning`."""
        return self._origin().warnings

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """All numbers as an xarray Dataset, as `save` writes them. Each has its unit in `attrs["units"]`."""
        return self._described()

    def to_dataframe(self, *, table: str = "main") -> "pandas.DataFrame":
        """A pandas table with one row for each time or point. `attrs["units"]` has each column's unit.

        Each probe, body and solver has columns of its own, as in `absorbed[cell]`. `table` may instead name
        one of the CSV files that `save` writes, such as `"uptake"`.
        """
        return self._table(self.dataset, table)

    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None, **where: Any) -> "Axes":
        """Draw into the Matplotlib axes `ax`, or into a new figure, and return the axes.

        `kind` names another view than the usual one, such as `"uptake"`. Other keywords choose values of
        the dataset's coordinates, as in `body=["cell1", "cell2"]` or a map's `time_s=600`. A number is in
        the coordinate's unit, unless it is a pint quantity.
        """
        return self._plot(self.dataset, ax, kind, where)

    @classmethod
    def _tables(cls, data: "xarray.Dataset") -> dict[str, "xarray.Dataset"]:
        """The sheets whose variables the dataset has."""
        listed = ((name, each.split()) for name, text in cls._sheets.items() for each in text.split("|"))
        return {name: data[names] for name, names in listed if all(each in data for each in names)}

    @classmethod
    def _main_table(cls, data: "xarray.Dataset") -> "pandas.DataFrame":
        from subcutis._output.tables import wide_table

        return wide_table(data, cls._rows)

    @classmethod
    def _table(cls, data: "xarray.Dataset", name: str) -> "pandas.DataFrame":
        from subcutis._output.tables import long_table

        if name not in (tables := {"main": data} | cls._tables(data)):
            raise InputError(f"table = {name!r}: this result has no such table. {suggest(str(name), tables)}")
        frame = cls._main_table(data) if name == "main" else long_table(tables[name], cls._is_padded)
        frame.attrs["notice"] = data.attrs["notice"]
        return frame

    @classmethod
    def _drawing(cls) -> ModuleType:
        """The job's module `figures`. It has `views(data)` for `plot`, and `draw(data)` for the report."""
        return import_module(".figures", cls.__module__.rpartition(".")[0])

    @classmethod
    def _choices(cls, data: "xarray.Dataset") -> Sequence[Any]:
        """The coordinates that `plot` can choose from."""
        return [name for name in ("probe", "body") if name in data.coords]

    @classmethod
    def _plot(
        cls, data: "xarray.Dataset", axes: "Axes | None", kind: str | None, where: Mapping[str, Any]
    ) -> "Axes":
        from subcutis._output.figures import chosen, plot

        return plot(cls._drawing().views(chosen(data, where, cls._choices(data))), kind, axes)

    def _card(self) -> Card:
        origin, brief = self._origin(), self._summary()
        scenario = origin.scenario
        facts = [fact for fact in brief.highlights + brief.facts if fact[0] != type(scenario).__name__]
        notes = scenario._notices()
        if not isinstance(scenario, Problem):
            notes = [*[RISES] * (not scenario.absolute), *notes, DISCLAIMER]
        title = f"{type(self).__name__.removeprefix('Problem')} of {scenario.title}"
        return Card(title, brief.headline.split("\n"), facts, origin.warnings, notes)

    @abstractmethod
    def _origin(self) -> Origin: ...

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _variables(self) -> "xarray.Dataset": ...

    def _surfaces(self) -> Sequence[Surface]:
        """For the report's 3D view."""
        return getattr(self, "surfaces", ())

    def _write_other_files(self, data: "xarray.Dataset", folder: Path) -> None:
        pass

    def _described(self) -> "xarray.Dataset":
        """NetCDF attributes hold no tables, so those are JSON text."""
        data = self._variables()
        if RESOLVED in self._drawn_only and np.array_equal(data[RESOLVED], data["time_s"]):
            data = data.drop_dims(RESOLVED)
        for name, variable in data.variables.items():
            for ending, unit in _UNITS.items():
                if str(name).endswith(ending):
                    variable.attrs.setdefault("units", unit)
        card = self._card()
        summary = {key: getattr(card, key) for key in ("title", "lines", "facts", "notes")}
        for key, value in (self._origin().as_dict() | {"summary": summary}).items():
            data.attrs[key] = value if isinstance(value, str | int) else json.dumps(value)
        return data


def resolved_name(name: str) -> str:
    """Of the variable that holds a quantity along `RESOLVED`."""
    return "curve_" + (name.removeprefix("glucose_") if name.endswith("_mM") else name)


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
