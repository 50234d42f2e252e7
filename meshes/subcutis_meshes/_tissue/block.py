"""A block of tissue, filled from face to face.

Its cells are polyhedra, and every resolution only divides their faces further. So their volumes, their areas
and the widths of the clefts are the same at all of them.
"""

import bisect
import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from subcutis.plugin import Array, Ball, InputError, Surface, progress
from subcutis_meshes._templates import directions
from subcutis_meshes._tissue import polyhedra
from subcutis_meshes._tissue.routes import Junctions
from subcutis_meshes._tissue.sites import ROUNDS, Block, Site, divide
from subcutis_meshes._tissue.tubes import REACH, Tube

_BEVELS = (0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.1, 0.0)
"""The radii to which edges may be rounded, in cell radii. The first that leaves enough volume is taken."""
_SLIVER = 0.04
"""In cell radii, the height of the lowest triangle that is kept."""
_LONGEST = 1.35
"""A limit on the edges that leaves their mean at about the length that `edge` asks for."""
_SHALLOWEST = 0.3
"""In cell radii, the least distance from a cell's centre to its faces."""
_DIVISIONS, _NETWORKS = 8, 12
"""How many random ones are tried."""
_MANY = 10
"""With more capillaries than this, one try is much like another."""
NOTABLE = 0.1
"""A block that misses its diameter or its capillary density by this share says so."""
_SIZE_ERROR, _DENSITY_ERROR = 0.04, 0.02
"""A division and a network are good enough when the diameter and the density are met within these shares."""


@dataclass(frozen=True)
class Recipe:
    """The keys of a `tissue`, with `clear` already widened by the clearance."""

    block: Block
    fraction: float
    diameter: float
    spread: float
    gap: float
    clear: tuple[Ball, ...]
    capillaries: int
    capillary_density: float
    capillary_radius: float
    seed: int

    @property
    def balls(self) -> Array:
        return np.unique(np.reshape([[*ball.center, ball.radius] for ball in self.clear], (-1, 4)), axis=0)

    @property
    def radius(self) -> float:
        """Of a ball with the volume of a cell and its share of the fluid."""
        return self.diameter / 2 / self.fraction ** (1 / 3)


@dataclass(frozen=True, eq=False)
class Filling:
    sites: list[Site]
    corners: list[Array]
    """Of the part of each cell in the block, about its site."""
    tubes: list[Tube]

    @functools.cached_property
    def volumes(self) -> Array:
        return np.array([polyhedra.volume(points) for points in self.corners])

    @functools.cached_property
    def diameters(self) -> Array:
        """Of spheres with the volumes of the whole cells."""
        return np.cbrt(6 / math.pi * self.volumes / [site.share for site in self.sites])

    @property
    def mean_diameter(self) -> float:
        return float(np.average(self.diameters, weights=[site.share for site in self.sites]))


@functools.lru_cache(maxsize=4)
def meshed(filling: Filling, edge: float, landmarks: tuple[Ball, ...]) -> tuple[list[Surface], list[Surface]]:
    """Cells and capillaries. Only the landmarks need smaller triangles: a flat cleft's field is smooth."""
    centres = np.reshape([ball.center for ball in landmarks], (-1, 3))

    def cell(site: Site, corners: Array, diameter: float) -> Surface:
        def longest(points: Array) -> Array:
            spans = np.linalg.norm(points[:, None] + site.centre - centres, axis=2)
            return _LONGEST * edge * np.maximum(spans.min(axis=1, initial=diameter / 2), 1e-3 * diameter)

        mesh = polyhedra.triangulated(corners, site.mirrors, longest)
        return Surface(mesh.vertices + site.centre, mesh.triangles)

    cells = list(map(cell, filling.sites, filling.corners, filling.diameters))
    return cells, [tube.surface(edge) for tube in filling.tubes]


@functools.lru_cache(maxsize=2)
def fill(recipe: Recipe) -> Filling:
    """With exactly the volume fraction asked for. A refusal names one that has been reached."""
    filling = _fullest(recipe)
    if (excess := _fraction(filling, recipe) / recipe.fraction) >= 1:
        return replace(filling, corners=[points / np.cbrt(excess) for points in filling.corners])
    asked = f"volume_fraction = {recipe.fraction:g} cannot be reached with gap = {recipe.gap:g} µm"
    remedy = "a smaller gap or clearance, or fewer capillaries"
    while (percent := math.ceil(100 * _fraction(filling, recipe) - 1e-6) - 1) > 0:
        recipe = replace(recipe, fraction=percent / 100)
        if _fraction(filling := _fullest(recipe), recipe) >= recipe.fraction:
            raise InputError(f"{asked}, but {recipe.fraction:g} can. Use that, or try {remedy}")
    raise InputError(f"{asked}, nor can 0.01. Try {remedy}")


def _fraction(filling: Filling, recipe: Recipe) -> float:
    return float(filling.volumes.sum()) / recipe.block.volume


def _fullest(recipe: Recipe) -> Filling:
    """The roundest cells that hold the fraction, or else the sharpest."""
    sites, tubes, cuts = _arranged(recipe)

    @functools.cache
    def carved(bevel: float) -> Filling:
        return Filling(
            sites, [_cell(*pair, recipe.gap, bevel) for pair in zip(sites, cuts, strict=True)], tubes
        )

    rung = bisect.bisect(_BEVELS[:-1], False, key=lambda b: _fraction(carved(b), recipe) >= recipe.fraction)
    return carved(_BEVELS[rung])


def _arranged(recipe: Recipe) -> tuple[list[Site], list[Tube], list[list[Array]]]:
    """The sites, the capillaries, and what each cell must keep clear of."""
    found, problem, in_vain = [], None, 0
    for attempt in range(_DIVISIONS):
        places, paths = (np.random.default_rng([recipe.seed, attempt, k]) for k in range(2))
        with progress("Packing the cells", ROUNDS) as advance:
            sites = divide(recipe.block, recipe.radius, recipe.spread, recipe.balls, places, advance)
        if not sites or any(s.planes[:, 3].min() - recipe.gap / 2 < _SHALLOWEST * s.radius for s in sites):
            continue
        if _is_short(recipe, tubes := _network(recipe, sites, paths, chords=False)):
            tubes = _network(recipe, sites, paths, chords=True)
        if _is_short(recipe, tubes):
            problem = (
                f"the capillaries of radius {recipe.capillary_radius:g} µm find no room between the cells "
                f"beyond {len(tubes)} of them, or {1e6 * _length(tubes) / recipe.block.volume:.0f} mm/mm³. "
                "Use fewer or thinner ones, smaller cells, or a larger block"
            )
            if (in_vain := in_vain + len(tubes)) > _MANY:
                break
            continue
        radius = np.average([site.radius for site in sites], weights=[site.share for site in sites])
        error = max(
            abs(radius / recipe.radius - 1) / _SIZE_ERROR, abs(_miss(recipe, tubes)) / (3 * _DENSITY_ERROR)
        )
        found.append((error, attempt, sites, tubes))
        if error <= 1:
            break
    if not found:
        widths = " × ".join(f"{width:.4g}" for width in recipe.block.widths)
        raise InputError(
            problem
            or f"cells of diameter {recipe.diameter:g} µm find no room in a block of {widths} µm. "
            "Use a larger block, or a smaller diameter, spread, gap or clearance"
        )
    _, _, sites, tubes = min(found)
    return sites, tubes, _obstacles(recipe, sites, tubes)


def _network(recipe: Recipe, sites: list[Site], random: np.random.Generator, chords: bool) -> list[Tube]:
    """Of a few tries, the capillaries that come nearest to the number or the density."""
    if not recipe.capillaries and not recipe.capillary_density:
        return []
    junctions = Junctions(recipe.block, sites, recipe.capillary_radius, recipe.gap, recipe.balls, chords)
    wanted, networks = recipe.capillary_density * recipe.block.volume, []
    for _ in range(_NETWORKS):
        tubes: list[Tube] = []
        while len(tubes) < recipe.capillaries or _length(tubes) < wanted:
            if (tube := junctions.lay(tubes, random)) is None:
                break
            tubes.append(tube)
        networks += [tubes, tubes[:-1] or tubes]  # the last may overshoot
        best = min(networks, key=lambda tubes: (_is_short(recipe, tubes), abs(_miss(recipe, tubes))))
        if abs(_miss(recipe, best)) < _DENSITY_ERROR or len(tubes) > _MANY:
            break
    return best


def _length(tubes: list[Tube]) -> float:
    return sum(tube.length for tube in tubes)


def _miss(recipe: Recipe, tubes: list[Tube]) -> float:
    """As a share of what was asked for. It is negative if they are too few."""
    if recipe.capillary_density:
        return _length(tubes) / (recipe.capillary_density * recipe.block.volume) - 1
    return len(tubes) / recipe.capillaries - 1 if recipe.capillaries else 0.0


def _is_short(recipe: Recipe, tubes: list[Tube]) -> bool:
    return _miss(recipe, tubes) < (-NOTABLE if recipe.capillary_density else 0)


def _obstacles(recipe: Recipe, sites: list[Site], tubes: list[Tube]) -> list[list[Array]]:
    """For each site, the strings of balls (x, y, z, radius) about it that may reach its cell."""
    from scipy.spatial import KDTree

    strings = list(recipe.balls[:, None])
    for tube in tubes:
        beads = np.c_[tube.line, np.full(len(tube.line), REACH * tube.radius + recipe.gap)]
        # Pieces of a third of a cell's radius are nearly straight, so one plane cuts a cell back from each.
        starts = np.linspace(0, len(beads) - 1, math.ceil(3 * tube.length / recipe.radius) + 1).astype(int)
        strings += [beads[start : stop + 1] for start, stop in itertools.pairwise(starts)]
    firsts = np.reshape([string[0] for string in strings], (-1, 4))
    reaches = firsts[:, 3] + [np.linalg.norm(s[:, :3] - s[0, :3], axis=1).max() for s in strings]
    found, tree, most = [], KDTree(firsts[:, :3]), reaches.max(initial=0)
    for site in sites:
        # The cell with its faces moved out. On a wall it has no face, so a string may start beyond that.
        corners = polyhedra.corners(site.planes + np.array([0, 0, 0, most]), site.mirrors)
        span = np.linalg.norm(corners, axis=1).max() + most
        near = np.array(tree.query_ball_point(site.centre, span, return_sorted=True), dtype=int)
        heights = (firsts[near, :3] - site.centre) @ site.planes[:, :3].T - site.planes[:, 3]
        near = near[heights.max(axis=1) < reaches[near]]
        found.append([strings[k] - [*site.centre, 0] for k in near])
    return found


def _cell(site: Site, obstacles: list[Array], gap: float, bevel: float) -> Array:
    planes = site.planes - [0, 0, 0, gap / 2]
    if bevel:
        planes = polyhedra.bevelled(planes, site.mirrors, min(bevel * site.radius, 0.8 * planes[:, 3].min()))
    points = polyhedra.corners(planes, site.mirrors)
    normals = np.vstack([directions(14)[0], planes[:, :3]])
    heights = points @ normals.T
    for string in obstacles:
        # Of the planes that touch the obstacle, the one that cuts least off the cell's corners.
        distances = (string[:, :3] @ normals.T - string[:, 3:]).min(axis=0)
        losses = np.where(
            distances > 0.1 * site.radius, np.maximum(heights - distances, 0).sum(axis=0), np.inf
        )
        if np.isinf(losses[best := losses.argmin()]):
            raise InputError(
                "the room for a capillary, a source or the sensor takes up a whole cell. "
                "Use thinner capillaries, a smaller clearance or another seed"
            )
        if losses[best]:
            planes = np.vstack([planes, [*normals[best], distances[best]]])
    return polyhedra.without_slivers(
        polyhedra.corners(planes, site.mirrors), site.mirrors, _SLIVER * site.radius
    )
