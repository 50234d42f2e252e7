"""Writing a result to a folder, and reading its data back."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from subcutis._errors import InputError
from subcutis._output import folder as folders
from subcutis._output.origin import FORMAT
from subcutis._output.result import Result

if TYPE_CHECKING:
    import xarray

DATA, REPORT, SCENARIO = "result.nc", "report.html", "resolved.toml"


def check_folder(folder: Path, kind: type[Result], overwrite: bool) -> None:
    """Refuse now what `save` would refuse later."""
    names = [DATA, REPORT, SCENARIO, *(f"{name}.csv" for name in kind._sheets), *kind._other_files]
    names += [f"{name}.{ending}" for name in kind._figures for ending in ("png", "pdf")]
    folders.check(folder, names, overwrite)


def save(result: Result, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a job's data, figures and report, all or none of them. Returns the report's path.

    `overwrite` replaces an earlier result. No other file in the folder is ever touched.
    """
    import tomli_w

    from subcutis._output.figures import write_figures
    from subcutis._output.report import report
    from subcutis._output.spreadsheets import write_sheets

    if not isinstance(result, Result):
        raise TypeError(f"expected the result of a subcutis job, not {type(result).__name__}")
    target, origin = Path(folder).expanduser(), result._origin()
    check_folder(target, type(result), overwrite)
    with folders.drafting(target, overwrite) as draft:
        data, about = result._described(), origin.as_dict()
        large = [name for name, values in data.items() if values.dtype.kind == "f" and values.size > 500]
        data.to_netcdf(draft / DATA, engine="h5netcdf", encoding={name: {"zlib": True} for name in large})
        write_sheets(data, result._sheets, draft)
        scenario = f"# {about['notice']}\n{tomli_w.dumps(about['scenario'])}"
        (draft / SCENARIO).write_text(scenario, encoding="utf-8")
        result._write_other_files(data, draft)
        pictures = write_figures(result._drawings(data), origin.scenario._notices(), draft)
        (draft / REPORT).write_text(report(result, pictures, draft / SCENARIO), encoding="utf-8")
        files = sorted(path.name for path in draft.iterdir())
        (draft / folders.MANIFEST).write_text(json.dumps(about | {"files": files}, indent=1))
    return target / REPORT


def load_result(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """The data that `save` or `--out` wrote, from its folder or its result.nc. Needs no plugin."""
    import xarray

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
    return data
