"""One file on one solver: its surfaces, its fields, and what has to be said about them."""

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from subcutis._engine.arrays import Vector
from subcutis._engine.balance import Balance, balance_of
from subcutis._engine.capabilities import refuse_unable
from subcutis._engine.choice import chosen_solver
from subcutis._engine.document import Document, configured, geometry_of
from subcutis._engine.doubts import too_uncertain, unbalanced
from subcutis._engine.forms import Condition
from subcutis._engine.geometry.faults import at
from subcutis._engine.geometry.geometry import Geometry
from subcutis._engine.geometry.stored import StoredGeometry
from subcutis._engine.kernels import expect_kernels
from subcutis._engine.readings import Readings
from subcutis._engine.solver import Domain, Field, Request, Response, Solver, Transport
from subcutis._engine.store import Store, StoredField
from subcutis._engine.supply import exchanges, resting_level
from subcutis._engine.surface import Surface
from subcutis._engine.time_course import TimeCourse
from subcutis._errors import InputError, keeping_warnings, warn_once
from subcutis._fingerprint import Key


@dataclass(frozen=True)
class Species:
    """One molecule of a file."""

    key: str
    """Its table."""
    diffusion: float
    degradation: float
    conditions: tuple[Condition, ...]
    sources: Sequence[Vector]
    probes: Sequence[str]
    """By the keys of their positions."""
    blood: TimeCourse | None
    basal: float | None


class Computation:
    """The engine's entry. What can be refused at once is, and all other work waits until it is asked for.

    `spread` is the largest diffusion × duration, in µm², of any field that will be asked for.
    """

    def __init__(self, document: Document, solver: str | None, store: Store, spread: float) -> None:
        self.document, self.store = document, store
        self.solver: Solver = configured(document, "solver", chosen_solver(document, solver))
        expect_kernels(type(self.solver).__module__)
        self.chose_solver = solver is None and bool(document.walls)
        self.warnings: list[str] = []
        self.details: dict[str, Any] = {}
        self.balances: dict[str, Balance] = {}
        """By species, those of the solves that the result shows."""
        self.aims_at_tolerance = True
        """False where the error itself is what is studied, as that of a partial sum is."""
        # Rounded up, so that a small change to one species leaves the other's solves valid.
        self._spread = 2.0 ** math.ceil(math.log2(spread))
        self._refuse_unable((body.name, body.group) for body in document.body if body.group)

    @cached_property
    def geometry(self) -> Geometry:
        key, store = self._geometry_key, self.store
        return store.geometries.get(
            key, lambda: StoredGeometry(geometry_of(self.document, self.solver.tolerance), key, store.cache)
        )

    @cached_property
    def _geometry_key(self) -> Key:
        document = self.document
        tolerance = self.solver.tolerance or document.tolerance
        return self.store.key(document.body, document._points(), tolerance, document.walls)

    @cached_property
    def surfaces(self) -> tuple[Surface, ...]:
        with self.keeping_warnings():
            surfaces = self.geometry.surfaces()
        self.warn(*self.document._moves)
        self.warn(*self.geometry.warnings)  # another computation may have built them
        self._refuse_unable((surface.name, surface.group) for surface in surfaces)
        return surfaces

    def transport(self, species: Species, duration: float) -> Transport:
        """Refuses a species that has no steady state to start from, or that cannot reach a probe."""
        walls, basal, conditions = self.document.walls, None, species.conditions
        vessels = {body for body, condition in enumerate(conditions) if exchanges(condition)}
        if species.blood is not None:
            first = float(species.blood.values[0])
            basal = resting_level(species.key, species.basal, first, species.degradation, walls, conditions)
            if not vessels and np.ptp(species.blood.values) > 0:
                self.warn(
                    f"No body has an exchange boundary for {species.key}, so the changes in its blood level "
                    "never reach the fluid. Give the vessels' group the type exchange."
                )
        self._refuse_cut_off(species, vessels, bool(basal))
        source, others = next(iter(species.sources), None), species.sources[1:]
        probes = tuple(self.geometry.landmarks[key] for key in species.probes)
        constants = species.diffusion, species.degradation
        return Transport(*constants, source, conditions, probes, duration, tuple(others), walls, basal)

    def field(self, transport: Transport) -> Field:
        """The solver's field behind the cache. All fields share one prepared domain."""
        (domain, domain_key), solver, store = self._domain, self.solver, self.store
        prepared = store.prepared  # a field that held the store would outlive it, in a cycle

        def make() -> Field:
            return prepared.get(domain_key, lambda: solver.prepare(domain)).field(transport)

        key = self.store.key(domain_key, transport)
        return store.fields.get(key, lambda: StoredField(transport, make, key, store.responses))

    def note(self, species: str, responses: Sequence[Response]) -> None:
        for response in responses:
            self.details[species] = response.details
            self.warn(*response.warnings)

    def check_balance(self, species: str, field: Field, request: Request, response: Response) -> None:
        """In a closed box, keep this solve's mass balance for the result, and warn if it does not close."""
        if not field.transport.walls.is_closed:
            return
        balance, noise = balance_of(field.transport, request, response, self.solver.stochastic)
        self.balances[species] = balance
        if self.aims_at_tolerance:
            defect, tolerance = balance.relative_defect, self.geometry.tolerance
            self.warn(*unbalanced(species, defect, noise, tolerance, self.solver))

    def check_accuracy(self, readings: Readings) -> None:
        if self.aims_at_tolerance:
            self.warn(*too_uncertain(readings, self.geometry.tolerance, self.solver))

    def warn(self, *messages: str) -> None:
        for message in messages:
            warn_once(message, self.warnings)

    def keeping_warnings(self) -> AbstractContextManager[None]:
        return keeping_warnings(self.warnings)

    @cached_property
    def _domain(self) -> tuple[Domain, str]:
        geometry, spread = self.geometry, self._spread
        key = self.store.key(self.solver, self.surfaces, self._geometry_key, spread)
        return Domain(geometry, geometry.tolerance, spread, self.store.cache), key

    def _refuse_cut_off(self, species: Species, vessels: set[int], has_level: bool) -> None:
        if not (self.document.walls and species.probes):
            return
        landmarks, compartments = self.geometry.landmarks, self.geometry.compartments()
        for part in compartments:
            # A basal level that the file gives fills a box that is all one piece.
            rests = has_level and (part.is_endless or (species.basal is not None and len(compartments) == 1))
            has_source = any(landmarks[key].center in species.sources for key in part.landmarks)
            is_fed = rests or has_source or part.bodies & vessels
            if not is_fed and (keys := [key for key in species.probes if key in part.landmarks]):
                raise InputError(
                    f"{keys[0]} = {at(landmarks[keys[0]].center)} lies in fluid that is cut off: no source "
                    f"of {species.key} and no vessel with an exchange boundary can reach it. Move it, or "
                    "open a way between the bodies and the walls"
                )

    def _refuse_unable(self, bodies: Iterable[tuple[str, str]]) -> None:
        """`bodies` are names and groups."""
        groups = {group: body for body, group in reversed(list(bodies))}
        tables = [self.document._boundary_types(body, group) for group, body in groups.items()]
        refuse_unable(
            self.solver, self.document, {key: kind for table in tables for key, kind in table.items()}
        )
