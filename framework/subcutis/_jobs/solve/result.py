"""The result of `solve`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve
from subcutis._engine.delay import delay_of
from subcutis._engine.doubts import has_not_arrived, is_rising_at_end
from subcutis._engine.readings import Readings
from subcutis._engine.surface import Surface
from subcutis._engine.time_course import TimeCourse
from subcutis._output.origin import Origin
from subcutis._output.provenance import BALANCE, Provenance
from subcutis._output.result import RESOLVED, Result, numbers, plain, plain_fields, resolved_name, texts
from subcutis._output.summary import Summary, first_few, shown_rows
from subcutis._output.words import counted, duration, measured

if TYPE_CHECKING:
    import xarray

CURVES = {
    "probe": ("concentration_mM", "concentration_error_mM"),
    "body": ("absorbed", "absorbed_error", "uptake_per_s", "uptake_error_per_s"),
}
PEAKS = {
    "probe": ("peak_mM", "peak_error_mM", "peak_s", "peak_error_s"),
    "body": ("peak_uptake_per_s", "peak_uptake_error_per_s", "peak_uptake_s", "peak_uptake_error_s"),
}
"""Each peak's value and its time, with their errors."""
_MOST_COLUMNS = 4
"""Of probes and bodies over time, on the terminal."""
_MOST_SKETCHED = 4
"""Of probes, and of bodies. A sweep may have thousands of points, and holds them all in memory."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """The result of `solve`: the concentration at each probe, and each body's uptake.

    The fields are keys of `solve --json`. Each probe and body has one value for each of `time_s`. An error
    is an estimate, or a stochastic solver's standard error.
    """

    time_s: Array
    """The output times, in s."""
    concentration_mM: dict[str, Array]
    """The concentration at each probe, in mM."""
    concentration_error_mM: dict[str, Array]
    """The error of `concentration_mM`, in mM."""
    absorbed: dict[str, Array]
    """The net molecules that each body has taken up so far."""
    absorbed_error: dict[str, Array]
    """The error of `absorbed`, in molecules."""
    uptake_per_s: dict[str, Array]
    """Each body's net rate of uptake, in molecules per s."""
    uptake_error_per_s: dict[str, Array]
    """The error of `uptake_per_s`, in molecules per s."""
    surfaces: tuple[Surface, ...]
    """Each body's triangles, in µm."""
    provenance: Provenance
    """What produced it: the scenario, the solver and its options, the warnings, and the run time in s."""
    _resolved: tuple[Readings, Readings, Readings] = field(repr=False)
    """Concentration, uptake and uptake rate on a grid that resolves them, whatever `output.times` is."""
    _blood: TimeCourse | None = field(default=None, repr=False)
    """In mM."""

    _job: ClassVar = "solve"
    _sheets: ClassVar = {
        "concentration": " ".join(CURVES["probe"]),
        "uptake": " ".join(CURVES["body"]),
        "peaks": " ".join(PEAKS["probe"]),
        "uptake-peaks": " ".join(PEAKS["body"]),
        "blood": "blood_mM",
        **BALANCE,
    }
    _rows: ClassVar = "time_s"
    _drawn_only: ClassVar = (RESOLVED,)
    _figures: ClassVar = ("concentration", "uptake")

    def as_dict(self) -> dict[str, Any]:
        data = plain_fields(self, without=("surfaces", "provenance", "_resolved", "_blood"))
        return data | plain(self._peaks() | self._perfusion) | self.provenance.as_dict()

    @cached_property
    def _perfusion(self) -> dict[str, Any]:
        """The blood at the output times, and how late each probe follows it. Empty if there is no blood."""
        if self._blood is None:
            return {}
        delays = {name: delay_of(curve, self._blood) for name, curve in self._resolved[0].curves().items()}
        return {
            "blood_mM": self._blood.at(self.time_s),
            "delay_s": {name: delay and delay.value for name, delay in delays.items()},
            "delay_error_s": {name: delay and delay.error for name, delay in delays.items()},
        }

    def _peaks(self) -> dict[str, dict[str, float | None]]:
        """None where the curve has no peak within its times."""
        found: dict[str, dict[str, float | None]] = {}
        for keys, readings in zip(PEAKS.values(), self._resolved[::2], strict=True):
            peaks = {name: self._peak(curve) for name, curve in readings.curves().items()}
            found |= {key: {name: peak[n] for name, peak in peaks.items()} for n, key in enumerate(keys)}
        return found

    def _peak(self, curve: Curve) -> tuple[float | None, ...]:
        ends_highest = curve.values[-1] >= curve.peak - 2 * curve.peak_error
        if has_not_arrived(curve) or (ends_highest and is_rising_at_end(curve, self.provenance.stochastic)):
            return (None,) * 4
        return curve.peak, curve.peak_error, curve.peak_time, curve.peak_time_error

    def _readings(self) -> list[Readings]:
        return [readings.at(self.time_s) for readings in self._resolved]

    def _origin(self) -> Origin:
        return Origin.of(self._job, [self.provenance])

    def _summary(self) -> Summary:
        problem, peaks, tables = self.provenance.scenario, self._peaks(), {}
        last = int(np.argmax(self.time_s))

        def peak(place: str, name: str) -> list[str]:
            value, error, time, time_error = (peaks[key][name] for key in PEAKS[place])
            if value is None or time is None:
                return ["not reached", "-"]
            return [measured(value, error or 0.0), duration(time, time_error or 0.0)]

        if self.concentration_mM:
            rows = [[name, *peak("probe", name)] for name in self.concentration_mM]
            tables["Probes"] = [["probe", "peak (mM)", "at"], *rows]
            if perfusion := self._perfusion:
                delays = zip(perfusion["delay_s"].values(), perfusion["delay_error_s"].values(), strict=True)
                cells = [
                    "behind the blood",
                    *("-" if d is None else duration(d, error) for d, error in delays),
                ]
                tables["Probes"] = [[*row, cell] for row, cell in zip(tables["Probes"], cells, strict=True)]
        if self.absorbed:
            header = ["body", f"taken up by {duration(self.time_s[last])}", "highest rate (1/s)", "at"]
            tables["Bodies"] = [header] + [
                [name, measured(values[last], self.absorbed_error[name][last]), *peak("body", name)]
                for name, values in self.absorbed.items()
            ]
        if tables:
            tables["Over time"] = self._over_time()
        sizes = (len(problem.source), len(self.concentration_mM), len(self.absorbed))
        parts = map(counted, sizes, ("source", "probe", "body"), ("sources", "probes", "bodies"))
        headline = f"Solved to {duration(self.time_s[last])}, with {', '.join(parts)}."
        notes = self.provenance.notes("Uptake is in molecules.")
        found = [
            (name, "no peak" if at == "-" else f"peaks at {top} mM after {at}")
            for name, top, at, *_ in tables.get("Probes", [])[1:]
        ]
        taken = [(name, f"takes up {count} molecules") for name, count, *_ in tables.get("Bodies", [])[1:]]
        highlights = first_few(found, "probes") + first_few(taken, "bodies")
        return Summary(
            headline, self.provenance.facts(), tables | self.provenance.tables(), notes, highlights
        )

    def _over_time(self) -> list[list[str]]:
        shown = shown_rows(len(self.time_s), self.provenance.scenario.output.times is not None)
        columns = [["time", *map(duration, self.time_s[shown])]]
        for readings, label in zip(self._readings(), ("(mM)", "taken up", "rate (1/s)"), strict=True):
            for row, place in enumerate(readings.places[: _MOST_COLUMNS // (1 if label == "(mM)" else 2)]):
                cells = map(measured, readings.values[row, shown], readings.errors[row, shown])
                columns.append([f"{place} {label}", *cells])
        return [list(row) for row in zip(*columns, strict=True)]

    def _variables(self) -> "xarray.Dataset":
        import xarray

        names, peaks = {"probe": list(self.concentration_mM), "body": list(self.absorbed)}, self._peaks()
        data = xarray.Dataset(coords={"time_s": self.time_s} | {key: texts(names[key]) for key in names})
        for place, rows in names.items():
            for key in CURVES[place]:
                values = np.reshape(list(getattr(self, key).values()), (len(rows), len(self.time_s)))
                data[key] = ((place, "time_s"), values)
            for key in PEAKS[place]:
                data[key] = (place, numbers(list(peaks[key].values())))
        if perfusion := self._perfusion:
            data["blood_mM"] = ("time_s", perfusion["blood_mM"])
            for key in ("delay_s", "delay_error_s"):
                data[key] = ("probe", numbers(list(perfusion[key].values())))
        return data.assign(self._curves() | self.provenance.variables())

    def _curves(self) -> dict[str, Any]:
        """The dataset's variables along `RESOLVED`."""
        times = self._resolved[0].times
        arrays = (array for readings in self._resolved for array in (readings.values, readings.errors))
        found = {
            resolved_name(key): ((place, RESOLVED), next(arrays)) for place in CURVES for key in CURVES[place]
        }
        blood = {} if self._blood is None else {resolved_name("blood_mM"): (RESOLVED, self._blood.at(times))}
        return {RESOLVED: times, **found, **blood}

    def _sketch(self) -> dict[str, Any]:
        """What a sweep keeps of the resolved curves for its figures, as JSON values."""
        if len(self.time_s) == len(self._resolved[0].times):
            return {}
        concentration, rate = (
            dict(zip(r.places[:_MOST_SKETCHED], r.values, strict=False)) for r in self._resolved[::2]
        )
        return plain(
            {"time_s": self._resolved[0].times, "concentration_mM": concentration, "uptake_per_s": rate}
        )
