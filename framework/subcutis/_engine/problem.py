"""The tables of a problem file: one molecule, its sources and its probes."""

import math
from collections import Counter
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from subcutis._engine.document import Document, OutputTimes, boundary_of
from subcutis._engine.forms import Switched
from subcutis._engine.plugin_kinds import BoundaryType, ReleaseProfile
from subcutis._engine.release import Release
from subcutis._engine.supply import Supplied
from subcutis._engine.surface import Ball
from subcutis._errors import InputError
from subcutis._parameters import Amount, Coordinate, Delay, Diffusivity, Duration, Parameters, Point, Rate
from subcutis._registry import by_type

MOST_POINTS = 1000
"""Of sources, and of probes. Each place costs a solve, and each refines the bodies near it."""
_TIMES = (1e-12, 1e18)
"""In s, from a molecule's collisions to beyond the age of the universe."""
_BRIEFEST = 1e-11
"""Of a source's time. Rounding then changes a step's length, and so its amount, by 10⁻⁵."""


class Molecule(Supplied):
    """The table `[field]`: how the molecule moves and vanishes, and any level that it starts from."""

    diffusion: Diffusivity
    """The diffusion coefficient in the fluid."""
    degradation: Rate = 0.0
    """The first-order rate at which molecules vanish in the fluid."""


class Source(Parameters):
    """One `[[source]]` table: a point at which molecules are released. Sources at one place add up."""

    name: str = ""
    """A name by which dotted keys find the source, as in `source.first.amount`. Otherwise they count from
    zero.
    """
    position: Point
    """Where the molecules are released. It lies in the fluid or on a wall."""
    amount: Amount | None = None
    """How much is released, in molecules or in moles. A mass is refused, since the molecule's is not known.
    It may be left out only if the release has an amount of its own, as a `table` does.
    """
    time: Delay = 0.0
    """When the release starts."""
    release: Annotated[ReleaseProfile, *by_type(ReleaseProfile)] = Field(
        default={"type": "impulse"}, validate_default=True
    )
    """How the amount is spread over time: a table whose `type` names a release profile or a meal."""

    @model_validator(mode="after")
    def _has_amount(self) -> Self:
        if self.amount is None and self.release.default_amount() is None:
            raise InputError('the key amount is missing. Add it, as in amount = 1e6 or amount = "2 nmol"')
        return self

    @model_validator(mode="after")
    def _is_resolved(self) -> Self:
        starts = self.release.release(1.0).starts
        if (step := min(np.diff(starts), default=math.inf)) < _BRIEFEST * self.time:
            raise InputError(
                f"a release that changes within {step:g} s is lost in the rounding of time = "
                f"{self.time:g} s. Make it an impulse"
            )
        return self

    def timed_release(self) -> Release:
        amount = self.amount if self.amount is not None else self.release.default_amount()
        return self.release.release(amount or 0.0).delayed(self.time)


class Probe(Parameters):
    """One `[[probe]]` table: a place at which the concentration is read. It does not disturb the field."""

    name: str = ""
    """The probe's name in results, which must differ from the others'. Left out, it is `probe1`, `probe2` and
    so on.
    """
    position: Point
    """The probe's centre. It lies in the fluid or on a wall."""
    radius: Annotated[Coordinate, Field(ge=0)] = 0.0
    """Above zero, the probe reads the mean over a ball of this radius, which may hold neither a source nor
    part of a body.
    """


class Output(Parameters):
    """The table `[output]`: the times at which results are reported. Give `times`, `until` or both."""

    times: OutputTimes | None = None
    """The times to report, in any order. Left out, they are a grid that resolves the curves up to `until`."""
    until: Duration | None = None
    """The time up to which the curves are followed. With `times` as well, it only extends the search for
    peaks.
    """

    @model_validator(mode="after")
    def _is_in_range(self) -> Self:
        for time in (self.until, *(self.times or ())):
            if time and not _TIMES[0] <= time <= _TIMES[1]:
                raise InputError(
                    f"a time of {time:g} s is out of range. Give {_TIMES[0]:g} s to {_TIMES[1]:g} s"
                )
        return self

    @property
    def end(self) -> float:
        return max([self.until or 0.0, *(self.times or ())])


class Problem(Document):
    """A diffusion problem for any molecule: its sources, its probes and the bodies round them.

    Make one with `subcutis.load`, or by giving its tables as keywords. It cannot be changed, but
    `with_values` makes a changed copy. Its attributes hold plain numbers in µm, s and molecules.
    """

    field: Molecule
    """The molecule that diffuses."""
    source: tuple[Source, ...] = Field(default=(), max_length=MOST_POINTS)
    """The points that release molecules. There must be one, unless `field` has blood or a basal level."""
    probe: tuple[Probe, ...] = Field(default=(), max_length=MOST_POINTS)
    """The places at which the concentration is read. There may be none."""
    output: Output = Output()
    """The times at which results are reported."""
    boundary: dict[str, Annotated[BoundaryType, *by_type(BoundaryType)]] = Field(default_factory=dict)
    """For each group of bodies, what its membranes do with the molecule: a table whose `type` names any
    boundary type but `gated`.
    """

    _example: ClassVar[str] = "channel"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not (self.source or self.absolute):
            raise InputError(
                "there is no source. Add a [[source]] table with a position and an amount, or give "
                "field.blood or field.basal"
            )
        named = {"probe": self._probe_names(), "source": [s.name for s in self.source if s.name]}
        for kind, names in named.items():
            for name, count in Counter(names).items():
                if count > 1:
                    raise InputError(f"{count} {kind}s have the name {name!r}. Give each [[{kind}]] its own")
        self._refuse_unknown_groups()
        for group, boundary in self.boundary.items():
            if isinstance(boundary.condition(1.0), Switched):
                raise InputError(
                    f"boundary.{group} (type {boundary.name!r}) is gated, and a file with [field] has "
                    "nothing to open it. Give it the type of one of its states"
                )
            self._refuse_boundary(f"boundary.{group}", boundary, "field", self.absolute)
        self._refuse_sources_in_probes()
        return self

    @property
    def absolute(self) -> bool:
        return self.field.blood is not None or self.field.basal is not None

    def _refuse_sources_in_probes(self) -> None:
        for name, probe in self._probes().items():
            for source in self.source:
                if math.dist(source.position, probe.center) <= probe.radius:
                    raise InputError(
                        f"the source at {list(source.position)} µm lies in probe {name!r}, which would "
                        "read the source itself. Move one of them, or make the probe's radius smaller"
                    )

    def _probe_names(self) -> list[str]:
        return [probe.name or f"probe{number}" for number, probe in enumerate(self.probe, start=1)]

    def _probes(self) -> dict[str, Ball]:
        balls = [Ball(probe.position, probe.radius) for probe in self.probe]
        return dict(zip(self._probe_names(), balls, strict=True))

    def _releases(self) -> dict[tuple[float, float, float], Release]:
        """By place. Sources at one place are one release, and so cost one solve."""
        releases: dict[tuple[float, float, float], Release] = {}
        for source in self.source:
            releases[source.position] = releases.get(source.position, Release(())) + source.timed_release()
        return releases

    def _source_places(self) -> int:
        return len({source.position for source in self.source})

    def _points(self) -> dict[str, Ball]:
        keys = {
            s.position: f"source.{s.name or n}.position" for n, s in reversed(list(enumerate(self.source)))
        }
        sources = {keys[place]: Ball(place) for place in self._releases()}
        return sources | {f"probe.{name}.position": ball for name, ball in self._probes().items()}

    def _boundary_types(self, body: str, group: str) -> dict[str, BoundaryType]:
        return {f"boundary.{group}": boundary_of(self.boundary, body, group)}

    def _products(self) -> list[Any]:
        conditions = [kind.condition(1.0) for kind in self.boundary.values()]
        return [conditions, list(self._releases().values()), self.field.blood_course()]
