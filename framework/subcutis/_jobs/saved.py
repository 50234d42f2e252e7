"""Opening a saved result. It is an xarray Dataset that also shows, tabulates and draws as a fresh one."""

import json
import math
import os
from collections.abc import Hashable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
from xarray.plot.accessor import DatasetPlotAccessor

from subcutis._display import Card, Displayed
from subcutis._errors import InputError
from subcutis._interrupts import careful_interrupts
from subcutis._output.origin import FORMAT
from subcutis._output.result import Result
from subcutis._output.saving import DATA
from subcutis._output.words import span
from subcutis._resources import require_memory

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_TYPES = {
    "compare": "Comparison",
    "region": "Region",
    "reproduce": "Reproduction",
    "sensitivity": "Sensitivity",
    "simulate": "Run",
    "snapshot": "Maps",
    "solve": "Solution",
    "sweep": "Sweep",
    "window": "Window",
}


@careful_interrupts()
def load_result(path: str | os.PathLike[str]) -> xarray.Dataset:
    """Open what `save` or `--out` wrote, from its folder or its `result.nc`. It needs no plugin.

    It returns an xarray Dataset, whose variables have their units in `attrs["units"]`. Like a fresh result,
    that prints a summary and has `.dataset` and `.plot()`. `.to_dataframe(table="main")` gives one row for
    each time or point, while `.to_dataframe()` alone is xarray's own.
    """
    file = Path(path).expanduser()
    file = file / DATA if file.is_dir() else file
    if not file.is_file():
        raise InputError(f"there is no file {file}. Give a folder that --out wrote, or its {DATA}")
    try:
        # Times stay plain seconds, where xarray might turn them into time deltas.
        data = xarray.load_dataset(file, engine="h5netcdf", decode_timedelta=False)
    except Exception as error:  # HDF5 reports damage as any of several errors
        raise InputError(
            f"{file} is damaged or is not NetCDF ({error}). Give a {DATA} that --out wrote"
        ) from None
    if data.attrs.get("product") != "subcutis":
        raise InputError(f"{file} is not a subcutis result. Open it with xarray instead")
    if (version := data.attrs["format"]) > FORMAT:
        raise InputError(
            f"{file} has format {version}, and this release reads up to {FORMAT}. Upgrade subcutis"
        )
    # A later release may have jobs that this one can read but not draw.
    return _saved(data) if data.attrs.get("job") in _TYPES else data


class _Plot(DatasetPlotAccessor):
    """xarray's `plot.scatter` and the like stay. Calling `plot` itself is an error on a plain Dataset."""

    __slots__ = ()

    def __call__(self, ax: "Axes | None" = None, *, kind: str | None = None, **where: Any) -> "Axes":  # type: ignore[override]
        return _type(self._ds)._plot(self._ds, ax, kind, where)

    __call__.__doc__ = Result.plot.__doc__


class SavedResult(Displayed, xarray.Dataset):
    """What is selected or computed from it is a plain Dataset, since the summary would no longer hold."""

    __slots__ = ()

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        return xarray.Dataset(*arguments, **options)

    @classmethod
    def _construct_direct(cls, *arguments: Any, **options: Any) -> Any:
        return xarray.Dataset._construct_direct(*arguments, **options)

    # xarray's tests of equality compare types, so a copy and a pickle keep theirs.
    def __reduce_ex__(self, protocol: Any) -> Any:
        return _saved, (self.dataset,)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self.copy(deep=True)

    def copy(self, deep: bool = False, data: Any = None) -> Any:
        plain = super().copy(deep, data)
        return _saved(plain) if data is None else plain

    @property
    def dataset(self) -> xarray.Dataset:
        """The same numbers as a plain Dataset."""
        return super().copy()

    @property
    def plot(self) -> _Plot:  # type: ignore[override]
        return _Plot(self)

    def to_dataframe(
        self, dim_order: Sequence[Hashable] | None = None, *, table: str | None = None
    ) -> "pandas.DataFrame":
        """With `table="main"` or another name, a fresh result's table. Without it, xarray's own.

        That has a row for every combination of all dimensions, but for those that only serve figures.
        """
        if table is not None:
            return _type(self)._table(self, table)
        drawn = _type(self)._drawn_only if "job" in self.attrs else ()
        data = self.drop_dims([name for name in drawn if name in self.dims and name not in (dim_order or ())])
        remedy = 'For one row for each time or point, call to_dataframe(table="main")'
        require_memory(16.0 * math.prod(data.sizes.values()) * len(data.variables), "xarray's table", remedy)
        return data.to_dataframe(dim_order)

    def _card(self) -> Card:
        try:
            about = self.attrs
            summary = json.loads(about["summary"]) if "summary" in about else _from_variables(self)
            facts = [("Saved", about["created"]), *summary["facts"]]
            usage = 'An xarray Dataset: see .dataset, .plot() and .to_dataframe(table="main").'
            notes = [*summary["notes"], usage]
            return Card(summary["title"], summary["lines"], facts, json.loads(about["warnings"]), notes)
        except (KeyError, ValueError):  # its owner may change the attributes, and must still see it
            return Card("A saved result", notes=["Its attributes were changed. See .dataset."])


def _saved(data: xarray.Dataset) -> SavedResult:
    data.__class__ = SavedResult
    return data  # type: ignore[return-value]


def _type(data: xarray.Dataset) -> type[Result]:
    job = data.attrs["job"]
    name = "ProblemSweep" if job == "sweep" and "probe" in data.dims else _TYPES[job]
    return getattr(import_module(f"subcutis._jobs.{job}.result"), name)


def _from_variables(data: xarray.Dataset) -> dict[str, Any]:
    """The summary of a result that was saved without one."""
    scalars = {str(name): v.item() for name, v in data.data_vars.items() if not v.dims and name != "notice"}
    facts = [
        (name, f"{value:.5g}" if isinstance(value, float) else str(value)) for name, value in scalars.items()
    ]
    facts = [(name, value) for name, value in facts if value not in ("", "nan")]
    lines = []
    if scalars.get("status") == "window":
        found = zip(data["intervals_s"].to_numpy(), data["intervals_error_s"].to_numpy(), strict=True)
        lines = [
            f"Injection window: {' and '.join(span(*pair) for pair in found if not np.isnan(pair[0][0]))}."
        ]
    sizes = ("Dimensions", ", ".join(f"{name} ({size})" for name, size in data.sizes.items()))
    title = f"{_TYPES[data.attrs['job']]} of {data.attrs['title']}"
    return {"title": title, "lines": lines, "facts": [*facts, sizes], "notes": [data.attrs["notice"]]}
