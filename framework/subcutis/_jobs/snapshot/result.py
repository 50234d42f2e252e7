"""The result of `snapshot`."""

from collections.abc import Iterator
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
from subcutis._output.summary import Summary
from subcutis._output.words import DISCLAIMER, duration

if TYPE_CHECKING:
    import xarray

    from subcutis._output.style import Drawing


@dataclass(frozen=True, eq=False)
class Maps(Result):
    species: str
    """Glucose or insulin. For a problem it is the word concentration."""
    injection_s: float | None
    time_s: Array
    axes_um: tuple[Array, Array, Array]
    """The grid's coordinates along x, y and z. A plane has one value on one axis."""
    plane: tuple[int, int]
    """The axis across the plane that is pictured, and the plane's place on that axis."""
    concentration_mM: Array
    """Shape (times, x, y, z). NaN inside bodies and at the source itself."""
    uptake_per_triangle: dict[str, Array]
    """By body, shape (times, triangles): molecules taken up so far."""
    surfaces: tuple[Surface, ...]
    provenance: Provenance

    _job: ClassVar = "snapshot"
    _sheets: ClassVar = {"concentration": "concentration_mM", "triangles": "triangle_absorbed", **BALANCE}
    _figures: ClassVar = ("concentration", "uptake")
    _other_files: ClassVar = tuple(
        f"{name}{end}" for name in _figures for end in (".pvd", "-[0-9][0-9][0-9].vtu")
    )

    def as_dict(self) -> dict[str, Any]:
        """The triangles' uptake is summed by body."""
        data = {
            "species": self.species,
            "injection_s": self.injection_s,
            "time_s": self.time_s,
            **{f"{name}_um": axis for name, axis in zip(AXES, self.axes_um, strict=True)},
            "concentration_mM": self.concentration_mM,
            "absorbed": {name: uptake.sum(axis=1) for name, uptake in self.uptake_per_triangle.items()},
        }
        return plain(data) | self.provenance.as_dict()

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
            {"species": self.species},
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
        return data

    def _write_other_files(self, data: "xarray.Dataset", folder: Path) -> None:
        from subcutis._jobs.snapshot.vtu import write_vtu

        write_vtu(data, self.surfaces, folder)

    def _drawings(self, data: "xarray.Dataset") -> Iterator["Drawing"]:
        from subcutis._jobs.snapshot import figures

        return figures.draw(data, self.plane, self.surfaces, self._marks())

    def _marks(self) -> tuple[list[Any], list[Any]]:
        """The places of this species' sources, and of the probes."""
        points = self.provenance.scenario._points()
        starts = (f"{self.species}.", "source."), ("sensor.", "probe.")
        sources, probes = ([b.center for key, b in points.items() if key.startswith(s)] for s in starts)
        return sources, probes
