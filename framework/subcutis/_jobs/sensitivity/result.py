"""The result of `sensitivity`."""

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._output.origin import Origin
from subcutis._output.provenance import BALANCE, Provenance
from subcutis._output.result import Result, plain_fields, texts
from subcutis._output.summary import Summary, first_few
from subcutis._output.words import DISCLAIMER, duration, measured
from subcutis._therapy.limits import Limit

if TYPE_CHECKING:
    import xarray

_SHIFTS = ("shift_per_percent_s", "shift_per_percent_error_s")


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """The result of `sensitivity`: how far each edge of the window moves with each parameter.

    The fields are the keys of `sensitivity --json`.
    """

    parameters: list[str]
    """The dotted keys, ranked by the largest shift of any edge."""
    values: list[Any]
    """Each parameter's value, as the scenario has it."""
    steps: list[float]
    """The share by which each was changed. It is cut down where the full step removes or adds an edge."""
    edges: list[str]
    """Each is "start" or "end", with its number if there are several intervals."""
    edge_s: list[float]
    """The time of each edge, in s from the meal."""
    edge_error_s: list[float]
    """The error of `edge_s`, in s."""
    limits: list[Limit]
    """Which limit sets each edge: `"threshold"` or `"floor"`."""
    shift_per_percent_s: Array
    """How much later the edge is when the parameter rises by 1 %, in s. The shape is (parameters, edges)."""
    shift_per_percent_error_s: Array
    """The error of each shift, in s."""
    surfaces: tuple[Surface, ...]
    """Each body's triangles, in µm."""
    provenance: Provenance
    """What produced it: the scenario, the solver and its options, the warnings, and the run time in s."""

    _job: ClassVar = "sensitivity"
    _sheets: ClassVar = {"sensitivity": f"value step edge_s limit {' '.join(_SHIFTS)} notice", **BALANCE}
    _rows: ClassVar = "parameter"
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
            first_few(
                [
                    (
                        f"{key} +1 %",
                        ", ".join(f"{edge} {cell} s" for edge, cell in zip(self.edges, cells, strict=True)),
                    )
                    for key, _, _, *cells in rows[1:]
                ],
                "parameters",
            ),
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
