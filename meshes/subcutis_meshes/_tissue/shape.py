"""The `tissue` shape."""

import functools
import math
import warnings
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from subcutis.plugin import (
    Array,
    Ball,
    Coordinate,
    InputError,
    Length,
    Parameters,
    Point,
    Resolution,
    Shape,
    SubcutisWarning,
    Surface,
    Walls,
    one_blas_thread,
    parallel_map,
    progress,
    quantity,
)
from subcutis_meshes._cells import Irregularity, Lumpy, Seed
from subcutis_meshes._centre_line import CentreLine
from subcutis_meshes._fitting import Frame, Solid
from subcutis_meshes._primitives import Size
from subcutis_meshes._tissue import voronoi
from subcutis_meshes._tissue.block import NOTABLE, Filling, Recipe, fill, meshed
from subcutis_meshes._tissue.capillaries import beads, lay_capillary
from subcutis_meshes._tissue.packing import packed, relaxed
from subcutis_meshes._tissue.sites import Block
from subcutis_meshes._triangulation import require_triangles
from subcutis_meshes._vessel import Network, require_lattice

_DENSEST, _DENSEST_BLOCK = 0.85, 0.95
_MOST_CELLS = 10_000
_LOOSE = 0.35
"""Above this volume fraction, `style = "auto"` does not try rounded cells."""
_BULGE = 1.03
"""Volume matching moves vertices out by less than this at the default tolerance."""

LengthDensity = Annotated[float, *quantity("a length per volume", "1/um^2", "100 mm/mm^3"), Field(ge=0)]


class Place(Parameters):
    """A ball of fluid that a tissue keeps free of cells."""

    position: Point
    """The ball's centre."""
    radius: Annotated[Coordinate, Field(ge=0)] = 0.0
    """The ball's radius. The tissue's `clearance` is kept round it."""


class Tissue(Shape):
    """Cells that fill `volume_fraction` of a closed domain, a block or a cube, with capillaries between."""

    name: ClassVar[str] = "tissue"
    cells: Annotated[int, Field(ge=1, le=_MOST_CELLS, strict=True)] | None = None
    """How many whole cells lie in a cube about `center`, with free fluid round it. Left out, the tissue fills
    a block or the domain.
    """
    size: tuple[Size, Size, Size] | None = None
    """The three widths of a block about `center`. Each must leave room for one layer of cells, which is about
    0.85 diameters in packed tissue. With neither this nor `cells`, the tissue fills the domain, which must be
    closed.
    """
    volume_fraction: Annotated[float, Field(ge=1e-4, strict=True)] = 0.2
    """The cells' volume over that of the cube, the block or the domain. It is met exactly, and capillaries do
    not count. It may be up to 0.85 in a cube and 0.95 otherwise, and fat has about 0.86.
    """
    diameter: Size = 100.0
    """The mean diameter of spheres with the volumes of the whole cells."""
    spread: Annotated[float, Field(ge=0, le=0.4, strict=True)] = 0.15
    """The standard deviation of the diameters over their mean. They are log-normal."""
    gap: Length = 1.0
    """The least distance between cells. Gaps are made wider where there is room."""
    style: Literal["auto", "rounded", "voronoi"] = "auto"
    """Whether the cells of a cube are rounded, or are Voronoi polyhedra. With "auto" they are rounded if the
    volume fraction is at most 0.35 and they fit. Those of a block are always polyhedra.
    """
    irregularity: Irregularity = 0.06
    """How far rounded cells are from spheres, as for the shape `adipocyte`."""
    center: Point = (0.0, 0.0, 0.0)
    """The centre of the cube or the block."""
    clearance: Length = 10.0
    """The room that is kept round the sources and round the ball of the sensor or of each probe."""
    keep_clear: Annotated[tuple[Place, ...], Field(max_length=2000)] | None = None
    """The places where room is kept, as in `[{ position = [0, 0, 0], radius = 5 }]`. Left out, they are the
    sources and the sensor or probes, so that moving one of those changes the packing.
    """
    capillaries: Annotated[int, Field(ge=0, le=50, strict=True)] = 0
    """How many capillaries cross the tissue: the first along x, the next along y, then z, and so on."""
    capillary_density: LengthDensity = 0.0
    """The capillaries' length per volume of a block or the domain, in place of `capillaries`. Cells of 100 µm
    have room for about 220 mm/mm³.
    """
    capillary_radius: Size = 4.0
    """The radius of the capillaries."""
    capillary_branches: Annotated[int, Field(ge=0, le=20, strict=True)] = 1
    """How many branches each capillary of a cube has. They have 0.8 of its radius. The capillaries of a block
    do not branch.
    """
    capillary_group: Annotated[str, Field(min_length=1)] = "vessel"
    """The capillaries' group, which selects their `[boundary.GROUP]` table."""
    seed: Seed = 0
    """Selects the random packing. A seed gives the same tissue at every tolerance and on any number of cores.
    """

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        densest = _DENSEST if self.cells else _DENSEST_BLOCK
        if self.volume_fraction > densest:
            raise InputError(
                f"volume_fraction = {self.volume_fraction:g}, but cells can fill at most {densest} of the "
                f"{'cube' if self.cells else 'block'}. Give a share up to that"
            )
        if self.cells and self.size:
            raise InputError("cells and size both say how large the tissue is. Give one of them")
        if self.capillaries and self.capillary_density:
            raise InputError("capillaries and capillary_density both set their number. Give one of them")
        return self

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        if self.gap < 0.002 * self.diameter:
            raise InputError(
                f"gap = {self.gap:g} µm counts as contact between cells of diameter {self.diameter:g} µm. "
                f"Give at least {0.002 * self.diameter:g} µm"
            )
        clear = resolution.clear
        if self.keep_clear is not None:
            clear = tuple(Ball(place.position, place.radius) for place in self.keep_clear)
        with one_blas_thread():  # the packing magnifies any difference in rounding
            cells, tubes = (_in_cube if self.cells else _in_block)(self, clear, resolution)
        return cells + [
            replace(surface, name=f"capillary-{k}", group=self.capillary_group)
            for k, surface in enumerate(tubes, start=1)
        ]


def _edge_solved(resolution: Resolution) -> float:
    return resolution.edge * (4 if resolution.measured else 1)


def _block(tissue: Tissue, walls: Walls) -> Block:
    """What lies within the walls."""
    size = np.array(tissue.size or [math.inf] * 3)
    low, high = tissue.center - size / 2, tissue.center + size / 2
    if np.isinf(size).any() and not walls.is_closed:
        raise InputError(
            "a tissue with neither cells nor size fills the domain, and that is not closed. "
            "Give cells or size, or give [domain] two walls on each of x, y and z"
        )
    # A face within half a cleft of a wall is meant to lie on it.
    walled: Array = np.r_[low - walls.low, walls.high - high] <= tissue.gap / 2
    ends = np.where(walled, [*walls.low, *walls.high], [*low, *high]).tolist()
    return Block(tuple(ends[:3]), tuple(ends[3:]), tuple(walled.tolist()))


def _in_block(
    tissue: Tissue, clear: tuple[Ball, ...], resolution: Resolution
) -> tuple[list[Surface], list[Surface]]:
    recipe = Recipe(
        block=_block(tissue, resolution.walls),
        fraction=tissue.volume_fraction,
        diameter=tissue.diameter,
        spread=tissue.spread,
        gap=tissue.gap,
        clear=tuple(Ball(ball.center, ball.radius + tissue.clearance) for ball in clear),
        capillaries=tissue.capillaries,
        capillary_density=tissue.capillary_density,
        capillary_radius=tissue.capillary_radius,
        seed=tissue.seed,
    )
    edge = _edge_solved(resolution)  # finer triangles would only measure the same polyhedra again
    _check_block(tissue, recipe, edge)
    filling = fill(recipe)
    _warn_of_misses(recipe, filling)
    return meshed(filling, edge, resolution.clear)


def _check_block(tissue: Tissue, recipe: Recipe, edge: float) -> None:
    if tissue.style == "rounded":
        raise InputError('only Voronoi cells can fill a block from face to face. Remove style = "rounded"')
    for key in ("irregularity", "capillary_branches"):
        if getattr(tissue, key) not in (0, Tissue.model_fields[key].default):
            raise InputError(f"{key} applies only to a cube, which the key cells gives. Remove it")
    widths, least = recipe.block.widths, 1.6 * recipe.radius
    if widths.min() < least:
        raise InputError(
            f"the tissue has {max(widths.min(), 0):.4g} µm within the walls along {'xyz'[widths.argmin()]}, "
            f"and one layer of its cells needs {least:.4g} µm. Give it more room, or use a smaller diameter "
            "or a greater volume_fraction"
        )
    cells = recipe.block.volume / (4 * math.pi / 3 * recipe.radius**3)
    if cells > _MOST_CELLS:
        raise InputError(
            f"it would take {cells:.3g} cells to fill, and the limit is {_MOST_CELLS:,}. "
            "Use a smaller domain or size, or check the units"
        )
    require_triangles(cells * 60 / edge**2, "Raise tolerance or use a smaller domain or size")
    if (tissue.capillaries or tissue.capillary_density) and tissue.capillary_radius < 0.002 * widths.max():
        raise InputError(
            f"capillary_radius = {tissue.capillary_radius:g} µm is past the limit for a block of "
            f"{widths.max():.4g} µm. Give at least {0.002 * widths.max():.3g} µm"
        )


def _warn_of_misses(recipe: Recipe, filling: Filling) -> None:
    density = sum(tube.length for tube in filling.tubes) / recipe.block.volume
    for what, found, asked, unit in (
        ("mean diameter", filling.mean_diameter, recipe.diameter, "µm"),
        ("capillary density", 1e6 * density, 1e6 * recipe.capillary_density, "mm/mm³"),
    ):
        if asked and abs(found / asked - 1) > NOTABLE:
            message = (
                f"The tissue's {what} is {found:.3g} {unit}, and not {asked:.3g}, since its block holds so "
                "few cells and capillaries. A larger block would come nearer."
            )
            warnings.warn(message, SubcutisWarning, stacklevel=1)


def _in_cube(
    tissue: Tissue, clear: tuple[Ball, ...], resolution: Resolution
) -> tuple[list[Surface], list[Surface]]:
    assert tissue.cells
    if tissue.capillary_density:
        raise InputError("capillary_density applies to a block. Give size in place of cells, or capillaries")
    require_triangles(tissue.cells * 32 / _edge_solved(resolution) ** 2, "Raise tolerance or use fewer cells")
    bodies = _layout(tissue, clear)
    # Capillaries come last, but are started first, since they take longest.
    found = parallel_map(
        lambda k: bodies[k][0].placed(bodies[k][1], resolution, k),
        range(len(bodies))[::-1],
        "Meshing the tissue",
    )[::-1]
    return found[: tissue.cells], found[tissue.cells :]


@functools.lru_cache(maxsize=2)
def _layout(tissue: Tissue, clear: tuple[Ball, ...]) -> list[tuple[Solid, Frame]]:
    attempt = _Attempt(tissue, clear, tissue.volume_fraction)
    if (found := attempt.cells()) is None:
        raise InputError(_refusal(attempt, clear))
    cells = [(cell, Frame(centre + tissue.center, np.eye(3))) for cell, centre in zip(*found, strict=True)]
    return cells + [(Network(lines), Frame.at(tissue.center)) for lines in attempt.capillaries]


class _Attempt:
    """At packing the cells to one volume fraction, in a cube about the origin."""

    def __init__(self, tissue: Tissue, clear: tuple[Ball, ...], fraction: float) -> None:
        self.tissue, self.fraction = tissue, fraction
        self.most = 0.0
        """After Voronoi cells have failed, the fraction that they did hold."""
        sizes, places, paths, self._outlines = map(
            np.random.default_rng, ([tissue.seed, k] for k in range(4))
        )
        self.radii = _radii(tissue, sizes)
        self.volumes = 4 * math.pi / 3 * self.radii**3
        self.side = float(self.volumes.sum() / fraction) ** (1 / 3)
        self._sites = places.uniform(-0.5, 0.5, (len(self.radii), 3)) * (self.side - 2 * self.radii[:, None])
        rows = [
            [*np.subtract(ball.center, tissue.center), 1.06 * (ball.radius + tissue.clearance)]
            for ball in clear
        ]
        self._obstacles = np.unique(np.reshape(rows, (-1, 4)), axis=0)
        self.capillaries: list[list[CentreLine]] = []
        radius, branches = tissue.capillary_radius, tissue.capillary_branches
        for k in range(tissue.capillaries):
            require_lattice(2 * math.pi * radius * self.side * (1 + branches / 2), 0.8 * radius)
            lines = lay_capillary(
                paths, k % 3, self.side, 1.5 * tissue.diameter, radius, branches, self._obstacles
            )
            self.capillaries.append(lines)
            # Its few, flat triangles need more room than a cleft gives.
            self._obstacles = np.vstack(
                [self._obstacles, beads(lines, max(1.1 * tissue.gap, radius) + radius / 10)]
            )

    def cells(self) -> tuple[list[Solid], Array] | None:
        style, found = self.tissue.style, None
        if style == "rounded" or (style == "auto" and self.fraction <= _LOOSE):
            found = self._rounded()
        return self._voronoi() if found is None and style != "rounded" else found

    def _rounded(self) -> tuple[list[Solid], Array] | None:
        cells = [Lumpy(radius, self.tissue.irregularity, self._outlines) for radius in self.radii]
        reaches, gap = _BULGE * np.array([cell.reach for cell in cells]), self.tissue.gap
        if 4 * math.pi / 3 * ((reaches + gap / 2) ** 3).sum() > 0.68 * (self.side + gap) ** 3:
            return None
        for _ in range(1 + min(20, 300 // len(cells))):  # a few cells jam easily, and are quick to shuffle
            centres = packed(self._sites, reaches + gap / 2, self.side + gap, self._obstacles)
            if centres is not None:
                return list(cells), centres
            self._sites = self._outlines.uniform(-0.4, 0.4, self._sites.shape) * self.side
        return None

    def _voronoi(self) -> tuple[list[Solid], Array] | None:
        radii = self.radii * (0.45 / self.fraction) ** (1 / 3)
        sites = relaxed(self._sites, radii, 0.0, self.side, self._obstacles)
        with progress("Packing the cells", voronoi.ROUNDS) as advance:
            found = voronoi.tessellate(
                sites, self.volumes, self.side, self.tissue.gap, self._obstacles, advance
            )
        if found is None:
            return None
        cells, volume = voronoi.rounded(found[1], float(self.volumes.sum()))
        self.most = volume / self.side**3
        return (list(cells), found[0]) if cells else None


def _radii(tissue: Tissue, random: np.random.Generator) -> Array:
    """Log-normal, one from each equally likely interval, so that even a few cells have the spread asked."""
    from scipy.special import ndtri

    assert tissue.cells
    scores = ndtri((random.permutation(tissue.cells) + 0.5) / tissue.cells)
    radii = np.exp(math.sqrt(math.log1p(tissue.spread**2)) * scores)
    return radii * tissue.diameter / (2 * radii.mean())


def _refusal(failed: _Attempt, clear: tuple[Ball, ...]) -> str:
    """Names only a fraction that has been packed with these very settings."""
    tissue, attempt = failed.tissue, failed
    remedy = 'style = "voronoi", ' if tissue.style == "rounded" else ""
    remedy += "a smaller gap or clearance, or fewer capillaries"
    asked = f"volume_fraction = {tissue.volume_fraction:g} cannot be reached with gap = {tissue.gap:g} µm"
    while (percent := math.ceil(100 * (attempt.most or 0.95 * attempt.fraction) - 1e-6) - 1) > 0:
        attempt = _Attempt(tissue, clear, percent / 100)
        if attempt.cells() is not None:
            return f"{asked}, but {percent / 100:g} can. Use that, or try {remedy}"
    return f"{asked}, nor can 0.01. Try {remedy}"
