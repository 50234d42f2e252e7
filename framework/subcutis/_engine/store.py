"""Solves that are shared: within a process by memory, and between processes by the cache."""

import json
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.arrays import Array
from subcutis._engine.release import Pulse, Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Field, Request, Response, Snapshot, Transport
from subcutis._engine.uptake import Estimate
from subcutis._errors import SolveError
from subcutis._fingerprint import Fingerprints, fingerprint

T = TypeVar("T")

_NOTES = ("details", "warnings")
"""The fields of a response that are stored as JSON. All others are arrays."""
_MOST_HELD, _HELD_BYTES = 64, 200_000_000
"""Of one field's responses in memory: a whole search, unless each holds the uptake of thousands of bodies."""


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

    def __contains__(self, key: str) -> bool:
        return key in self._items

    def clear(self) -> None:
        self._items.clear()


@dataclass
class Store:
    """What one job's solves share. Each item is found by a fingerprint of all that it depends on."""

    cache: Cache
    keeps_responses: bool = True
    """False for a job whose hundreds of responses no other would ask for. Preparations are still kept."""

    def __post_init__(self) -> None:
        self.key = Fingerprints()
        """`fingerprint` for all that may hold a plugin's code."""
        self.geometries = Recent(4)
        self.prepared = Recent(2)
        self.fields = Recent(4)

    @property
    def responses(self) -> Cache:
        return self.cache if self.keeps_responses else Cache()

    def move_on_to(self, geometry_key: str) -> None:
        """For a job that takes geometries in turn: a new one drops all that is held of the earlier ones."""
        if geometry_key not in self.geometries:
            for held in (self.geometries, self.prepared, self.fields):
                held.clear()

    @staticmethod
    def open(cache: bool, keeps_responses: bool = True) -> "Store":
        disk = Cache.default() if cache else Cache()
        disk.trim()
        return Store(disk, keeps_responses)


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
        keys = [self._key_of(request) for request in requests]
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

    def _key_of(self, request: Request) -> str:
        request = replace(request, schedule=request.schedule.within(self.transport.duration))
        return fingerprint(self._key, [_brief(getattr(request, field.name)) for field in fields(request)])

    def _recall(self, key: str) -> dict[str, Array] | None:
        return self._held.get(key) or self._cache.read(key)

    def _keep(self, key: str, entry: dict[str, Array]) -> dict[str, Array]:
        self._cache.write(key, entry)
        self._held[key] = entry
        size = sum(array.nbytes for array in entry.values())
        while len(self._held) > min(_MOST_HELD, max(_HELD_BYTES // size, 1)):
            del self._held[next(iter(self._held))]
        return entry

    def _packed(self, response: Response, request: Request) -> dict[str, Array]:
        given = {f.name: getattr(response, f.name) for f in fields(Response)}
        notes = {name: given.pop(name) for name in _NOTES}
        absent = {f.name for f in fields(Response) if f.default is None and given.get(f.name) is None}
        entry = {name: np.asarray(value, dtype=float) for name, value in given.items() if name not in absent}
        for name, values in entry.items():
            if values.shape != (expected := (*self._rows(name), len(request.times))):
                raise SolveError(f"the solver's {name} has shape {values.shape}, not {expected}")
            if not np.isfinite(values).all():
                raise SolveError(f"the solver's {name} is not finite. Try another solver or tolerance")
        return entry | {"notes": np.array(json.dumps(notes))}

    def _rows(self, name: str) -> tuple[int, ...]:
        """The shape of a response's array, without its times."""
        if name.startswith("concentration"):
            return (len(self.transport.probes),)
        return (len(self.transport.conditions),) if name.startswith(("uptake", "surface")) else ()


def _brief(value: Any) -> Any:
    """Releases and schedules are tuples of floats, whose repr is exact and far quicker to hash."""
    if type(value) is Schedule or (type(value) is Release and all(type(p) is Pulse for p in value.pulses)):
        return repr(value)
    return [_brief(part) for part in value] if isinstance(value, tuple) else value


def _unpacked(entry: dict[str, Array]) -> Response:
    values: dict[str, Any] = dict(entry)
    values |= json.loads(str(values.pop("notes")))
    values["warnings"] = tuple(values["warnings"])
    return Response(**values)
