"""A dataset's variables as flat tables, for pandas and for CSV files."""

import csv
import io
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

_LABELS = {"solver", "probe", "body", "edge"}
"""The dimensions that the main table spreads over its columns."""


def long_table(data: xr.Dataset, drop_padding: bool) -> pd.DataFrame:
    """One row for each combination of the coordinates. Padding is a row that lacks the last variable."""
    widest = max(data.data_vars.values(), key=lambda variable: variable.ndim)
    frame = data.to_dataframe(widest.dims).reset_index()
    if drop_padding:
        frame = frame.dropna(subset=[list(data)[-1]], ignore_index=True)
    # Dimensions that only count rows say nothing, but for those that pair an interval's edges.
    names = (*widest.dims, *data.coords, *data)
    columns = dict.fromkeys(n for n in names if n in data.variables or n in ("interval", "opening"))
    return _with_units(frame[list(columns)], {name: data[name] for name in columns})


def wide_table(data: xr.Dataset, like: str) -> pd.DataFrame:
    """One row for each value of the variable `like`, and a column such as `absorbed[cell]` for each body."""
    rows = data[like].dims
    frame = data[like].to_dataframe(name=" ").reset_index()
    sources = {name: data[name] for name in data[like].coords if data[name].dims}
    columns = {name: frame[name] for name in sources}
    for name, variable in data.data_vars.items():
        others = [dimension for dimension in variable.dims if dimension not in rows]
        if set(rows) <= set(variable.dims) and set(others) <= _LABELS:
            values = variable.transpose(*others, *rows).to_numpy().reshape(-1, len(frame))
            labels = itertools.product(*(data[dimension].to_numpy() for dimension in others))
            for label, column in zip(labels, values, strict=True):
                heading = f"{name}[{', '.join(label)}]" if label else name
                columns[heading], sources[heading] = column, variable
    return _with_units(pd.DataFrame(columns), sources)


def _with_units(frame: pd.DataFrame, sources: Mapping[Any, xr.DataArray]) -> pd.DataFrame:
    frame.attrs["units"] = {name: v.attrs["units"] for name, v in sources.items() if "units" in v.attrs}
    return frame


def write_csv(data: xr.Dataset, drop_padding: bool, path: Path) -> None:
    frame, text = long_table(data, drop_padding), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_cell(_heading(name, data[name].attrs)) for name in frame)
    writer.writerows(map(_cell, row) for row in frame.itertuples(index=False))
    content = text.getvalue()
    # Without the byte-order mark, Excel reads anything but ASCII in a local code page.
    path.write_text(content, encoding="utf-8" if content.isascii() else "utf-8-sig", newline="")


def _heading(name: Any, attributes: Mapping[Any, str]) -> str:
    unit = attributes.get("written_units", attributes.get("units", ""))
    return name if unit in ("", "1") or name.endswith(f"_{unit}".replace("^", "")) else f"{name} ({unit})"


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return (
            f"'{value}"
            if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
            else value
        )
    return "" if isinstance(value, float) and math.isnan(value) else value
