"""What every input file has, whichever layer it is for: bodies, points among them, and solvers' options."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import Field, PrivateAttr, StrictBool

from subcutis._display import Card
from subcutis._engine.extent import Extent
from subcutis._engine.geometry.faults import at
from subcutis._engine.geometry.geometry import Geometry, Placed
from subcutis._engine.overrides import overridden
from subcutis._engine.plugin_kinds import BoundaryType
from subcutis._engine.shape import Shape
from subcutis._engine.supply import exchanges
from subcutis._engine.surface import Ball
from subcutis._engine.validation import reading_context, validated
from subcutis._engine.walls import Walls
from subcutis._errors import InputError, suggest
from subcutis._parameters import Delay, Parameters, Plugin, Tolerance, brief
from subcutis._registry import by_type, registry
from subcutis._values import as_written

FORMAT = 1
_ROUNDING = 1e-12
"""Of a coordinate. Changing its unit moves it by a few times 10⁻¹⁶."""

B = TypeVar("B")
D = TypeVar("D", bound="Document")

OutputTimes = Annotated[tuple[Delay, ...], Field(min_length=1, max_length=100_000)]


class Body(Parameters):
    """One `[[body]]` table: a shape, which may give many bodies, with a name and a group."""

    name: str = ""
    """The body's name in results and in dotted keys. Left out, it is the shape's own name, or else its type
    and the table's number, as in `sphere3`. Several unnamed bodies of one shape become `NAME-1`, `NAME-2` and
    so on.
    """
    group: str = ""
    """The `[boundary.GROUP]` table that holds on the body. Left out, it is the shape's own group. If the
    shape puts its bodies in different groups, they keep those, and this one goes to those with none.
    """
    shape: Annotated[Shape, *by_type(Shape)]
    """The body's form and place: a table whose `type` names a shape."""


class Document(Parameters):
    """A validated file, in µm, s and molecules. It is read once, and holds every plugin that it names."""

    format: Literal[1] = 1
    """The version of the file format."""
    length_unit: str = "um"
    """The unit of coordinates and other lengths that are given as bare numbers."""
    tolerance: Tolerance = 0.005
    """The error to aim for, as a share of each curve's peak. It sets the size of the triangles, the steps in
    time and the number of samples. The error estimate in each result says what was reached.
    """
    move_into_clefts: StrictBool = False
    """Whether a source, sensor or probe that lies in a body, or touches one, is moved to the middle of the
    nearest cleft that holds it. Otherwise it is refused. A warning says how far each point moved. The move is
    found on loading, which then takes as long as meshing.
    """
    domain: Extent | None = None
    """The walls that bound the fluid. Left out, the fluid is unbounded."""
    body: tuple[Body, ...] = ()
    """The cells, vessels and other bodies in the fluid. With none, the fluid is free space."""
    solver: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each solver's options, in a table under its name, as in `[solver.particles]`."""

    _example: ClassVar[str]
    """The shipped file that messages point to."""
    _method_kinds: ClassVar[tuple[str, ...]] = ("solver",)
    """The tables that hold options by a plugin's name."""

    _table: dict[str, Any] = PrivateAttr(default_factory=dict)
    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _title: str = PrivateAttr(default="scenario")
    _moves: list[str] = PrivateAttr(default_factory=list)
    """For each point that was moved into a cleft, a sentence that says how far."""
    _methods: dict[tuple[str, str], Plugin] = PrivateAttr(default_factory=dict)

    def __init__(self, /, **tables: Any) -> None:
        """Keywords are read as `load` reads a dict."""
        kind, table = type(self), as_written(tables)
        try:
            document = from_table(kind, table, Path.cwd(), "scenario")
        except InputError as error:
            # Like a plugin that is made directly, it also takes bare numbers in µm, s and molecules.
            if "the unit is missing" not in str(error) or "length_unit" in table:
                raise
            document = from_table(kind, kind.model_validate(table).resolved(), Path.cwd(), "scenario")
        self.__setstate__(document.__getstate__())

    # Or pydantic would call it from `model_validate`, without the context.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @property
    def title(self) -> str:
        """The name of the example or the file."""
        return self._title

    @property
    def walls(self) -> Walls:
        """The walls of `[domain]`, in µm."""
        return self.domain.walls() if self.domain else Walls()

    @property
    @abstractmethod
    def absolute(self) -> bool:
        """Whether concentrations are absolute, and not rises above a basal level."""

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy in which dotted keys have new values, as in `{"gate.delay": "5 min"}`.

        In a list, a part of a key is an index from zero or an entry's name. Values are written as in a file,
        or as pint quantities and arrays. None removes a key.
        """
        return from_table(type(self), overridden(self._table, values), self._folder, self._title)

    def resolved(self) -> dict[str, Any]:
        """Return every key as plain data, with defaults filled in and units written out. `load` takes it
        back.
        """
        table = self.model_dump(mode="json", exclude_none=True)
        last = {key: table.pop(key) for key in ("body", *self._method_kinds)}
        return table | last

    def _card(self) -> Card:
        """Values are shown as they were written, in the user's own units."""
        facts = []
        for key, value in self._table.items():
            if key == "body":
                shapes = Counter(body.shape.name for body in self.body)
                facts.append((key, ", ".join(f"{count:,} × {name}" for name, count in shapes.items())))
            elif key != "format":
                facts.append((key, brief(value)))
        title = type(self).__name__ + f" {self.title}" * (self.title != "scenario")
        return Card(title, facts=facts, notes=[*self._moves[:3], *self._notices()])

    def __repr__(self) -> str:
        return self._card().text()

    @abstractmethod
    def _points(self) -> dict[str, Ball]:
        """The sources and probes, by the keys of their positions."""

    @abstractmethod
    def _boundary_types(self, body: str, group: str) -> dict[str, BoundaryType]:
        """What holds on the bodies of a group, by its key in the file."""

    @abstractmethod
    def _products(self) -> list[Any]:
        """The conditions, constants and releases that its plugins hand to a solver."""

    def _is_graded(self) -> bool:
        """Whether switched bodies open by degrees."""
        return False

    def _source_places(self) -> int:
        """At how many places any one molecule is released."""
        return 1

    def _refuse_boundary(self, key: str, boundary: BoundaryType, table: str, has_blood: bool) -> None:
        """`table` is that of the molecule which meets the boundary."""
        if exchanges(boundary.condition(1.0)) and not has_blood:
            raise InputError(
                f"{key} exchanges with the blood, but {table}.blood is missing. Add it, as in "
                'blood = { type = "points", times = ["0 min"], values = ["5 mM"] }'
            )
        if self.absolute and (name := boundary.key_for_rises()):
            raise InputError(
                f"{key}.{name} is for rises above a basal level, and with blood, a basal level or a patient "
                "concentrations are absolute. Remove it"
            )

    def _refuse_points_outside(self) -> None:
        walls = self.walls
        for key, ball in self._points().items():
            for axis, level, inward in walls.planes:
                if (ball.center[axis] - level) * inward < 0:
                    raise InputError(
                        f"{key} = {at(ball.center)} lies outside the domain, beyond the wall at "
                        f"{'xyz'[axis]} = {level:g} µm. Move it inside or onto the wall, or widen [domain]"
                    )

    def _refuse_unknown_groups(self) -> None:
        for number, body in enumerate(self.body):
            if body.group:
                self._boundary_types(body.name or f"body.{number}", body.group)

    def _notices(self) -> list[str]:
        """What every output of this file must say."""
        return ["Concentrations are absolute."] * self.absolute


def from_table(kind: type[D], table: Mapping[str, Any], folder: Path, title: str) -> D:
    """The document keeps `table`, which is plain data that no one else holds."""
    if (version := table.get("format", FORMAT)) != FORMAT:
        is_newer = isinstance(version, int) and version > FORMAT
        remedy = "Upgrade subcutis" if is_newer else f"Write format = {FORMAT}"
        raise InputError(f"format = {version!r}: this release reads format {FORMAT}. {remedy}")
    document = validated(kind, table, reading_context(table.get("length_unit", "um"), folder), kind._example)
    document._table, document._folder, document._title = dict(table), folder, title
    document = _on_walls(document) if document.walls else document
    document._refuse_points_outside()
    for method in kind._method_kinds:
        for name in getattr(document, method):
            document._methods[method, name] = configured(document, method, name)
    return _in_clefts(document) if document.move_into_clefts and document.body else document


def _on_walls(document: D) -> D:
    """A point that misses a wall only by the rounding of its unit lies on it."""

    def snapped(ball: Ball) -> Ball:
        center = list(ball.center)
        for axis, level, _ in document.walls.planes:
            center[axis] = level if math.isclose(center[axis], level, rel_tol=_ROUNDING) else center[axis]
        return Ball((center[0], center[1], center[2]), ball.radius)

    return _with_points(document, {ball: snapped(ball) for ball in document._points().values()})


def _with_points(document: D, places: Mapping[Ball, Ball]) -> D:
    """A copy in which every table with a `position` has its new one."""

    def placed(table: Any) -> Any:
        if isinstance(table, tuple):
            return tuple(map(placed, table))
        ball = Ball(getattr(table, "position", None) or (math.nan,) * 3, getattr(table, "radius", 0.0))
        return table.model_copy(update={"position": places[ball].center}) if ball in places else table

    return document.model_copy(update={key: placed(table) for key, table in document})


def _in_clefts(document: D) -> D:
    """A copy with every point in the fluid."""
    from subcutis._engine.geometry.clefts import into_clefts

    points = document._points()
    moved = into_clefts([body.shape for body in document.body], list(points.values()), document.walls)
    document = _with_points(document, dict(zip(points.values(), moved, strict=True)))
    document._moves = [
        f"Moved {key} by {math.dist(old.center, new.center):.3g} µm into a cleft, to {at(new.center)}."
        for (key, old), new in zip(points.items(), moved, strict=True)
        if new != old
    ]
    return document


def configured(document: Document, kind: str, name: str) -> Any:
    """The solver or optimizer of that name, with the file's options for it."""
    chosen, options = registry().find(kind, name), getattr(document, kind).get(name, {})
    if type(known := document._methods.get((kind, name))) is chosen:
        return known
    context = reading_context(document.length_unit, document._folder)
    return validated(chosen, options, context, document._example, f"{kind}.{name}")


def boundary_of(boundaries: Mapping[str, B], body: str, group: str) -> B:
    if group not in boundaries:
        raise InputError(
            f"body {body!r} has group {group!r}, which has no [boundary.{group or 'NAME'}] table. "
            f"Add the table or change the group. {suggest(group, boundaries)}"
        )
    return boundaries[group]


def geometry_of(document: Document, tolerance: float | None = None) -> Geometry:
    bodies = [Placed(body.name, body.group, body.shape) for body in document.body]
    return Geometry(bodies, document._points(), tolerance or document.tolerance, document.walls)
