"""Solves that are shared: within a process by memory, and between processes by the cache."""

import json
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from subcutis._cache import Cache, fingerprint
from subcutis._engine.arrays import Array
from subcutis._engine.release import Release
from subcutis._engine.solver import Field, Request, Response, Snapshot, Transport
from subcutis._engine.uptake import Estimate
from subcutis._errors import SolveError

T = TypeVar("T")

_ARRAYS = ("concentration", "concentration_error", "uptake", "uptake_error")


class Recent:
    """The last few things made, by key."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._items: OrderedDict[str, Any] = OrderedDict()

    def get(self, key: str, make: Callable[[], T]) -> T:
        if key not in self._items:
            while len(self._items) >= self._size:
                self._items.popitem(last=False)
            self._items[key] = make()
        self._items.move_to_end(key)
        return self._items[key]


@dataclass
class Store:
    """What solves may share. Each item is found by a fingerprint of all that it depends on."""

    cache: Cache

    def __post_init__(self) -> None:
        self.geometries = Recent(4)
        self.prepared = Recent(2)
        self.fields = Recent(4)

    @staticmethod
    def open(cache: bool) -> "Store":
        disk = Cache.default() if cache else Cache()
        disk.trim()
        return Store(disk)


class StoredField(Field):
    """A solver's field behind the cache. The solver is not woken while the cache can answer."""

    def __init__(self, transport: Transport, make: Callable[[], Field], key: str, cache: Cache) -> None:
        self.transport = transport
        self._make, self._key, self._cache = make, key, cache
        self._held: dict[str, dict[str, Array]] = {}

    @cached_property
    def _field(self) -> Field:
        return self._make()

    def respond(self, request: Request) -> Response:
        return self.respond_all([request])[0]

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        duration = self.transport.duration
        # Both are tuples of floats, whose repr is exact and far quicker to hash than their parts.
        keys = [
            fingerprint(self._key, repr((r.release, r.schedule.within(duration))), r.times) for r in requests
        ]
        found = {key: entry for key in keys if (entry := self._recall(key)) is not None}
        missing = {key: request for key, request in zip(keys, requests, strict=True) if key not in found}
        if missing:
            for key, response in zip(missing, self._field.respond_all(list(missing.values())), strict=True):
                found[key] = self._keep(key, self._packed(response, missing[key]))
        return [_unpacked(found[key]) for key in keys]

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        key = fingerprint(self._key, release, [list(group) for group in groups], count, until)
        entry = self._recall(key)
        if entry is None:
            times = [[e.value, e.error] for e in self._field.arrivals(release, groups, count, until)]
            if np.isnan(times).any():
                raise SolveError("the solver gave no number for the time at which the molecules arrive")
            entry = self._keep(key, {"times": np.array(times)})
        return [Estimate(value, error) for value, error in entry["times"].tolist()]

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        return self._field.snapshot(request, points)

    def _recall(self, key: str) -> dict[str, Array] | None:
        return self._held.get(key) or self._cache.read(key)

    def _keep(self, key: str, entry: dict[str, Array]) -> dict[str, Array]:
        self._cache.write(key, entry)
        self._held[key] = entry
        while len(self._held) > 64:
            del self._held[next(iter(self._held))]
        return entry

    def _packed(self, response: Response, request: Request) -> dict[str, Array]:
        entry = {name: np.asarray(getattr(response, name), dtype=float) for name in _ARRAYS}
        for name, values in entry.items():
            rows = self.transport.conditions if name.startswith("uptake") else self.transport.probes
            if values.shape != (expected := (len(rows), len(request.times))):
                raise SolveError(f"the solver's {name} has shape {values.shape}, not {expected}")
            if not np.isfinite(values).all():
                raise SolveError(f"the solver's {name} is not finite. Try another solver or tolerance")
        return entry | {"notes": np.array(json.dumps([response.details, response.warnings]))}


def _unpacked(entry: dict[str, Array]) -> Response:
    details, warnings = json.loads(str(entry["notes"]))
    return Response(**{name: entry[name] for name in _ARRAYS}, details=details, warnings=tuple(warnings))
