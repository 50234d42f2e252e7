"""The sharp edges that are part of a shape, as against the steps and noise of a segmentation."""

import math

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_meshes.files.remeshing.halfedges import CORNER, CREASE, SMOOTH
from subcutis_meshes.files.topology import components, ends, gathered, pieces

_SHARP = math.cos(math.radians(35))
_WIDE = 0.2
"""The faces on both sides of a crease are at least this wide, in radii of the body."""


def creases_and_ranks(surface: Surface, twins: Array) -> tuple[Array, Array]:
    """Whether each half-edge is a crease, and each vertex's rank."""
    tails, heads = ends(surface.triangles)
    own, other = np.arange(len(twins)) // 3, twins // 3
    sharp = np.einsum("ij,ij->i", surface.normals[own], surface.normals[other]) < _SHARP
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
    return sharp, _ranks(surface, sharp)


def _ranks(surface: Surface, creases: Array) -> Array:
    tails, heads = (end[creases] for end in ends(surface.triangles))
    ways = surface.vertices[heads] - surface.vertices[tails]
    ways /= np.linalg.norm(ways, axis=1)[:, None]
    degrees = np.bincount(tails, minlength=len(surface.vertices))
    straight = (gathered(tails, ways, len(degrees)) ** 2).sum(axis=1) < 2 - 2 * _SHARP
    return np.select([degrees == 0, (degrees == 2) & straight], [SMOOTH, CREASE], CORNER)
