"""Writing a result to a folder."""

import json
import os
from pathlib import Path

from subcutis._interrupts import careful_interrupts
from subcutis._output import folder as folders
from subcutis._output.result import Result

DATA, REPORT, SCENARIO = "result.nc", "report.html", "resolved.toml"


def check_folder(folder: Path, kind: type[Result], overwrite: bool) -> None:
    """Refuse now what `save` would refuse later."""
    names = [DATA, REPORT, SCENARIO, *(f"{name}.csv" for name in kind._sheets), *kind._other_files]
    names += [f"{name}.{ending}" for name in kind._figures for ending in ("png", "pdf")]
    folders.check(folder, names, overwrite)


@careful_interrupts()
def save(result: Result, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a result's data, figures and report into `folder`, and return the report's path.

    Either all files are written or none. A folder that holds an earlier result is refused, unless
    `overwrite` is true. No other file in the folder is ever touched. `load_result` opens it again.
    """
    import tomli_w

    from subcutis._output.figures import write_figures
    from subcutis._output.report import report
    from subcutis._output.tables import write_csv

    if not isinstance(result, Result):
        raise TypeError(f"expected the result of a subcutis job, not {type(result).__name__}")
    target, origin = Path(folder).expanduser(), result._origin()
    check_folder(target, type(result), overwrite)
    with folders.drafting(target, overwrite) as draft:
        data, about = result._described(), origin.as_dict()
        large = [name for name, values in data.items() if values.dtype.kind == "f" and values.size > 500]
        data.to_netcdf(draft / DATA, engine="h5netcdf", encoding={name: {"zlib": True} for name in large})
        for name, table in result._tables(data).items():
            write_csv(table, result._is_padded, draft / f"{name}.csv")
        scenario = f"# {about['notice']}\n{tomli_w.dumps(about['scenario'])}"
        (draft / SCENARIO).write_text(scenario, encoding="utf-8")
        result._write_other_files(data, draft)
        pictures = write_figures(result._drawing().draw(data), origin.scenario._notices(), draft)
        (draft / REPORT).write_text(report(result, pictures, draft / SCENARIO), encoding="utf-8")
        files = sorted(path.name for path in draft.iterdir())
        (draft / folders.MANIFEST).write_text(json.dumps(about | {"files": files}, indent=1))
    return target / REPORT
