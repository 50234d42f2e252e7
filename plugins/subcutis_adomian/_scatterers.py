"""One visit to the bodies: the charges with which each answers the field that reaches it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array
from subcutis_adomian._bodies import Body


@dataclass(frozen=True)
class Scatterer:
    """σ = `to_field` · (the others' field) + `to_data` · g + `to_own` · σ. Stored transposed."""

    to_field: Array
    to_data: Array
    to_own: Array | None

    def at(self, nodes: slice) -> "Scatterer":
        to_own = None if self.to_own is None else self.to_own[nodes]
        return Scatterer(self.to_field[nodes], self.to_data[nodes], to_own)


@dataclass(frozen=True)
class Visit:
    """Arrays are (wavenumbers, loads, modes)."""

    scatterers: Sequence[Scatterer]
    parts: Sequence[slice]

    def first(self, incident: Array, data: Array) -> Array:
        first = np.empty_like(incident)
        for scatterer, part in zip(self.scatterers, self.parts, strict=True):
            first[:, :, part] = incident[:, :, part] @ scatterer.to_field + data[:, part] @ scatterer.to_data
        return first

    def following(self, fields: Array, charges: Array) -> Array:
        """The next term, from a term's charges and their fields. It may get only the first wavenumbers."""
        following = np.empty_like(fields)
        for scatterer, part in zip(self.scatterers, self.parts, strict=True):
            np.matmul(fields[:, :, part], scatterer.to_field[: len(fields)], out=following[:, :, part])
            if scatterer.to_own is not None:
                following[:, :, part] += charges[:, :, part] @ scatterer.to_own[: len(fields)]
        return following


def scatterer_of(own: Body, rate: Array, expansion: str) -> Scatterer:
    identity = np.broadcast_to(np.eye(own.single.shape[1], dtype=np.complex64), own.single.shape)
    if np.isinf(rate[0]):
        if expansion == "body":
            inverse = np.linalg.inv(own.single)
            return Scatterer(inverse, -inverse, None)
        # The flux equation is singular in the steady state. Adding u = g over twice the radius mends it.
        transfer = own.interior + identity / (2 * own.thickness)
        return Scatterer(transfer, -transfer, identity - own.single @ transfer)
    transfer = rate.astype(np.complex64)[:, None, None] * identity - own.interior
    if expansion == "body":
        inverse = np.linalg.inv(identity + own.single @ transfer)
        return Scatterer(transfer @ inverse, inverse, None)
    return Scatterer(transfer, identity, -own.single @ transfer)
