"""One visit to the bodies: the charges with which each answers the field that reaches it."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from subcutis.plugin import Array
from subcutis_adomian._bodies import Body

Blocks = Sequence[Array]
"""A block-diagonal matrix, transposed. Each run of equal blocks is (wavenumbers, bodies, modes, modes)."""


class Visit:
    """σ = `to_field` · (the others' field) + `to_data` · g + `to_own` · σ, at some of the wavenumbers.

    Arrays are (wavenumbers, loads, modes). It is quickest if bodies with equally many modes stand together.
    """

    def __init__(self, bodies: Sequence[Body], nodes: slice, rates: Array, expansion: str) -> None:
        runs = [list(run) for _, run in groupby(bodies, key=lambda body: body.modes.count)]
        self._single = [np.stack([body.single[nodes] for body in run], axis=1) for run in runs]
        self._interior = [np.stack([body.interior[nodes] for body in run], axis=1) for run in runs]
        absorbs, rates = np.isinf(rates[0]), np.where(np.isinf(rates), 0, rates)[nodes].astype(np.complex64)
        counts, ends = [body.modes.count for body in bodies], np.cumsum([len(run) for run in runs])[:-1]
        self._absorbs, self._rates = np.repeat(absorbs, counts), np.repeat(rates, counts, axis=1)[:, None]
        of_bodies = absorbs, rates, np.array([body.thickness for body in bodies], dtype=np.float32)
        of_runs = (np.split(figures[..., None, None], ends, axis=-3) for figures in of_bodies)
        each = _whole_bodies if expansion == "body" else _one_integral
        self._to_field, self._to_data, *self._to_own = zip(
            *map(each, self._single, self._interior, *of_runs), strict=True
        )

    def first(self, incident: Array, data: Array) -> Array:
        """`data` is (loads, modes)."""
        first = _times(incident, self._to_field)
        return first + _times(np.broadcast_to(data, first.shape), self._to_data) if data.any() else first

    def following(self, fields: Array, charges: Array) -> Array:
        """The next term, from a term's charges and their fields. It may get only the first wavenumbers."""
        return sum((_times(charges, own) for own in self._to_own), _times(fields, self._to_field))

    def traces(self, fields: Array, charges: Array, data: Array) -> tuple[Array, Array]:
        """u and ∂u/∂n, from all the charges and the whole field that reaches each body."""
        values = np.where(self._absorbs, data, fields - _times(charges, self._single))
        slopes = self._rates * values + data
        if self._absorbs.any():
            slopes = np.where(self._absorbs, charges + _times(values, self._interior), slopes)
        return values, slopes


def _whole_bodies(single: Array, interior: Array, absorbs: Array, rates: Array, _: Array) -> Blocks:
    identity = np.eye(single.shape[-1], dtype=np.complex64)
    transfer = np.where(absorbs, identity, rates * identity - interior)
    inverse = np.linalg.inv(identity * ~absorbs + single @ transfer)
    return transfer @ inverse, np.where(absorbs, -inverse, inverse)


def _one_integral(single: Array, interior: Array, absorbs: Array, rates: Array, thickness: Array) -> Blocks:
    identity = np.eye(single.shape[-1], dtype=np.complex64)
    # The flux equation is singular in the steady state. Adding u = g over twice the radius mends it.
    transfer = np.where(absorbs, interior + identity / (2 * thickness), rates * identity - interior)
    return transfer, np.where(absorbs, -transfer, identity), identity * absorbs - single @ transfer


def _times(vectors: Array, matrix: Blocks) -> Array:
    products, start = np.empty(vectors.shape, dtype=np.complex64), 0
    for blocks in matrix:
        _, bodies, modes, _ = blocks.shape
        part, shape = slice(start, start := start + bodies * modes), (*vectors.shape[:2], bodies, modes)
        given, found = (array[:, :, part].reshape(shape).swapaxes(1, 2) for array in (vectors, products))
        np.matmul(given, blocks[: len(vectors)], out=found)
    return products
