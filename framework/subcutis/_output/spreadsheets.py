"""A dataset's variables as CSV files, one row for each combination of their coordinates."""

import csv
import io
import math
from pathlib import Path
from typing import Any

import xarray as xr

_UPTAKE = "glucose_absorbed glucose_absorbed_error insulin_absorbed insulin_absorbed_error"
_ANSWER = "status intervals_s intervals_error_s"

# job → file → variables. A row is left out where the last of them is missing.
_SHEETS = {
    "simulate": {
        "glucose": "glucose_mM glucose_error_mM",
        "uptake": _UPTAKE,
        "gates": "activation_s activation_error_s open_s",
    },
    "window": {
        "window": f"{_ANSWER} threshold_mM",
        "peaks": "peak_mM peak_error_mM peak_s",
        "glucose": "time_s glucose_mM glucose_error_mM",
    },
    "compare": {
        "glucose": "glucose_mM glucose_error_mM",
        "uptake": _UPTAKE,
        "window": f"{_ANSWER} run_time_s",
        "checks": "check_quantity check_solvers check_where check_difference check_allowed "
        "check_unit check_agree",
        "orders": "order_distance_insulin_uptake order_distance_glucose_uptake order_distance_glucose",
    },
    "sweep": {
        "sweep": "status earliest_s earliest_error_s latest_s latest_error_s threshold_mM "
        "peak_without_insulin_mM peak_without_insulin_error_mM peak_without_insulin_s "
        "reason warnings failure",
        "intervals": "intervals_s intervals_error_s",
    },
    "snapshot": {"concentration": "concentration_mM", "triangles": "triangle_absorbed"},
}


def write_sheets(data: xr.Dataset, folder: Path) -> None:
    if data.attrs["job"] == "reproduce":
        for table in map(str, data.sizes):
            part = data[[name for name in data if data[name].dims == (table,)]]
            _write(
                part.rename({name: str(name).removeprefix(f"{table}_") for name in part}),
                folder / f"{table}.csv",
                False,
            )
        return
    for name, listed in _SHEETS[data.attrs["job"]].items():
        if all(variable in data for variable in listed.split()):
            _write(data[listed.split()], folder / f"{name}.csv", True)


def _write(data: xr.Dataset, path: Path, drop_padding: bool) -> None:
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
