"""The result of `window`."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.curve import Curve
from subcutis._engine.surface import Surface
from subcutis._output.origin import Origin
from subcutis._output.provenance import BALANCE, Provenance
from subcutis._output.result import EDGES, Result, numbers, padded, plain_fields, texts
from subcutis._output.summary import Summary
from subcutis._output.words import duration, glucose, measured, span
from subcutis._therapy.limits import Limit, Trial
from subcutis._therapy.optimizer import Status
from subcutis._therapy.safest import Safest

if TYPE_CHECKING:
    import xarray

ANSWER = "status intervals_s intervals_error_s"
_PEAKS = "peak_mM peak_error_mM peak_s"
_LOWS = "lowest_mM lowest_error_mM blood_peak_mM blood_lowest_mM"


@dataclass(frozen=True, eq=False, repr=False)
class Window(Result):
    """The result of `find_window`: the injection times that keep the sensor's reading within its limits.

    The fields are the keys of `window --json`. Times count from the start of the meal.
    """

    status: Status
    """`"window"`, `"none"` if no time is safe, or `"not-needed"` if the reading is safe without insulin."""
    intervals_s: list[tuple[float, float]]
    """The first and the last time of each stretch of safe injection times, in s."""
    intervals_error_s: list[tuple[float, float]]
    """The estimated error of each edge, in s; zero where the edge is the end of the search range."""
    limits: list[tuple[Limit | None, Limit | None]]
    """Which limit sets each edge; None where the edge is the end of the search range."""
    reason: str
    """Why the answer is what it is, in words. It may be empty."""
    threshold_mM: float
    """The highest reading that is safe, in mM."""
    floor_mM: float | None
    """The lowest reading that is safe, in mM; None if there is no floor."""
    peak_without_insulin_mM: float
    """The highest reading if nothing is injected, in mM."""
    peak_without_insulin_error_mM: float
    """The error of that peak, in mM."""
    peak_without_insulin_s: float
    """The time of that peak, in s."""
    safest: Safest | None
    """The injection with the widest margin, as `injection_s`, `margin_mM` and more.

    It is None without blood or a graded gate, or if no injection had to be tried.
    """
    open_after_injection_s: list[tuple[float, float]] | None
    """When any body is open, in s from the injection; None if that was not needed, or is graded."""
    optimizer: str
    """The name of the optimizer that searched."""
    optimizer_details: dict[str, Any]
    """What the optimizer says of its work."""
    surfaces: tuple[Surface, ...]
    """Each body's triangles, in µm."""
    provenance: Provenance
    """What produced it: the scenario, the solver and its options, the warnings, and the run time in s."""
    _tried: dict[float | None, Trial] = field(repr=False)

    _job: ClassVar = "window"
    _sheets: ClassVar = {
        "window": f"{ANSWER} threshold_mM | {ANSWER} limits floor_mM lowest_without_insulin_mM threshold_mM",
        "peaks": f"{_PEAKS} | {_PEAKS} {_LOWS}",
        **BALANCE,
        "glucose": "time_s glucose_mM glucose_error_mM",
    }
    _rows: ClassVar = "injection_s"
    _figures: ClassVar = ("window",)

    @property
    def curves(self) -> dict[float | None, Curve]:
        """Each reading that was computed, in mM against s from the meal, by injection time in s or None."""
        return {time: trial.curve for time, trial in self._tried.items()}

    def as_dict(self) -> dict[str, Any]:
        data = plain_fields(self, without=("safest", "surfaces", "provenance", "_tried"))
        times = self._times()[1:]
        figures = {key: values for key, values in self._by_trial(times).items() if key != "peak_s"}
        more = {
            "peak_without_insulin_error_s": self._tried[None].curve.peak_time_error,
            "safest": self.safest and asdict(self.safest),
            "injection_s": times,
        }
        return data | self._without_insulin() | more | figures | self.provenance.as_dict()

    def _times(self) -> list[float | None]:
        return sorted(self._tried, key=lambda time: -math.inf if time is None else time)

    def _by_trial(self, times: Sequence[float | None]) -> dict[str, list[Any]]:
        tried = [self._tried[time] for time in times]
        figures: dict[str, list[Any]] = {
            "peak_mM": [trial.curve.peak for trial in tried],
            "peak_error_mM": [trial.curve.peak_error for trial in tried],
            "peak_s": [trial.curve.peak_time for trial in tried],
        }
        if self._tried[None].blood_peak is None:
            return figures
        return figures | {
            "lowest_mM": [trial.lowest.value for trial in tried],
            "lowest_error_mM": [trial.lowest.error for trial in tried],
            "blood_peak_mM": [trial.blood_peak for trial in tried],
            "blood_lowest_mM": [trial.blood_lowest for trial in tried],
        }

    def _without_insulin(self) -> dict[str, float]:
        """The figures that only absolute readings have."""
        if (baseline := self._tried[None]).blood_peak is None or baseline.blood_lowest is None:
            return {}
        return {
            "lowest_without_insulin_mM": baseline.lowest.value,
            "lowest_without_insulin_error_mM": baseline.lowest.error,
            "blood_peak_without_insulin_mM": baseline.blood_peak,
            "blood_lowest_without_insulin_mM": baseline.blood_lowest,
        }

    def _origin(self) -> Origin:
        return Origin.of(self._job, [self.provenance])

    def _summary(self) -> Summary:
        spans = safe_times(vars(self))
        headline = {
            "window": f"Injection window: {spans}, counted from the start of the meal.",
            "not-needed": "No injection is needed (not-needed).",
            "none": "There is no safe injection time (none).",
        }[self.status]
        peak = glucose(self.peak_without_insulin_mM, self.peak_without_insulin_error_mM)
        facts = [
            *limit_facts(self.threshold_mM, self.floor_mM),
            ("Peak without insulin", f"{peak} at {duration(self.peak_without_insulin_s)}"),
            ("Times searched", f"{span(self.provenance.scenario.window.range())}, by {self.optimizer}"),
        ]
        if self.status == "window" and self.floor_mM is not None:
            ends = [" to ".join(limit or "end of the search" for limit in pair) for pair in self.limits]
            facts.insert(0, ("Edges set by", " and ".join(ends)))
        if self.safest is not None:
            when = duration(self.safest.injection_s, self.safest.injection_error_s)
            facts += safest_facts(self.safest, f"at {when}")
        if blood := self._blood_in_window():
            facts.append(("Blood in the window", blood))
        if opened := self.open_after_injection_s:
            facts.append(("Cells open", f"{' and '.join(map(span, opened))} after the injection"))
        return Summary(
            f"{headline}\n{self.reason}".strip(),
            facts + self.provenance.facts(),
            self.provenance.tables(),
            self.provenance.notes(),
        )

    def _blood_in_window(self) -> str:
        inside = [t for t in self._times()[1:] if any(a <= (t or 0.0) <= b for a, b in self.intervals_s)]
        if not (inside and "blood_peak_mM" in (figures := self._by_trial(inside))):
            return ""
        return f"{glucose(min(figures['blood_lowest_mM']))} to {glucose(max(figures['blood_peak_mM']))}"

    def _variables(self) -> "xarray.Dataset":
        import xarray

        data = xarray.Dataset(answer_variables([vars(self)], "one"), {"edge": EDGES}).isel(one=0)
        times = self._times()
        data.coords["injection_s"] = ("trial", numbers(times))
        data.update({name: ("trial", values) for name, values in self._by_trial(times).items()})
        data.update(self._without_insulin() | safest_variables(self.safest) | self.provenance.variables())
        # Each curve has its own times, dense after its own switches.
        curves = [self._tried[time].whole for time in times]
        for name, part in (("time_s", "times"), ("glucose_mM", "values"), ("glucose_error_mM", "errors")):
            data[name] = (("trial", "sample"), padded([getattr(curve, part) for curve in curves]))
        opened = padded([self.open_after_injection_s or []], (2,))[0]
        data["open_after_injection_s"] = (("opening", "edge"), opened)
        data["searched_s"] = ("edge", list(self.provenance.scenario.window.range()))
        return data.assign_attrs(
            optimizer=self.optimizer, optimizer_details=json.dumps(self.optimizer_details)
        )


def answer_variables(windows: Sequence[Mapping[str, Any]], along: str) -> dict[str, Any]:
    """The variables that every window has, for several of them."""
    variables: dict[str, Any] = {key: (along, texts(w[key] for w in windows)) for key in ("status", "reason")}
    for key in ("intervals_s", "intervals_error_s"):
        variables[key] = ((along, "interval", "edge"), padded([window[key] for window in windows], (2,)))
    named = np.full(variables["intervals_s"][1].shape, "", dtype="U9")
    for row, window in zip(named, windows, strict=True):
        for number, pair in enumerate(window["limits"]):
            row[number] = [limit or "" for limit in pair]
    variables["limits"] = ((along, "interval", "edge"), named)
    for key in (
        "threshold_mM",
        "floor_mM",
        *(f"peak_without_insulin_{end}" for end in ("mM", "error_mM", "s")),
    ):
        variables[key] = (along, numbers([window[key] for window in windows]))
    return variables


def safe_times(window: Mapping[str, Any]) -> str:
    if window["status"] != "window":
        return window["status"]
    return " and ".join(map(span, window["intervals_s"], window["intervals_error_s"]))


def limit_facts(threshold: float, floor: float | None) -> list[tuple[str, str]]:
    limits = {"Threshold": threshold, "Floor": floor}
    return [(name, glucose(level)) for name, level in limits.items() if level is not None]


def safest_facts(safest: Safest, injection: str) -> list[tuple[str, str]]:
    """`injection` says which it is."""
    margin = f"{measured(abs(safest.margin_mM), safest.margin_error_mM)} mM"
    if safest.margin_mM >= 0:
        facts = [("Widest margin", f"{injection}: {margin} inside the {safest.limit}")]
    else:
        facts = [("Nearest to safe", f"{injection}: {margin} beyond the {safest.limit}")]
    peak = glucose(safest.peak_mM, safest.peak_error_mM)
    if safest.blood_lowest_mM is None or safest.blood_peak_mM is None:
        return [*facts, ("Peak there", peak)]
    return [
        *facts,
        ("Sensor there", f"{glucose(safest.lowest_mM, safest.lowest_error_mM)} to {peak}"),
        ("Blood there", f"{glucose(safest.blood_lowest_mM)} to {glucose(safest.blood_peak_mM)}"),
    ]


def safest_variables(safest: Safest | None) -> dict[str, Any]:
    figures = {} if safest is None else asdict(safest)
    return {f"safest_{name}": value for name, value in figures.items() if value is not None}
