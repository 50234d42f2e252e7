"""One file on one solver: its surfaces, its fields, and what has to be said about them."""

import contextlib
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from subcutis._engine.document import Document, configured, geometry_of
from subcutis._engine.doubts import too_uncertain
from subcutis._engine.forms import Form, Linear, Memory, Switched, form_of
from subcutis._engine.geometry.geometry import Geometry
from subcutis._engine.plugin_kinds import BoundaryType
from subcutis._engine.readings import Readings
from subcutis._engine.solver import Domain, Field, Response, Solver, Transport
from subcutis._engine.store import Store, StoredField
from subcutis._engine.surface import Surface
from subcutis._errors import InputError, SubcutisWarning
from subcutis._registry import registry


class Computation:
    """The engine's entry. What can be refused at once is, and all other work waits until it is asked for.

    `spread` is the largest diffusion × duration, in µm², of any field that will be asked for.
    """

    def __init__(self, document: Document, solver: str, store: Store, spread: float) -> None:
        self.document, self.store = document, store
        self.solver: Solver = configured(document, "solver", solver)
        self.warnings: list[str] = []
        self.details: dict[str, Any] = {}
        self.aims_at_tolerance = True
        """False where the error itself is what is studied, as that of a partial sum is."""
        # Rounded up, so that a small change to one species leaves the other's solves valid.
        self._spread = 2.0 ** math.ceil(math.log2(spread))
        self._refuse_forms((body.name, body.group) for body in document.body if body.group)

    @cached_property
    def geometry(self) -> Geometry:
        return self.store.geometries.get(
            self._geometry_key, lambda: geometry_of(self.document, self.solver.tolerance)
        )

    @cached_property
    def _geometry_key(self) -> str:
        document = self.document
        return self.store.key(document.body, document._points(), self.solver.tolerance or document.tolerance)

    @cached_property
    def surfaces(self) -> tuple[Surface, ...]:
        with self.keeping_warnings():
            surfaces = self.geometry.surfaces()
        self.warn(*self.document._moves)
        self.warn(*self.geometry.warnings)  # another computation may have built them
        self._refuse_forms((surface.name, surface.group) for surface in surfaces)
        return surfaces

    def field(self, transport: Transport) -> Field:
        """The solver's field behind the cache. All fields share one prepared domain."""
        (domain, domain_key), solver, store = self._domain, self.solver, self.store

        def make() -> Field:
            return store.prepared.get(domain_key, lambda: solver.prepare(domain)).field(transport)

        key = self.store.key(domain_key, transport)
        return store.fields.get(key, lambda: StoredField(transport, make, key, store.cache))

    def note(self, species: str, responses: Sequence[Response]) -> None:
        for response in responses:
            self.details[species] = response.details
            self.warn(*response.warnings)

    def check_accuracy(self, readings: Readings) -> None:
        if self.aims_at_tolerance:
            self.warn(*too_uncertain(readings, self.geometry.tolerance, self.solver))

    def warn(self, *messages: str) -> None:
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                warnings.warn(message, SubcutisWarning, stacklevel=2)

    @contextlib.contextmanager
    def keeping_warnings(self) -> Iterator[None]:
        """Plugins warn through `warnings`. What they say belongs in the result as well."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SubcutisWarning)
            yield
        for warning in caught:
            if warning.category is SubcutisWarning:
                self.warn(str(warning.message))
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)

    @cached_property
    def _domain(self) -> tuple[Domain, str]:
        geometry, spread = self.geometry, self._spread
        key = self.store.key(self.solver, self.surfaces, self._geometry_key, spread)
        return Domain(geometry, geometry.tolerance, spread, self.store.cache), key

    def _takes(self, solver: type[Solver], form: Form) -> bool:
        return isinstance(form, solver.forms)

    def _describe(self, form: Form) -> str:
        return {Linear: "linear", Memory: "linear with memory"}.get(type(form), "non-linear")

    def _refuse_forms(self, bodies: Iterable[tuple[str, str]]) -> None:
        """`bodies` are names and groups."""
        for group, body in {group: body for body, group in reversed(list(bodies))}.items():
            for key, boundary in self.document._boundary_types(body, group).items():
                self._refuse_form(key, boundary)

    def _refuse_form(self, key: str, boundary: BoundaryType) -> None:
        condition = boundary.condition(1.0)
        forms = [form_of(condition, is_open) for is_open in (False, True)]

        def refusals(solver: type[Solver]) -> list[str]:
            found = [self._describe(form) for form in forms if not self._takes(solver, form)]
            return found + ["switched"] * (isinstance(condition, Switched) and not solver.switches)

        if refused := refusals(type(self.solver)):
            able = registry().where("solver", lambda solver: not refusals(solver))
            raise InputError(
                f"{key} (type {boundary.name!r}) is {refused[0]}, which solver "
                f"{self.solver.name!r} does not take. Solvers that do: {', '.join(able) or 'none'}"
            )
