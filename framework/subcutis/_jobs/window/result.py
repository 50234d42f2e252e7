"""The result of `window`."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from subcutis._engine.curve import Curve
from subcutis._engine.surface import Surface
from subcutis._output.origin import Origin
from subcutis._output.provenance import Provenance
from subcutis._output.result import EDGES, Result, numbers, padded, plain_fields, texts
from subcutis._output.summary import Summary
from subcutis._output.words import RISES, duration, glucose, span
from subcutis._therapy.optimizer import Status

if TYPE_CHECKING:
    import xarray

    from subcutis._output.style import Drawing

ANSWER = "status intervals_s intervals_error_s"


@dataclass(frozen=True, eq=False)
class Window(Result):
    """The fields are the keys of `window --json`."""

    status: Status
    intervals_s: list[tuple[float, float]]
    intervals_error_s: list[tuple[float, float]]
    """The estimated error of each edge; zero where the edge is the end of the search range."""
    reason: str
    threshold_mM: float
    peak_without_insulin_mM: float
    peak_without_insulin_error_mM: float
    peak_without_insulin_s: float
    open_after_injection_s: list[tuple[float, float]] | None
    """When any body is open, counted from the injection; None if the answer did not need it."""
    optimizer: str
    optimizer_details: dict[str, Any]
    curves: dict[float | None, Curve]
    """Every curve that was computed, by injection time. None is no injection."""
    surfaces: tuple[Surface, ...]
    provenance: Provenance

    _job: ClassVar = "window"
    _sheets: ClassVar = {
        "window": f"{ANSWER} threshold_mM",
        "peaks": "peak_mM peak_error_mM peak_s",
        "glucose": "time_s glucose_mM glucose_error_mM",
    }
    _figures: ClassVar = ("window",)

    def as_dict(self) -> dict[str, Any]:
        data = plain_fields(self, without=("curves", "surfaces", "provenance"))
        tried = sorted((time, curve) for time, curve in self.curves.items() if time is not None)
        peaks = {
            "peak_without_insulin_error_s": self.curves[None].peak_time_error,
            "injection_s": [time for time, _ in tried],
            "peak_mM": [curve.peak for _, curve in tried],
            "peak_error_mM": [curve.peak_error for _, curve in tried],
        }
        return data | peaks | self.provenance.as_dict()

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
            ("Threshold", glucose(self.threshold_mM)),
            ("Peak without insulin", f"{peak} at {duration(self.peak_without_insulin_s)}"),
            ("Times searched", f"{span(self.provenance.scenario.window.range())}, by {self.optimizer}"),
        ]
        if opened := self.open_after_injection_s:
            facts.append(("Cells open", f"{' and '.join(map(span, opened))} after the injection"))
        return Summary(
            f"{headline}\n{self.reason}".strip(),
            facts + self.provenance.facts(),
            {},
            self.provenance.notes(RISES),
        )

    def _variables(self) -> "xarray.Dataset":
        import xarray

        data = xarray.Dataset(answer_variables([vars(self)], "one"), {"edge": EDGES}).isel(one=0)
        times = sorted(self.curves, key=lambda time: -math.inf if time is None else time)
        curves = [self.curves[time] for time in times]
        data.coords["injection_s"] = ("trial", numbers(times))
        data["peak_mM"] = ("trial", [curve.peak for curve in curves])
        data["peak_error_mM"] = ("trial", [curve.peak_error for curve in curves])
        data["peak_s"] = ("trial", [curve.peak_time for curve in curves])
        # Each curve has its own times, dense after its own switches.
        for name, field in (("time_s", "times"), ("glucose_mM", "values"), ("glucose_error_mM", "errors")):
            data[name] = (("trial", "sample"), padded([getattr(curve, field) for curve in curves]))
        opened = padded([self.open_after_injection_s or []], (2,))[0]
        data["open_after_injection_s"] = (("opening", "edge"), opened)
        data["searched_s"] = ("edge", list(self.provenance.scenario.window.range()))
        return data.assign_attrs(
            optimizer=self.optimizer, optimizer_details=json.dumps(self.optimizer_details)
        )

    def _drawings(self, data: "xarray.Dataset") -> Iterator["Drawing"]:
        from subcutis._jobs.window import figures

        return figures.draw(data, self.curves)


def answer_variables(windows: Sequence[Mapping[str, Any]], along: str) -> dict[str, Any]:
    """The variables that every window has, for several of them."""
    variables: dict[str, Any] = {key: (along, texts(w[key] for w in windows)) for key in ("status", "reason")}
    for key in ("intervals_s", "intervals_error_s"):
        variables[key] = ((along, "interval", "edge"), padded([window[key] for window in windows], (2,)))
    for key in ("threshold_mM", *(f"peak_without_insulin_{end}" for end in ("mM", "error_mM", "s"))):
        variables[key] = (along, numbers([window[key] for window in windows]))
    return variables


def safe_times(window: Mapping[str, Any]) -> str:
    if window["status"] != "window":
        return window["status"]
    return " and ".join(map(span, window["intervals_s"], window["intervals_error_s"]))
