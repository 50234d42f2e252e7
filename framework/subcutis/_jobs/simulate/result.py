"""The result of `simulate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve
from subcutis._engine.readings import Readings
from subcutis._engine.surface import Surface
from subcutis._output.origin import Origin
from subcutis._output.provenance import Provenance
from subcutis._output.result import EDGES, Result, numbers, padded, plain_fields, texts
from subcutis._output.summary import Summary, shown_rows
from subcutis._output.words import RISES, duration, glucose, measured, span
from subcutis._units import MG_DL_PER_MM, MILLIMOLAR

if TYPE_CHECKING:
    import xarray

    from subcutis._output.style import Drawing

UPTAKE = "glucose_absorbed glucose_absorbed_error insulin_absorbed insulin_absorbed_error"


@dataclass(frozen=True, eq=False)
class Run(Result):
    """The fields are the keys of `simulate --json`. Arrays have one value for each of `time_s`."""

    injection_s: float | None
    time_s: Array
    glucose_mM: Array
    glucose_error_mM: Array
    glucose_absorbed: dict[str, Array]
    glucose_absorbed_error: dict[str, Array]
    insulin_absorbed: dict[str, Array]
    insulin_absorbed_error: dict[str, Array]
    open_s: dict[str, list[tuple[float, float]]]
    activation_s: dict[str, float | None]
    """τ₁ of each gated body; None if nothing was injected or it is never reached."""
    activation_error_s: dict[str, float | None]
    curve: Curve
    """The reading on a grid that resolves it, whatever `output.times` is."""
    surfaces: tuple[Surface, ...]
    provenance: Provenance

    _job: ClassVar = "simulate"
    _sheets: ClassVar = {
        "glucose": "glucose_mM glucose_error_mM",
        "uptake": UPTAKE,
        "gates": "activation_s activation_error_s open_s",
    }
    _figures: ClassVar = ("glucose", "uptake")

    def as_dict(self) -> dict[str, Any]:
        data = plain_fields(self, without=("curve", "surfaces", "provenance"))
        return data | self._peak() | self.provenance.as_dict()

    def _peak(self) -> dict[str, float]:
        curve = self.curve
        times = {"peak_s": curve.peak_time, "peak_error_s": curve.peak_time_error}
        return {"peak_mM": curve.peak, "peak_error_mM": curve.peak_error} | times

    def _readings(self) -> list[Readings]:
        found = [
            Readings("glucose", "mM", [""], self.time_s, self.glucose_mM[None], self.glucose_error_mM[None])
        ]
        for species in ("glucose", "insulin"):
            values, errors = (self._by_body(f"{species}_absorbed{part}") for part in ("", "_error"))
            bodies = list(self.glucose_absorbed)
            found.append(
                Readings(f"{species} uptake", "molecules", bodies, self.time_s, values, errors, True)
            )
        return found

    def _by_body(self, name: str) -> Array:
        return np.reshape(list(getattr(self, name).values()), (len(self.glucose_absorbed), len(self.time_s)))

    def _origin(self) -> Origin:
        return Origin.of(self._job, [self.provenance])

    def _summary(self) -> Summary:
        curve, scenario = self.curve, self.provenance.scenario
        headline = (
            f"Glucose peaks at {glucose(curve.peak, curve.peak_error)} after {duration(curve.peak_time)}."
        )
        facts = [("Injection", "none" if self.injection_s is None else f"at {duration(self.injection_s)}")]
        if scenario.window.threshold is not None:
            facts.append(("Threshold", glucose(scenario.window.threshold / MILLIMOLAR)))
        shown = shown_rows(len(self.time_s), scenario.output.times is not None)
        readings = [["time", "glucose (mM)", "glucose (mg/dL)"]] + [
            [duration(t), measured(value, error), measured(value * MG_DL_PER_MM, error * MG_DL_PER_MM)]
            for t, value, error in zip(
                *(a[shown] for a in (self.time_s, self.glucose_mM, self.glucose_error_mM)), strict=True
            )
        ]
        last = int(np.argmax(self.time_s))
        bodies = [["body", "glucose taken up", "insulin taken up", "activation τ₁", "open"]]
        for name in self.glucose_absorbed:
            lag = self.activation_s.get(name)
            activation = "-" if lag is None else duration(lag, self.activation_error_s[name] or 0.0)
            bodies.append(
                [
                    name,
                    measured(self.glucose_absorbed[name][last], self.glucose_absorbed_error[name][last]),
                    measured(self.insulin_absorbed[name][last], self.insulin_absorbed_error[name][last]),
                    activation,
                    ", ".join(map(span, self.open_s[name])) or "never" if name in self.open_s else "-",
                ]
            )
        tables, notes = {"Sensor": readings}, self.provenance.notes(RISES)
        if len(bodies) > 1:
            tables["Bodies"] = bodies
            notes.insert(0, f"Uptake is in molecules, by {duration(self.time_s[last])}.")
        return Summary(headline, facts + self.provenance.facts(), tables, notes)

    def _variables(self) -> "xarray.Dataset":
        import xarray

        bodies, threshold = list(self.glucose_absorbed), self.provenance.scenario.window.threshold
        variables: dict[str, Any] = {
            "injection_s": numbers(self.injection_s),
            "threshold_mM": numbers(threshold) / MILLIMOLAR,
            **self._peak(),
            "glucose_mM": ("time_s", self.glucose_mM),
            "glucose_error_mM": ("time_s", self.glucose_error_mM),
            "curve_mM": ("curve_time_s", self.curve.values),
            "curve_error_mM": ("curve_time_s", self.curve.errors),
            "open_s": (("body", "opening", "edge"), padded([self.open_s.get(b, []) for b in bodies], (2,))),
        }
        variables |= {name: (("body", "time_s"), self._by_body(name)) for name in UPTAKE.split()}
        for name in ("activation_s", "activation_error_s"):
            variables[name] = ("body", numbers([getattr(self, name).get(body) for body in bodies]))
        coordinates = {
            "time_s": self.time_s,
            "curve_time_s": self.curve.times,
            "body": texts(bodies),
            "edge": EDGES,
        }
        return xarray.Dataset(variables, coordinates)

    def _drawings(self, data: "xarray.Dataset") -> Iterator["Drawing"]:
        from subcutis._jobs.simulate import figures

        return figures.draw(data, self.curve, self._readings()[1:], self.provenance.solver)
