"""Writing a result to a folder, and reading its data back."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from subcutis._errors import InputError
from subcutis._jobs.snapshot import Maps
from subcutis._output import folder as folders
from subcutis._output.origin import FORMAT, Origin, Result

if TYPE_CHECKING:
    import xarray

DATA, REPORT, SCENARIO = "result.nc", "report.html", "resolved.toml"

# Known beforehand, so that a name that is taken is refused before the work and not after it.
_SHEETS = {
    "simulate": "glucose uptake gates",
    "window": "window peaks glucose",
    "compare": "glucose uptake window checks orders",
    "sweep": "sweep intervals",
    "snapshot": "concentration triangles",
    "reproduce": "series states injections objective windows table3",
}
_FIGURES = {
    "simulate": "glucose uptake",
    "window": "window",
    "compare": "comparison orders",
    "sweep": "sweep",
    "snapshot": "concentration uptake",
    "reproduce": "series states injections cases insulin meals",
}
_MESHES = [f"{name}{end}" for name in ("concentration", "uptake") for end in (".pvd", "-[0-9][0-9][0-9].vtu")]


def check_folder(folder: Path, job: str, overwrite: bool) -> None:
    """Refuse now what `save` would refuse later."""
    names = [DATA, REPORT, SCENARIO, *(f"{name}.csv" for name in _SHEETS[job].split())]
    names += [f"{name}.{kind}" for name in _FIGURES[job].split() for kind in ("png", "pdf")]
    folders.check(folder, names + _MESHES * (job == "snapshot"), overwrite)


def save(result: Result, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a job's data, figures and report, all or none of them. Returns the report's path.

    `overwrite` replaces an earlier result. No other file in the folder is ever touched.
    """
    import tomli_w

    from subcutis._output.datasets import dataset
    from subcutis._output.figures import write_figures
    from subcutis._output.report import report
    from subcutis._output.spreadsheets import write_sheets

    target, origin = Path(folder).expanduser(), Origin.of(result)
    check_folder(target, origin.job, overwrite)
    with folders.drafting(target, overwrite) as draft:
        data, about = dataset(result), origin.as_dict()
        large = [name for name, values in data.items() if values.dtype.kind == "f" and values.size > 500]
        data.to_netcdf(draft / DATA, engine="h5netcdf", encoding={name: {"zlib": True} for name in large})
        write_sheets(data, draft)
        scenario = f"# {about['notice']}\n{tomli_w.dumps(about['scenario'])}"
        (draft / SCENARIO).write_text(scenario, encoding="utf-8")
        if isinstance(result, Maps):
            from subcutis._output.vtu import write_vtu

            write_vtu(result, draft)
        pictures = write_figures(result, draft)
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
