"""From the keys of a tissue to the block that it fills."""

import math
import warnings

import numpy as np

from subcutis.plugin import Array, Ball, InputError, Resolution, SubcutisWarning, Surface, Walls
from subcutis_meshes._fitting import solved_edge
from subcutis_meshes._tissue.block import NOTABLE, Filling, Recipe, fill, meshed
from subcutis_meshes._tissue.keys import MOST_CELLS, TissueKeys
from subcutis_meshes._tissue.sites import Block
from subcutis_meshes._triangulation import require_triangles


def _block(tissue: TissueKeys, walls: Walls) -> Block:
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


def bodies(
    tissue: TissueKeys, clear: tuple[Ball, ...], resolution: Resolution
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
    edge = solved_edge(resolution)  # finer triangles would only measure the same polyhedra again
    _check_block(tissue, recipe, edge)
    filling = fill(recipe)
    _warn_of_misses(recipe, filling)
    return meshed(filling, edge, resolution.clear)


def _check_block(tissue: TissueKeys, recipe: Recipe, edge: float) -> None:
    if tissue.style == "rounded":
        raise InputError('only Voronoi cells can fill a block from face to face. Remove style = "rounded"')
    for key in ("irregularity", "capillary_branches"):
        if getattr(tissue, key) not in (0, TissueKeys.model_fields[key].default):
            raise InputError(f"{key} applies only to a cube, which the key cells gives. Remove it")
    widths, least = recipe.block.widths, 1.6 * recipe.radius
    if widths.min() < least:
        raise InputError(
            f"the tissue has {max(widths.min(), 0):.4g} µm within the walls along {'xyz'[widths.argmin()]}, "
            f"and one layer of its cells needs {least:.4g} µm. Give it more room, or use a smaller diameter "
            "or a greater volume_fraction"
        )
    cells = recipe.block.volume / (4 * math.pi / 3 * recipe.radius**3)
    if cells > MOST_CELLS:
        raise InputError(
            f"it would take {cells:.3g} cells to fill, and the limit is {MOST_CELLS:,}. "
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
