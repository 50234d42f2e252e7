"""The result of `snapshot`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._jobs.snapshot import AXES
from subcutis._output.origin import Origin
from subcutis._output.provenance import BALANCE, Provenance
from subcutis._output.result import Result, numbers, plain, texts
from subcutis._output.summary import Summary, first_few
from subcutis._output.words import DISCLAIMER, duration

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Maps(Result):
    """The result of `snapshot`: the concentration on a plane or a grid, and the uptake of each triangle."""

    species: str
    """`"glucose"` or `"insulin"`, and for a problem `"concentration"`."""
    injection_s: float | None
    """When the insulin was injected, in s from the meal; None if it never was."""
    time_s: Array
    """The times of the maps, in s."""
    axes_um: tuple[Array, Array, Array]
    """The grid's coordinates along x, y and z, in µm. A plane has one value on one axis."""
    plane: tuple[int, int]
    """The axis across the plane that is pictured, and the plane's index on that axis, both from zero."""
    concentration_mM: Array
    """In mM, with the shape (times, x, y, z). It is NaN inside bodies and at a source itself."""
    uptake_per_triangle: dict[str, Array]
    """The molecules that each body's triangles have taken up so far, with the shape (times, triangles)."""
    surfaces: tuple[Surface, ...]
    """Each body's triangles, in µm."""
    provenance: Provenance
    """What produced it: the scenario, the solver and its options, the warnings, and the run time in s."""

    _job: ClassVar = "snapshot"
    _sheets: ClassVar = {"concentration": "concentration_mM", "triangles": "triangle_absorbed", **BALANCE}
    _rows: ClassVar = "concentration_mM"
    _drawn_only: ClassVar = ("corner", "axis")
    _figures: ClassVar = ("concentration", "uptake")
    _other_files: ClassVar = tuple(
        f"{name}{end}" for name in _figures for end in (".pvd", "-[0-9][0-9][0-9].vtu")
    )

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as `--json` prints them. The triangles' uptake is summed by body, in molecules."""
        data = {
            "species": self.species,
            "injection_s": self.injection_s,
            "time_s": self.time_s,
            **{f"{name}_um": axis for name, axis in zip(AXES, self.axes_um, strict=True)},
            "concentration_mM": self.concentration_mM,
            "absorbed": {name: uptake.sum(axis=1) for name, uptake in self.uptake_per_triangle.items()},
        }
        return plain(data) | self.provenance.as_dict()

    @classmethod
    def _choices(cls, data: "xarray.Dataset") -> Sequence[Any]:
        return data["concentration_mM"].dims

    def _origin(self) -> Origin:
        return Origin.of(self._job, [self.provenance])

    def _summary(self) -> Summary:
        sizes = " × ".join(str(len(axis)) for axis in self.axes_um)
        ranges = [
            f"{name} = {a[0]:.4g}" + f" to {a[-1]:.4g}" * (len(a) > 1)
            for name, a in zip(AXES, self.axes_um, strict=True)
        ]
        rows = [["time", "lowest (mM)", "highest (mM)", "net uptake (molecules)"]]
        for n, (time, values) in enumerate(zip(self.time_s, self.concentration_mM, strict=True)):
            taken = sum(uptake[n].sum() for uptake in self.uptake_per_triangle.values())
            rows.append(
                [duration(time), *(f"{x:.4g}" for x in (np.nanmin(values), np.nanmax(values), taken))]
            )
        notes = ["Maps carry no error estimate.", *self.provenance.scenario._notices(), DISCLAIMER]
        facts = [("Region", f"{', '.join(ranges)} µm"), *self.provenance.facts()]
        return Summary(
            f"{self.species.capitalize()} on {sizes} points.",
            facts,
            {"Times": rows} | self.provenance.tables(),
            notes,
            first_few([(f"At {time}", f"{low} to {high} mM") for time, low, high, _ in rows[1:]], "times"),
        )

    def _variables(self) -> "xarray.Dataset":
        import xarray

        axes = {f"{name}_um": values for name, values in zip(AXES, self.axes_um, strict=True)}
        data = xarray.Dataset(
            {
                "concentration_mM": (("time_s", *axes), self.concentration_mM),
                "injection_s": numbers(self.injection_s),
                **self.provenance.variables(),
            },
            {"time_s": self.time_s, **axes},
            {"species": self.species, "plane": f"{AXES[self.plane[0]]}_um {self.plane[1]}"},
        )
        if surfaces := self.surfaces:
            data.coords["triangle_body"] = ("triangle", texts(s.name for s in surfaces for _ in s.triangles))
            for name, values in zip(AXES, np.concatenate([s.centroids for s in surfaces]).T, strict=True):
                data.coords[f"triangle_{name}_um"] = ("triangle", values)
            data.coords["triangle_area_um2"] = (
                "triangle",
                np.concatenate([s.areas for s in surfaces]),
                {"units": "um^2"},
            )
            uptake = np.concatenate(list(self.uptake_per_triangle.values()), axis=1)
            data["triangle_absorbed"] = (("time_s", "triangle"), uptake)
            corners = np.concatenate([s.corners for s in surfaces])
            data["triangle_corners_um"] = (("triangle", "corner", "axis"), corners)
        return data

    def _write_other_files(self, data: "xarray.Dataset", folder: Path) -> None:
        from subcutis._jobs.snapshot.vtu import write_vtu

        write_vtu(data, self.surfaces, folder)
