"""The sharp edges that are part of a shape, as against the steps and noise of a segmentation."""

import math

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_meshes._files.remeshing.halfedges import CORNER, CREASE, SMOOTH, Mesh
from subcutis_meshes._files.topology import components, ends, gathered, pieces

_BENT, _SHARP = math.cos(math.radians(10)), math.cos(math.radians(35))
_KNIFE = math.cos(math.radians(110))
"""Long folds this sharp are kept even between narrow faces, since smoothing would wear them away."""
_WIDE = 0.2
"""The faces on both sides of a crease are at least this wide, in radii of the body."""


def creases_and_ranks(surface: Surface, twins: Array) -> tuple[Array, Array]:
    """Whether each half-edge is a crease, and each vertex's rank."""
    tails, heads = ends(surface.triangles)
    own, other = np.arange(len(twins)) // 3, twins // 3
    cosines = np.einsum("ij,ij->i", surface.normals[own], surface.normals[other])
    sharp = cosines < _SHARP
    if not sharp.any():
        return sharp, np.full(len(surface.vertices), SMOOTH)
    lengths = np.linalg.norm(surface.vertices[heads] - surface.vertices[tails], axis=1)
    face = pieces(np.where(sharp, -1, twins))
    rims = np.bincount(face[own], sharp * lengths)
    wide = 2 * np.bincount(face, surface.areas) >= _WIDE * surface.thickness * rims
    sharp &= wide[face[own]] & wide[face[other]]

    # A sharp edge within one face counts only if it runs on for some way.
    ranks, chosen = _ranks(surface, sharp), np.flatnonzero(sharp)
    through = chosen[ranks[tails[chosen]] == CREASE]
    through = through[np.argsort(tails[through], kind="stable")]
    chain = components(len(twins), np.r_[chosen, through[::2]], np.r_[twins[chosen], through[1::2]])
    long = np.bincount(chain, lengths)[chain] / 2 >= surface.thickness
    sharp &= long | (face[own] != face[other])
    knife = cosines < _KNIFE
    fold = components(len(ranks), tails[knife], heads[knife])[tails]
    sharp |= knife & (np.bincount(fold, knife * lengths)[fold] / 2 >= surface.thickness / 2)
    return sharp, _ranks(surface, sharp)


def sharpened(original: Mesh, surface: Surface, triangles: Array) -> Mesh:
    """With every marked bend on these triangles as a crease."""
    edges = (3 * triangles[:, None] + np.arange(3)).ravel()
    cosines = (surface.normals[edges // 3] * surface.normals[original.twins[edges] // 3]).sum(axis=1)
    creases, bent = original.creases.copy(), edges[cosines < _BENT]
    creases[bent] = creases[original.twins[bent]] = True
    return original._replace(creases=creases, ranks=_ranks(surface, creases))


def _ranks(surface: Surface, creases: Array) -> Array:
    tails, heads = (end[creases] for end in ends(surface.triangles))
    ways = surface.vertices[heads] - surface.vertices[tails]
    ways /= np.linalg.norm(ways, axis=1)[:, None]
    degrees = np.bincount(tails, minlength=len(surface.vertices))
    straight = (gathered(tails, ways, len(degrees)) ** 2).sum(axis=1) < 2 - 2 * _SHARP
    return np.select([degrees == 0, (degrees == 2) & straight], [SMOOTH, CREASE], CORNER)
