"""The result of `simulate`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve
from subcutis._engine.readings import Readings
from subcutis._engine.surface import Surface
from subcutis._jobs.simulate.perfusion import Perfusion
from subcutis._output.origin import Origin
from subcutis._output.provenance import BALANCE, Provenance
from subcutis._output.result import (
    EDGES,
    RESOLVED,
    Result,
    numbers,
    padded,
    plain_fields,
    resolved_name,
    texts,
)
from subcutis._output.summary import Summary, shown_rows
from subcutis._output.words import duration, glucose, measured, span
from subcutis._therapy.limits import inverted
from subcutis._units import MG_DL_PER_MM, MILLIMOLAR

if TYPE_CHECKING:
    import xarray

UPTAKE = "glucose_absorbed glucose_absorbed_error insulin_absorbed insulin_absorbed_error"


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """The result of `simulate`: the sensor's reading and each body's uptake, for one injection time.

    The fields are the keys of `simulate --json`. Each array has one value for each of `time_s`, and each
    dictionary one entry for each body. An error is an estimate, or a stochastic solver's standard error.
    """

    injection_s: float | None
    """When the insulin was injected, in s from the meal; None if it never was."""
    time_s: Array
    """The output times, in s from the meal."""
    glucose_mM: Array
    """The sensor's reading, in mM. It is a rise above the basal level unless the scenario is absolute."""
    glucose_error_mM: Array
    """The reading's error, in mM."""
    glucose_absorbed: dict[str, Array]
    """The net molecules of glucose taken up since the meal. What a vessel gives is negative."""
    glucose_absorbed_error: dict[str, Array]
    """The error of `glucose_absorbed`, in molecules."""
    insulin_absorbed: dict[str, Array]
    """The net molecules of insulin taken up since the injection."""
    insulin_absorbed_error: dict[str, Array]
    """The error of `insulin_absorbed`, in molecules."""
    open_s: dict[str, list[tuple[float, float]]]
    """When each gated body opens and closes, in s from the meal."""
    activation_s: dict[str, float | None]
    """How long insulin takes to activate each gated body (τ₁), in s; None if it never does."""
    activation_error_s: dict[str, float | None]
    """The error of `activation_s`, in s."""
    curve: Curve
    """The reading on a grid that resolves it: `times` in s, and `values` and `errors` in mM."""
    surfaces: tuple[Surface, ...]
    """Each body's triangles, in µm."""
    provenance: Provenance
    """What produced it: the scenario, the solver and its options, the warnings, and the run time in s."""
    blood_glucose_mM: Array | None = None
    """The blood's glucose, in mM; None if the scenario has none."""
    blood_insulin_pM: Array | None = None
    """The blood's insulin, in pM; None if the scenario has none."""
    openness: dict[str, Array] = field(default_factory=dict)
    """How far each body with a graded gate is open, from 0 to 1."""
    delay_s: float | None = None
    """How far the reading lags behind the blood, in s: the shift that correlates best, or None."""
    delay_error_s: float | None = None
    """The error of `delay_s`, in s."""
    _perfusion: Perfusion = field(default_factory=Perfusion, repr=False)
    _uptake: dict[str, Array] = field(default_factory=dict, repr=False)
    """The variables of `UPTAKE` on the times of `curve`, with the shape (bodies, times)."""

    _job: ClassVar = "simulate"
    _sheets: ClassVar = {
        "glucose": "glucose_mM glucose_error_mM",
        "uptake": UPTAKE,
        "gates": "activation_s activation_error_s open_s",
        "blood-glucose": "blood_glucose_mM",
        "blood-insulin": "blood_insulin_pM",
        "openness": "openness",
        **BALANCE,
    }
    _rows: ClassVar = "time_s"
    _figures: ClassVar = ("glucose", "openness", "uptake")

    def as_dict(self) -> dict[str, Any]:
        data = plain_fields(self, without=("curve", "surfaces", "provenance", "_perfusion", "_uptake"))
        return data | self._peak() | self.provenance.as_dict()

    def _peak(self) -> dict[str, float]:
        curve = self.curve
        times = {"peak_s": curve.peak_time, "peak_error_s": curve.peak_time_error}
        found = {"peak_mM": curve.peak, "peak_error_mM": curve.peak_error} | times
        if not self.provenance.scenario.absolute:
            return found
        low = inverted(curve)
        return found | {
            "lowest_mM": 0.0 - low.peak,
            "lowest_error_mM": low.peak_error,
            "lowest_s": low.peak_time,
        }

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
        if scenario.window.floor is not None:
            facts.append(("Floor", glucose(scenario.window.floor / MILLIMOLAR)))
        if "lowest_mM" in (found := self._peak()):
            lowest = glucose(found["lowest_mM"], found["lowest_error_mM"])
            facts.append(("Lowest reading", f"{lowest} at {duration(found['lowest_s'])}"))
        if self.delay_s is not None:
            facts.append(("Delay behind the blood", duration(self.delay_s, self.delay_error_s or 0.0)))
        tables, notes = {"Sensor": self._sensor_table()}, self.provenance.notes()
        if self.glucose_absorbed:
            tables["Bodies"] = self._bodies_table()
            given = " What a vessel gives counts as negative." * scenario.absolute
            notes.insert(0, f"Uptake is in molecules, by {duration(self.time_s.max())}.{given}")
        return Summary(headline, facts + self.provenance.facts(), tables | self.provenance.tables(), notes)

    def _sensor_table(self) -> list[list[str]]:
        shown = shown_rows(len(self.time_s), self.provenance.scenario.output.times is not None)
        values, errors = self.glucose_mM[shown], self.glucose_error_mM[shown]
        columns = [
            ["time", *map(duration, self.time_s[shown])],
            ["glucose (mM)", *map(measured, values, errors)],
            ["glucose (mg/dL)", *map(measured, values * MG_DL_PER_MM, errors * MG_DL_PER_MM)],
        ]
        if self.blood_glucose_mM is not None:
            columns.append(["in the blood (mM)", *map(measured, self.blood_glucose_mM[shown])])
        return [list(row) for row in zip(*columns, strict=True)]

    def _bodies_table(self) -> list[list[str]]:
        last, graded = int(np.argmax(self.time_s)), self._perfusion.openness
        ranges = dict(zip(self.openness, () if graded is None else graded.values, strict=True))

        def gate(name: str) -> list[str]:
            if graded is not None:
                return [f"{ranges[name].min():.3f} to {ranges[name].max():.3f}" if name in ranges else "-"]
            lag = self.activation_s.get(name)
            return [
                "-" if lag is None else duration(lag, self.activation_error_s[name] or 0.0),
                ", ".join(map(span, self.open_s[name])) or "never" if name in self.open_s else "-",
            ]

        header = ["body", "glucose taken up", "insulin taken up"]
        return [header + (["activation τ₁", "open"] if graded is None else ["openness"])] + [
            [
                name,
                measured(self.glucose_absorbed[name][last], self.glucose_absorbed_error[name][last]),
                measured(self.insulin_absorbed[name][last], self.insulin_absorbed_error[name][last]),
                *gate(name),
            ]
            for name in self.glucose_absorbed
        ]

    def _variables(self) -> "xarray.Dataset":
        import xarray

        bodies, threshold = list(self.glucose_absorbed), self.provenance.scenario.window.threshold
        variables: dict[str, Any] = {
            "injection_s": numbers(self.injection_s),
            "threshold_mM": numbers(threshold) / MILLIMOLAR,
            **self._peak(),
            "glucose_mM": ("time_s", self.glucose_mM),
            "glucose_error_mM": ("time_s", self.glucose_error_mM),
            "open_s": (("body", "opening", "edge"), padded([self.open_s.get(b, []) for b in bodies], (2,))),
        }
        variables |= {name: (("body", "time_s"), self._by_body(name)) for name in UPTAKE.split()}
        for name in ("activation_s", "activation_error_s"):
            variables[name] = ("body", numbers([getattr(self, name).get(body) for body in bodies]))
        if (floor := self.provenance.scenario.window.floor) is not None:
            variables["floor_mM"] = floor / MILLIMOLAR
        for name in ("blood_glucose_mM", "blood_insulin_pM"):
            if (values := getattr(self, name)) is not None:
                variables[name] = ("time_s", values)
        if self.blood_glucose_mM is not None:
            variables |= {"delay_s": numbers(self.delay_s), "delay_error_s": numbers(self.delay_error_s)}
        if self.openness:
            variables["openness"] = (("body", "time_s"), self._of_every_body(self.openness))
        variables |= self._curves() | self.provenance.variables()
        coordinates = {
            "time_s": self.time_s,
            RESOLVED: self.curve.times,
            "body": texts(bodies),
            "edge": EDGES,
        }
        return xarray.Dataset(variables, coordinates)

    def _curves(self) -> dict[str, Any]:
        """The dataset's variables along `RESOLVED`."""
        curve, perfusion = self.curve, self._perfusion
        found: dict[str, Any] = {
            "glucose_mM": (RESOLVED, curve.values),
            "glucose_error_mM": (RESOLVED, curve.errors),
        }
        found |= {name: (("body", RESOLVED), values) for name, values in self._uptake.items()}
        for name in ("glucose_mM", "insulin_pM"):
            if (blood := getattr(perfusion, name)) is not None:
                found[f"blood_{name}"] = (RESOLVED, blood.at(curve.times))
        if perfusion.openness is not None:
            rows = dict(zip(self.openness, perfusion.openness.at(curve.times), strict=True))
            found["openness"] = (("body", RESOLVED), self._of_every_body(rows))
        return {resolved_name(name): variable for name, variable in found.items()}

    def _of_every_body(self, rows: dict[str, Array]) -> Array:
        missing = np.nan * next(iter(rows.values()))
        return np.array([rows.get(body, missing) for body in self.glucose_absorbed])
