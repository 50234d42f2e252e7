"""A mesh-free solver for exact spheres, by spherical harmonics. It is the truth for the mesh solvers.

It also stands for a third party's `Method` in tests/release, so it keeps to the interface of version 0.1.0.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from subcutis.laplace import LaplacePrepared, Layers, Method, Traces
from subcutis.plugin import Linear, Memory, Solver


def _harmonics(degree, directions):
    """Real and orthonormal on the unit sphere. Shape (directions, (degree + 1)²)."""
    polar, azimuth = np.arccos(directions[:, 2].clip(-1, 1)), np.arctan2(directions[:, 1], directions[:, 0])
    table = special.sph_harm_y_all(degree, degree, polar, azimuth)
    return np.column_stack(
        [
            (table[n, -m].imag if m < 0 else table[n, m].real) * (2**0.5 if m else 1)
            for n in range(degree + 1)
            for m in range(-n, n + 1)
        ]
    )


def _outgoing(degree, z):
    """k_n(z) e^z up to a constant, for n from 0 to degree + 1 on the last axis."""
    k = [1 / z, (1 + 1 / z) / z]
    for n in range(1, degree + 1):
        k.append(k[n - 1] + (2 * n + 1) / z * k[n])
    return np.stack(k, axis=-1)


class _SphereLayers(Layers):
    def __init__(self, spheres, wavenumbers, degree):
        self.spheres, self.kappa, self.degree = spheres, wavenumbers, degree
        self.n = np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)
        self.offsets = len(self.n) * np.arange(len(spheres) + 1)
        self.integrals = np.concatenate(
            [(self.n == 0) * radius * (4 * np.pi) ** 0.5 for _, radius in spheres]
        )
        cosines, weights = np.polynomial.legendre.leggauss(degree + 4)
        cosine, azimuth = np.meshgrid(cosines, np.linspace(0, 2 * np.pi, 2 * degree + 8, endpoint=False))
        sine = np.sqrt(1 - cosine**2)
        unit = np.column_stack(
            [part.ravel() for part in (sine * np.cos(azimuth), sine * np.sin(azimuth), cosine)]
        )
        analysis = _harmonics(degree, unit).T * np.tile(weights, len(azimuth)) * 2 * np.pi / len(azimuth)
        self.between = np.concatenate(
            [radius * analysis @ self.potential(centre + radius * unit) for centre, radius in spheres], axis=1
        )
        inner, outer = [], []
        for start, (_, radius) in zip(self.offsets, spheres, strict=False):
            self.between[:, start : start + len(self.n), start : start + len(self.n)] = 0
            z = wavenumbers[:, None] * radius
            k = _outgoing(degree, z[:, 0])
            inner.append((self.n + z * special.ive(self.n + 1.5, z) / special.ive(self.n + 0.5, z)) / radius)
            outer.append((self.n - z * k[:, self.n + 1] / k[:, self.n]) / radius)
        self.inner, self.outer = np.hstack(inner), np.hstack(outer)

    def potential(self, points):
        parts = []
        for centre, radius in self.spheres:
            r = np.linalg.norm(points - centre, axis=1)
            there, here = (_outgoing(self.degree, np.outer(self.kappa, x)) for x in (r, [radius]))
            decay = there / here * np.exp(-np.outer(self.kappa, r - radius))[:, :, None]
            parts.append(
                decay[:, :, self.n] * _harmonics(self.degree, (points - centre) / r[:, None]) / radius
            )
        return np.concatenate(parts, axis=2)

    def solve(self, rates, source, data):
        absorbs = np.repeat(np.isinf(rates[0]), len(self.n))
        rates = np.repeat(np.where(np.isinf(rates), 0, rates), len(self.n), axis=1)
        data = np.vstack([np.zeros((int(source is not None), data.shape[1])), data])
        incident = np.zeros((len(rates), *data.shape), dtype=complex)
        if source is not None:
            incident[:, 0] = self.potential(source[None])[:, 0] / (self.inner - self.outer)
        of_incident = np.where(absorbs, 1, self.inner - rates)[:, None]
        of_scattered = np.where(absorbs, 1, self.outer - rates)[:, None]
        system = np.eye(len(absorbs)) + (of_incident / of_scattered).transpose(0, 2, 1) * self.between
        loads = (data - of_incident * incident) / of_scattered
        charges = np.linalg.solve(system, loads.transpose(0, 2, 1)).transpose(0, 2, 1)
        incident = incident + charges @ self.between.transpose(0, 2, 1)
        return Traces(
            incident + charges, incident * self.inner[:, None] + charges * self.outer[:, None], charges
        )

    def on_triangles(self, coefficients):
        raise NotImplementedError


@dataclass(frozen=True)
class _Spheres(Method):
    spheres: tuple
    degree: int

    def layers(self, surfaces, wavenumbers, companion):
        return _SphereLayers(self.spheres, wavenumbers, self.degree - 2 * companion)

    def patch_layers(self, patches, wavenumbers):
        raise NotImplementedError("use a gate count outside the far tail")


class _Exact:
    """The geometry with no area correction, which exact spheres do not need."""

    def __init__(self, geometry):
        self.landmarks = geometry.landmarks
        self._surfaces = tuple(replace(surface, exact_area=None) for surface in geometry.surfaces())

    def surfaces(self, coarsening=1.0):
        return self._surfaces


class Multipole(Solver):
    name: ClassVar[str] = "multipole"
    forms: ClassVar[tuple[type, ...]] = (Linear, Memory)
    degree: int = 8

    def prepare(self, domain):
        spheres = tuple((np.array(body.shape.center), body.shape.radius) for body in domain.geometry.bodies)
        exact = replace(domain, geometry=_Exact(domain.geometry), tolerance=2e-4)
        return LaplacePrepared(exact, _Spheres(spheres, self.degree))
