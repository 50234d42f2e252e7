"""What a solver is asked and what it answers. It knows diffusion, and nothing of what diffuses.

    ∂c/∂t = D ∇²c − k c + f(t) δ(x − x₀)   outside the bodies, from c = 0 at t = 0

Walls reflect. With `Transport.basal`, c starts from a steady state instead, and vessels exchange with blood.

Units are µm, s and molecules. Every `*_error` is an estimate of the absolute error: one standard
error from a stochastic solver, the likely size of the discretisation error from any other.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._defaults import DEFAULT_SOLVER
from subcutis._engine.arrays import Array, Vector
from subcutis._engine.forms import Condition, Linear
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.surface import Ball
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.uptake import Estimate, first_reached
from subcutis._engine.walls import Walls
from subcutis._errors import InputError
from subcutis._parameters import Plugin, Tolerance

if TYPE_CHECKING:
    from subcutis._cache import Cache
    from subcutis._engine.geometry.geometry import Geometry


@dataclass(frozen=True)
class Domain:
    """The bodies and the accuracy that all species share. A solver prepares it once."""

    geometry: "Geometry"
    """`geometry.surfaces()` are the bodies; `geometry.surfaces(1.6)` has edges 1.6 times as long."""
    tolerance: float
    """The error to aim for, as a share of each output's peak."""
    spread: float
    """An upper bound on diffusion × duration of any species, in µm²."""
    cache: "Cache"
    """Where a solver may keep arrays between runs, under keys from `fingerprint`."""


@dataclass(frozen=True)
class Transport:
    """One species in the domain, in µm, s and molecules."""

    diffusion: float
    """The diffusion coefficient, in µm²/s."""
    degradation: float
    """The first-order rate at which molecules vanish in the fluid, in 1/s."""
    source: Vector | None
    """The place of the first source, in µm. It is None only together with `basal`."""
    conditions: tuple[Condition, ...]
    """The boundary condition of each body."""
    probes: tuple[Ball, ...]
    """The points and balls at which the concentration is read."""
    duration: float
    """The last time that will be asked for, in s."""
    others: tuple[Vector, ...] = ()
    """The places of further sources. Empty unless the solver declares `many_sources`."""
    walls: Walls = field(default_factory=Walls)
    """Those of the geometry. A source or a probe may lie on them."""
    basal: float | None = None
    """A level in molecules per µm³. If it is given, the field starts in the steady state with no source and
    no `Switched` body open, for the blood and the openness at time zero. It is then the level far away, if
    all three axes are open.

    Otherwise the steady state is the bounded one, in which nothing comes from afar. Fluid in which nothing is
    supplied or taken up rests at this level. It is zero if the species degrades.
    """

    @property
    def sources(self) -> tuple[Vector, ...]:
        """The places of all sources."""
        return () if self.source is None else (self.source, *self.others)


@dataclass(frozen=True)
class Request:
    """One question to a field: what is released, when the bodies are open, and at which times to answer."""

    release: Release
    """What `Transport.source` releases."""
    schedule: Schedule
    """When each `Switched` body is open."""
    times: Array
    """The times to answer at, in s, increasing from zero or later. There are often several hundred, to
    resolve the whole curve.
    """
    others: tuple[Release, ...] = ()
    """What each of `Transport.others` releases."""
    rates: bool = False
    """Whether `Response.uptake_rate` is wanted."""
    blood: TimeCourse | None = None
    """The level that `Exchange` bodies see, in molecules per µm³. It is given whenever `Transport.basal` is.
    """
    openness: TimeCourse | None = None
    """The share from 0 to 1 by which each body is open, with a row for every body. It is given whenever some
    body is `Graded`.
    """
    surface_means: bool = False
    """Whether `Response.surface_mean` is wanted. Only solvers with `graded_forms` are asked."""


@dataclass(frozen=True)
class Response:
    """A field's answer to one request.

    Each error estimates the absolute error: it is one standard error from a stochastic solver, and the likely
    size of the discretisation's error from any other.
    """

    concentration: Array
    """Shape (probes, times), in molecules per µm³."""
    concentration_error: Array
    """The error of `concentration`, with its shape and unit."""
    uptake: Array
    """Shape (bodies, times): net molecules taken up so far."""
    uptake_error: Array
    """The error of `uptake`, with its shape and unit."""
    details: dict[str, Any] = field(default_factory=dict)
    """How it was computed, as JSON values."""
    warnings: tuple[str, ...] = ()
    """Caveats in plain sentences, which the result keeps and the user is shown."""
    uptake_rate: Array | None = None
    """Like `uptake`, per second. If it is wanted and left out, the engine differentiates `uptake`."""
    uptake_rate_error: Array | None = None
    """The error of `uptake_rate`, with its shape and unit."""
    concentration_bias: Array | None = None
    """The likely error with its sign, which may be either way round. A figure that is derived from the
    curve, such as its peak, then gets the error that this gives it, and not that of the cautious bound."""
    surface_mean: Array | None = None
    """Shape (bodies, times): the mean concentration over each body's surface, in molecules per µm³."""
    surface_mean_error: Array | None = None
    """The error of `surface_mean`, with its shape and unit."""
    content: Array | None = None
    """In a closed box, shape (times,): the molecules in the fluid, less those that were there at the start.

    The mass balance tests it, so it must come from the field and not from the sum of the fluxes."""
    degraded: Array | None = None
    """In a closed box, shape (times,): the molecules that have degraded so far."""


@dataclass(frozen=True)
class Snapshot:
    """A field's concentration at many points, and its uptake triangle by triangle."""

    concentration: Array
    """Shape (points, times), in molecules per µm³."""
    uptake: tuple[Array, ...]
    """For each of `geometry.surfaces()`, shape (triangles, times): molecules taken up so far."""


class Field(ABC):
    """One species, prepared once and then asked for many releases and schedules."""

    transport: Transport
    """The species that this field is for."""

    @abstractmethod
    def respond(self, request: Request) -> Response:
        """Return the concentration at the probes and the uptake of the bodies, at the request's times."""

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        """Override this where several schedules cost less together than apart."""
        return [self.respond(request) for request in requests]

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        """For each group of closed bodies, when its summed uptake first reaches `count`; inf if never.

        `count` may be 10⁻¹⁶ of the release. This default reads `respond`, which is right only if
        that keeps its relative accuracy so far into the tail. Most solvers override it.
        """
        times = np.geomspace(until * 1e-9, until, 600)
        response = self.respond(Request(release, Schedule.closed(len(self.transport.conditions)), times))
        return [
            first_reached(
                times, response.uptake[list(g)].sum(0), response.uptake_error[list(g)].sum(0), count
            )
            for g in groups
        ]

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        """The concentration at `points` in the fluid, and the uptake of each triangle. Optional."""
        raise InputError(f"this solver gives no concentration maps. Use --solver {DEFAULT_SOLVER}")


class Prepared(ABC):
    """A domain in the solver's own discretisation."""

    @abstractmethod
    def field(self, transport: Transport) -> Field:
        """Return the field of one species in this domain. It may be called for several species."""


class Solver(Plugin):
    """A method that solves diffusion among bodies. Its fields are the options of `[solver.NAME]`."""

    kind: ClassVar[str] = "solver"
    forms: ClassVar[tuple[type, ...]] = (Linear,)
    """The forms it takes."""
    switches: ClassVar[bool] = True
    """Whether it takes `Switched` pairs of them. If so, its `arrivals` must hold in the far tail."""
    takes_walls: ClassVar[bool] = False
    """Whether it takes `Transport.walls`, and surfaces that they cut open."""
    blood_forms: ClassVar[tuple[type, ...]] = ()
    """The forms that it takes together with `Transport.basal`, `Exchange` among them, if any."""
    graded_forms: ClassVar[tuple[type, ...]] = ()
    """The forms that it takes where some body is `Graded`. It then gives `Response.surface_mean` too."""
    stochastic: ClassVar[bool] = False
    """Whether its answers carry sampling noise. Its errors are then standard errors."""
    many_sources: ClassVar[bool] = False
    """Whether it takes `Transport.others`. If not, the engine adds up one field for each source."""
    partial_sums: ClassVar[bool] = False
    """Whether it sums a series that its option `order` cuts off, which `compare --orders` can then show."""
    cites: ClassVar[tuple[str, ...]] = ()
    """References to the literature, which results that used this solver list."""

    tolerance: Tolerance | None = None
    """The error that this solver aims for, as a share of each curve's peak. Left out, it is the file's
    `tolerance`.
    """

    @classmethod
    def suits(cls, walls: Walls) -> bool:
        """Whether it should run in place of the default, where a file with these walls names no solver."""
        return False

    @abstractmethod
    def prepare(self, domain: Domain) -> Prepared:
        """Do the work that all species in a domain share, such as meshing the fluid, and return it."""
