"""A given number of whole cells in a cube, with capillaries between them."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from subcutis.plugin import Array, Ball, InputError, Resolution, Surface, parallel_map, progress
from subcutis_meshes._cell_solids import Lumpy
from subcutis_meshes._centre_line import CentreLine
from subcutis_meshes._fitting import Frame, Solid, solved_edge
from subcutis_meshes._network import Network, require_lattice
from subcutis_meshes._tissue import voronoi
from subcutis_meshes._tissue.capillaries import beads, lay_capillary
from subcutis_meshes._tissue.keys import TissueKeys
from subcutis_meshes._tissue.packing import packed, relaxed
from subcutis_meshes._triangulation import require_triangles

_LOOSE = 0.35
"""Above this volume fraction, `style = "auto"` does not try rounded cells."""
_BULGE = 1.03
"""Volume matching moves vertices out by less than this at the default tolerance."""


def bodies(
    tissue: TissueKeys, clear: tuple[Ball, ...], resolution: Resolution
) -> tuple[list[Surface], list[Surface]]:
    assert tissue.cells
    if tissue.capillary_density:
        raise InputError("capillary_density applies to a block. Give size in place of cells, or capillaries")
    require_triangles(tissue.cells * 32 / solved_edge(resolution) ** 2, "Raise tolerance or use fewer cells")
    solids = _layout(tissue, clear)

    def surface(k: int) -> Surface:
        found = solids[k][0].placed(solids[k][1], resolution, k)
        advance()
        return found

    with progress("Meshing the tissue", len(solids)) as advance:
        # Capillaries come last, but are started first, since they take longest.
        found = parallel_map(surface, range(len(solids))[::-1])[::-1]
    return found[: tissue.cells], found[tissue.cells :]


@lru_cache(maxsize=2)
def _layout(tissue: TissueKeys, clear: tuple[Ball, ...]) -> list[tuple[Solid, Frame]]:
    attempt = _Attempt(tissue, clear, tissue.volume_fraction)
    with progress("Packing the cells", voronoi.ROUNDS) as advance:
        # A capillary mostly waits for gmsh, so the cells are packed meanwhile.
        tasks: list[Any] = [partial(Network, lines) for lines in attempt.capillaries]
        found, *networks = parallel_map(operator.call, [partial(attempt.cells, advance), *tasks])
    if found is None:
        raise InputError(_refusal(attempt, clear))
    cells = [(cell, Frame(centre + tissue.center, np.eye(3))) for cell, centre in zip(*found, strict=True)]
    return cells + [(network, Frame.at(tissue.center)) for network in networks]


class _Attempt:
    """At packing the cells to one volume fraction, in a cube about the origin."""

    def __init__(self, tissue: TissueKeys, clear: tuple[Ball, ...], fraction: float) -> None:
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

    def cells(self, advance: Callable[[], None] = lambda: None) -> tuple[list[Solid], Array] | None:
        style, found = self.tissue.style, None
        if style == "rounded" or (style == "auto" and self.fraction <= _LOOSE):
            found = self._rounded()
        return self._voronoi(advance) if found is None and style != "rounded" else found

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

    def _voronoi(self, advance: Callable[[], None]) -> tuple[list[Solid], Array] | None:
        radii = self.radii * (0.45 / self.fraction) ** (1 / 3)
        sites = relaxed(self._sites, radii, 0.0, self.side, self._obstacles)
        found = voronoi.tessellate(sites, self.volumes, self.side, self.tissue.gap, self._obstacles, advance)
        if found is None:
            return None
        cells, volume = voronoi.rounded(found[1], float(self.volumes.sum()))
        self.most = volume / self.side**3
        return (list(cells), found[0]) if cells else None


def _radii(tissue: TissueKeys, random: np.random.Generator) -> Array:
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
