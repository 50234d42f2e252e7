"""The result of `reproduce`."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.surface import Surface
from subcutis._jobs.window.result import Window
from subcutis._output.origin import Origin
from subcutis._output.provenance import Provenance
from subcutis._output.result import Result, numbers, plain
from subcutis._output.summary import Summary
from subcutis._output.words import DISCLAIMER
from subcutis._therapy.scenario import SCALE_NOTE, Scenario

if TYPE_CHECKING:
    import pandas
    import xarray

Row = dict[str, Any]

_TABLES = ("series", "states", "injections", "objective", "windows", "table3")


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Result):
    """The result of `reproduce`: the data of the paper's figures and of its Table III."""

    tables: dict[str, list[Row]]
    """The rows of each table that docs/paper.md describes. Each column's name ends in its unit."""
    as_printed: Window
    """The window for the paper's own parameters."""
    scenario: Scenario
    """The example `paper-scaled`, on which all else is computed."""
    surfaces: tuple[Surface, ...]
    """Each body's triangles, in µm."""
    sources: list[Provenance]
    """What produced each of its curves and windows."""
    run_time_s: float
    """How long it took, in s."""

    _job: ClassVar = "reproduce"
    _sheets: ClassVar = dict.fromkeys(_TABLES, "")
    _is_padded: ClassVar = False
    _figures: ClassVar = ("series", "states", "injections", "cases", "insulin", "meals")

    def as_dict(self) -> dict[str, Any]:
        printed = {"status": self.as_printed.status, "reason": self.as_printed.reason}
        return plain(self.tables) | {"as_printed": printed, "run_time_s": self.run_time_s}

    def _origin(self) -> Origin:
        return Origin.of(self._job, self.sources, self.scenario)

    def _summary(self) -> Summary:
        def hours(row: dict[str, Any], name: str) -> str:
            value, error = row[f"{name}_h"], row.get(f"{name}_error_h")
            return (
                "-"
                if value is None
                else f"{value:.3f}" + (f" ± {math.ceil(error * 1e3) / 1e3:.3f}" if error else "")
            )

        columns = {
            "paper_simulated": "paper: sim.",
            "paper_method": "paper: method",
            "particles": "particles",
            "peak_rule": "peak rule",
            "method": "method",
            "true": "true maximum",
        }
        third = [["case", "cells", *columns.values()]] + [
            [row["case"], str(row["cells"]), *(hours(row, name) for name in columns)]
            for row in self.tables["table3"]
        ]
        others = [["study", "case", "optimizer", "status", "earliest", "latest"]] + [
            [
                row["study"],
                row["case"],
                row["optimizer"],
                row["status"],
                hours(row, "earliest"),
                hours(row, "latest"),
            ]
            for row in self.tables["windows"]
            if row["study"] != "cases" or row["optimizer"].startswith("closed-form")
        ]
        printed = self.as_printed
        headline = (
            "The paper's results (arXiv:2502.03269), on its tissue made 400 times larger. "
            "Nothing is fitted.\n"
            f"With the parameters as printed, the answer is {printed.status!r}. {printed.reason}"
        )
        notes = [
            "The method is the first-order closed form for the special case (no vessel), and else gda.",
            "Particles and peak rule assume, as the paper does, that glucose falls once cells open.",
            "The paper's effect of the vessel does not reproduce: at the printed rate it "
            "absorbs almost nothing.",
            SCALE_NOTE,
            DISCLAIMER,
        ]
        tables = {"Table III: the latest injection time (h)": third, "Windows (h)": others}
        highlights = [
            (
                f"{row['case']}, {row['cells']} cells",
                f"at the latest {hours(row, 'true')} h; the paper has {hours(row, 'paper_simulated')} h",
            )
            for row in self.tables["table3"]
        ]
        return Summary(headline, [("Run time", f"{self.run_time_s:.0f} s")], tables, notes, highlights)

    def _variables(self) -> "xarray.Dataset":
        """Each table's rows are a dimension, and its columns the variables TABLE_COLUMN."""
        import xarray

        variables = {}
        for name, rows in self.tables.items():
            for column in rows[0]:
                values = [row[column] for row in rows]
                variables[f"{name}_{column}"] = (
                    name,
                    numbers(values) if None in values else np.array(values),
                )
        data = xarray.Dataset(variables)
        data["table3_cells"].attrs["units"] = "1"
        return data

    @classmethod
    def _tables(cls, data: "xarray.Dataset") -> dict[str, "xarray.Dataset"]:
        columns = {table: [str(name) for name in data if data[name].dims == (table,)] for table in _TABLES}
        return {
            table: data[names].rename({name: name.removeprefix(f"{table}_") for name in names})
            for table, names in columns.items()
        }

    @classmethod
    def _main_table(cls, data: "xarray.Dataset") -> "pandas.DataFrame":
        return cls._table(data, "table3")
