"""The result of `region`."""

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

UNIT = INSULIN_MOL_PER_UNIT * AVOGADRO
"""Molecules in 1 U."""
_READINGS = "safe margin_mM peak_mM peak_error_mM lowest_mM lowest_error_mM"
_BLOOD = "blood_peak_mM blood_lowest_mM"


@dataclass(frozen=True, eq=False, repr=False)
class Region(Result):
    """The result of `region`: the sensor's highest and lowest reading over doses and injection times.

    The fields are the keys of `region --json`. Each map has the shape (doses, injection times).
    """

    injection_s: Array
    """The injection times, in s from the meal."""
    dose_U: Array
    """The doses, in international units of insulin (1 U is 6 nmol)."""
    threshold_mM: float
    """The highest reading that is safe, in mM."""
    floor_mM: float | None
    """The lowest reading that is safe, in mM; None if there is no floor."""
    peak_mM: Array
    """The map of the highest reading, in mM."""
    peak_error_mM: Array
    """The error of `peak_mM`, in mM."""
    lowest_mM: Array
    """The map of the lowest reading, in mM."""
    lowest_error_mM: Array
    """The error of `lowest_mM`, in mM."""
    blood_peak_mM: Array | None
    """The map of the blood's highest glucose, in mM; None without blood."""
    blood_lowest_mM: Array | None
    """The map of the blood's lowest glucose, in mM; None without blood."""
    safest: Safest
    """The best injection of `safest_dose_U`, as `injection_s`, `margin_mM` and more."""
    safest_dose_U: float
    """The dose with the widest margin, in U."""
    safest_dose_error_U: float
    """The error of that dose, in U."""
    surfaces: tuple[Surface, ...]
    """Each body's triangles, in µm."""
    provenance: Provenance
    """What produced it: the scenario, the solver and its options, the warnings, and the run time in s."""

    _job: ClassVar = "region"
    _sheets: ClassVar = {"region": f"{_READINGS} notice | {_READINGS} {_BLOOD} notice", **BALANCE}
    _rows: ClassVar = "peak_mM"
    _figures: ClassVar = ("region",)

    @property
    def margin_mM(self) -> Array:
        """How far the reading stays inside the nearer limit, in mM; negative where it passes one."""
        below = np.inf if self.floor_mM is None else self.lowest_mM - self.floor_mM
        return np.minimum(self.threshold_mM - self.peak_mM, below)

    @property
    def safe(self) -> NDArray[np.bool_]:
        """Whether the reading stays within both limits."""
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
        for name in ("threshold_mM", "floor_mM", "safest_dose_U", "safest_dose_error_U"):
            variables[name] = numbers(getattr(self, name))
        variables["notice"] = " ".join([DISCLAIMER, *self.provenance.scenario._notices()])
        coordinates = {"dose_U": self.dose_U, "injection_s": self.injection_s}
        more = safest_variables(self.safest) | self.provenance.variables()
        return xarray.Dataset(variables | more, coordinates)
