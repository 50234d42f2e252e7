"""The result of `sensitivity`."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._output.origin import Origin
from subcutis._output.provenance import BALANCE, Provenance
from subcutis._output.result import Result, plain_fields, texts
from subcutis._output.summary import Summary
from subcutis._output.words import DISCLAIMER, duration, measured
from subcutis._therapy.limits import Limit

if TYPE_CHECKING:
    import xarray

    from subcutis._output.style import Drawing

_SHIFTS = ("shift_per_percent_s", "shift_per_percent_error_s")


@dataclass(frozen=True, eq=False)
class Sensitivity(Result):
    """The fields are the keys of `sensitivity --json`."""

    parameters: list[str]
    """Ranked by the largest shift of any edge."""
    values: list[Any]
    """As the scenario has them."""
    steps: list[float]
    """The share by which each was changed. It is cut down where the full step removes or adds an edge."""
    edges: list[str]
    """Each is "start" or "end", with its number if there are several intervals."""
    edge_s: list[float]
    edge_error_s: list[float]
    limits: list[Limit]
    shift_per_percent_s: Array
    """Shape (parameters, edges): how much later the edge is when the parameter rises by 1 %."""
    shift_per_percent_error_s: Array
    surfaces: tuple[Surface, ...]
    provenance: Provenance

    _job: ClassVar = "sensitivity"
    _sheets: ClassVar = {"sensitivity": f"value step edge_s limit {' '.join(_SHIFTS)} notice", **BALANCE}
    _figures: ClassVar = ("sensitivity",)

    def as_dict(self) -> dict[str, Any]:
        data = plain_fields(self, without=("surfaces", "provenance"))
        return data | {"notice": DISCLAIMER} | self.provenance.as_dict()

    def _origin(self) -> Origin:
        return Origin.of(self._job, [self.provenance])

    def _summary(self) -> Summary:
        edges = zip(self.edges, self.edge_s, self.edge_error_s, self.limits, strict=True)
        facts = [(f"Window's {name}", f"{duration(*at)}, set by the {limit}") for name, *at, limit in edges]
        rows = [["parameter", "value", "step", *(f"shift of the {name} (s)" for name in self.edges)]]
        for number, (key, value) in enumerate(zip(self.parameters, self._written(), strict=True)):
            shifts = zip(*(getattr(self, name)[number] for name in _SHIFTS), strict=True)
            cells = ["-" if math.isnan(shift) else measured(shift, error) for shift, error in shifts]
            rows.append([key, f"{value:.30}", f"{100 * self.steps[number]:.3g} %", *cells])
        return Summary(
            f"The window moves most with {self.parameters[0]}.",
            facts + self.provenance.facts(),
            {"For a rise of 1 %; a positive shift is later": rows} | self.provenance.tables(),
            self.provenance.notes("It includes how far the shift changes within the step."),
        )

    def _written(self) -> list[str]:
        return [value if isinstance(value, str) else json.dumps(value) for value in self.values]

    def _variables(self) -> "xarray.Dataset":
        import xarray

        variables: dict[str, Any] = {name: (("parameter", "edge"), getattr(self, name)) for name in _SHIFTS}
        variables |= {
            "value": ("parameter", texts(self._written())),
            "step": ("parameter", self.steps, {"units": "1"}),
            "edge_s": ("edge", self.edge_s),
            "edge_error_s": ("edge", self.edge_error_s),
            "limit": ("edge", texts(self.limits)),
            "notice": " ".join([DISCLAIMER, *self.provenance.scenario._notices()]),
        }
        coordinates = {"parameter": texts(self.parameters), "edge": texts(self.edges)}
        return xarray.Dataset(variables | self.provenance.variables(), coordinates)

    def _drawings(self, data: "xarray.Dataset") -> Iterator["Drawing"]:
        from subcutis._jobs.sensitivity import figures

        yield figures.draw(data)
