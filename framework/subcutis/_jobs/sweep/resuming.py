"""Which points of a sweep are left to solve, and which answers can be trusted and stored."""

import contextlib
import json
import uuid
from collections.abc import Sequence

import numpy as np

from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError, warn
from subcutis._fingerprint import Key
from subcutis._jobs.sweep.cluster import on_cluster
from subcutis._jobs.sweep.point import Answer, Job, Point, failed, solve, surfaces_read
from subcutis._jobs.sweep.result import Record
from subcutis._jobs.sweep.workers import on_this_machine
from subcutis._progress import progress
from subcutis._source import stamp


def solve_all(
    points: Sequence[Point], cache: bool, workers: int | None, scheduler: str | None
) -> tuple[dict[int, Record], int]:
    """Each point's record by its number, and how many of them an earlier run had finished."""
    store, job = Store.open(cache), Job(uuid.uuid4().hex, cache)
    records: dict[int, Record] = {}
    keys: dict[int, Key] = {}
    for point in points:
        try:
            keys[point.number] = point.key(store)
        except InputError as error:
            records[point.number] = failed(error).record
    if not keys:
        raise InputError(f"no point of the sweep is valid. At the first: {records[0]['failure']}")
    valid = [point for point in points if point.number in keys]
    done = {point.number: record for point in valid if (record := _stored(point, keys[point.number], store))}
    pending = [(point, str(keys[point.number])) for point in valid if point.number not in done]
    returned: set[int] = set()

    with progress("Points", len(pending), then=0) as advance:

        def keep(point: Point, answer: Answer | None) -> None:
            if answer is None or (answer.products and answer.products != point.products(store)):
                returned.add(point.number)
                return
            records[point.number] = answer.record
            if answer.record["failure"] is None:
                entry = {"record": np.array(json.dumps(answer.record)), "surfaces": np.array(answer.surfaces)}
                store.cache.write(keys[point.number], entry)
            advance()

        if scheduler:
            on_cluster(pending, keep, job, scheduler)
        else:
            on_this_machine(pending, keep, job, store, workers)
        if returned:
            warn(
                f"{len(returned)} of {len(points)} points are solved in this process alone, because the "
                "workers have other code, globals, environment variables or files for them. To share the "
                "work, make a plugin's settings its parameters, and restart any process older than an edit."
            )
        for point in [point for point in points if point.number in returned]:
            keep(point, solve(point, store))

    files = {(path, seen) for key in keys.values() for path, seen in key.files.items()}
    for path in sorted({path for path, seen in files if stamp(path) != seen}):
        warn(f"{path} changed during the sweep, so its points may mix both versions. Run the sweep again.")
    return records | done, len(done)


def _stored(point: Point, key: Key, store: Store) -> Record | None:
    if entry := store.cache.read(key):
        with contextlib.suppress(InputError, SolveError):  # solving the point will say what is wrong
            if not (surfaces := str(entry["surfaces"])) or surfaces == surfaces_read(
                point.computation(store)
            ):
                return json.loads(str(entry["record"]))
    return None
