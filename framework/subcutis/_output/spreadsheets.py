"""A dataset's variables as CSV files, one row for each combination of their coordinates."""

import csv
import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr


def write_sheets(data: xr.Dataset, sheets: Mapping[str, str], folder: Path) -> None:
    """A sheet is left out if the dataset lacks any of its variables."""
    for name, listed in sheets.items():
        for variables in map(str.split, listed.split("|")):
            if all(variable in data for variable in variables):
                write_sheet(data[variables], folder / f"{name}.csv", drop_padding=True)


def write_sheet(data: xr.Dataset, path: Path, drop_padding: bool) -> None:
    widest = max(data.data_vars.values(), key=lambda variable: variable.ndim)
    frame = data.to_dataframe(widest.dims).reset_index()
    if drop_padding:
        frame = frame.dropna(subset=[list(data)[-1]])
    # Dimensions that only count rows say nothing, but for those that pair an interval's edges.
    columns = [
        name
        for name in (*widest.dims, *data.coords, *data)
        if name in data.variables or name in ("interval", "opening")
    ]
    columns = list(dict.fromkeys(columns))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_cell(_heading(str(name), data[name].attrs.get("units"))) for name in columns)
    writer.writerows(map(_cell, row) for row in frame[columns].itertuples(index=False))
    content = text.getvalue()
    # Without the byte-order mark, Excel reads anything but ASCII in a local code page.
    path.write_text(content, encoding="utf-8" if content.isascii() else "utf-8-sig", newline="")


def _heading(name: str, unit: str | None) -> str:
    return name if unit in (None, "1") or name.endswith(f"_{unit}".replace("^", "")) else f"{name} ({unit})"


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return (
            f"'{value}"
            if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
            else value
        )
    return "" if isinstance(value, float) and math.isnan(value) else value
