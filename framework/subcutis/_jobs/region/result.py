"""The result of `region`."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._jobs.window.result import limit_facts, safest_facts, safest_variables
from subcutis._output.origin import Origin
from subcutis._output.provenance import BALANCE, Provenance
from subcutis._output.result import Result, numbers, plain_fields
from subcutis._output.summary import Summary
from subcutis._output.words import DISCLAIMER, duration, measured, span
from subcutis._therapy.safest import Safest
from subcutis._units import AVOGADRO, INSULIN_MOL_PER_UNIT

if TYPE_CHECKING:
    import xarray

    from subcutis._output.style import Drawing

UNIT = INSULIN_MOL_PER_UNIT * AVOGADRO
"""Molecules in 1 U."""
_READINGS = "safe margin_mM peak_mM peak_error_mM lowest_mM lowest_error_mM"
_BLOOD = "blood_peak_mM blood_lowest_mM"


@dataclass(frozen=True, eq=False)
class Region(Result):
    """The fields are the keys of `region --json`. Each map has the shape (doses, injection times)."""

    injection_s: Array
    dose_U: Array
    threshold_mM: float
    floor_mM: float | None
    peak_mM: Array
    peak_error_mM: Array
    lowest_mM: Array
    lowest_error_mM: Array
    blood_peak_mM: Array | None
    blood_lowest_mM: Array | None
    safest: Safest
    """The best injection of `safest_dose_U`."""
    safest_dose_U: float
    safest_dose_error_U: float
    surfaces: tuple[Surface, ...]
    provenance: Provenance

    _job: ClassVar = "region"
    _sheets: ClassVar = {"region": f"{_READINGS} notice | {_READINGS} {_BLOOD} notice", **BALANCE}
    _figures: ClassVar = ("region",)

    @property
    def margin_mM(self) -> Array:
        """How far the reading stays inside the nearer limit; negative where it passes one."""
        below = np.inf if self.floor_mM is None else self.lowest_mM - self.floor_mM
        return np.minimum(self.threshold_mM - self.peak_mM, below)

    @property
    def safe(self) -> NDArray[np.bool_]:
        return self.margin_mM >= 0

    def as_dict(self) -> dict[str, Any]:
        data = plain_fields(self, without=("safest", "surfaces", "provenance"))
        maps = {"safe": self.safe.tolist(), "margin_mM": self.margin_mM.tolist()}
        return data | maps | {"safest": asdict(self.safest), "notice": DISCLAIMER} | self.provenance.as_dict()

    def _origin(self) -> Origin:
        return Origin.of(self._job, [self.provenance])

    def _summary(self) -> Summary:
        best, dose = self.safest, f"{measured(self.safest_dose_U, self.safest_dose_error_U)} U"
        point = f"{dose} at {duration(best.injection_s, best.injection_error_s)}"
        headline = f"{self.safe.sum()} of {self.safe.size} injections are safe. The safest is {point}."
        if best.margin_mM < 0:
            headline = f"No injection on the map is safe. The nearest is {point}."
        if np.isclose(self.safest_dose_U, self.dose_U[[0, -1]], rtol=1e-9, atol=0).any():
            headline += "\nThat dose is at the end of the map, so one beyond it may be safer (see --doses)."
        facts = [
            *limit_facts(self.threshold_mM, self.floor_mM),
            ("Times", f"{len(self.injection_s)}, from {span(self.injection_s[[0, -1]].tolist())}"),
            ("Doses", f"{len(self.dose_U)}, from {self.dose_U[0]:.4g} to {self.dose_U[-1]:.4g} U"),
            *safest_facts(best, point),
        ]
        rows = [["dose (U)", "safe times of the grid", "widest margin (mM)"]] + [
            [f"{amount:.4g}", self._safe_times(margins >= 0), f"{margins.max():.3g}"]
            for amount, margins in zip(self.dose_U, self.margin_mM, strict=True)
        ]
        tables = {"By dose": rows} | self.provenance.tables()
        return Summary(headline, facts + self.provenance.facts(), tables, self.provenance.notes())

    def _safe_times(self, safe: NDArray[np.bool_]) -> str:
        runs = np.flatnonzero(np.diff(safe, prepend=False, append=False)).reshape(-1, 2)
        return (
            " and ".join(span(self.injection_s[[first, after - 1]].tolist()) for first, after in runs)
            or "none"
        )

    def _variables(self) -> "xarray.Dataset":
        import xarray

        maps = {name: getattr(self, name) for name in f"{_READINGS} {_BLOOD}".split()}
        variables: dict[str, Any] = {
            name: (("dose_U", "injection_s"), values) for name, values in maps.items() if values is not None
        }
        variables |= {name: numbers(getattr(self, name)) for name in ("threshold_mM", "floor_mM")}
        for name in ("safest_dose_U", "safest_dose_error_U"):
            variables[name] = ((), getattr(self, name), {"units": "U"})
        variables["notice"] = " ".join([DISCLAIMER, *self.provenance.scenario._notices()])
        coordinates = {"dose_U": ("dose_U", self.dose_U, {"units": "U"}), "injection_s": self.injection_s}
        more = safest_variables(self.safest) | self.provenance.variables()
        return xarray.Dataset(variables | more, coordinates)

    def _drawings(self, data: "xarray.Dataset") -> Iterator["Drawing"]:
        from subcutis._jobs.region import figures

        yield figures.draw(data)
