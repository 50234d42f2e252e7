"""A sweep holds no more after many points than after a few. Bytes are counted, and nothing is timed."""

import gc
import tracemalloc
import weakref
from typing import ClassVar

import numpy as np
import pytest

import subcutis
from subcutis._jobs.sweep import point, workers
from subcutis.plugin import FreeSpace, Prepared, Solver, registered

POINTS = 8
"""A sweep keeps the fields of its last four points, so by the fifth it holds all that it ever should."""
VARIED = {
    "geometry": {"body.rx.shape.radius": [5 + k / 1000 for k in range(POINTS)]},
    "tolerance": {"tolerance": [0.1 - k / 1e5 for k in range(POINTS)]},
    "physics": {"boundary.receiver.rate": [f"{20 + k / 10} um/s" for k in range(POINTS)]},
}
ROUGH = {
    "tolerance": 0.1,
    "solver.particles.paths": 1000,
    "output": {"times": ["0.1 s"]},
    "boundary.receiver": {"type": "robin", "rate": "20 um/s"},
}
AT_REST = {"field.basal": "1 mM", "source": [], "domain": {"z": [-8, np.inf]}}
"""With a steady start, each solver takes another way through time."""

pytestmark = pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")


@pytest.fixture
def no_collection(monkeypatch):
    """Python's own collections come at no time that a sweep could count on."""
    monkeypatch.setattr(point._Collector, "PATIENCE", np.inf)
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def array_bytes():
    arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
    return sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces([arrays]).traces)


def sweep(problem, vary, solver, after_point, monkeypatch, as_worker=False):
    """A worker's part is played in this process, where it can be watched."""
    job = point.Job(str(vary), cache=False)

    def solve(each, store):
        answer = point.solve_in_worker(job, each, each.key(store)) if as_worker else point.solve(each, store)
        assert answer.record["failure"] is None
        after_point()
        return answer

    monkeypatch.setattr(workers, "solve", solve)
    subcutis.sweep(problem, vary, solver=solver, workers=1, cache=False)
    point._store_of.cache_clear()


def cases():
    for solver in ("adomian", "bem", "fem", "particles"):
        for varied in VARIED:
            is_quick = varied == "physics" and solver in ("adomian", "fem")
            yield pytest.param(solver, varied, marks=() if is_quick else pytest.mark.validation)


@pytest.mark.parametrize(("solver", "varied"), list(cases()))
def test_arrays_do_not_pile_up(solver, varied, no_collection, monkeypatch):
    problem, held = (
        subcutis.load("channel").with_values(ROUGH | (AT_REST if varied == "tolerance" else {})),
        [],
    )
    subcutis.solve(problem, solver=solver, cache=False)  # compiling would be slow while it is traced
    tracemalloc.start()
    try:
        sweep(problem, VARIED[varied], solver, lambda: held.append(array_bytes()), monkeypatch)
    finally:
        tracemalloc.stop()
    # Were all of the last three points kept, this would be about three times what the first one left.
    assert held[-1] - held[4] < 0.3 * held[0], held


class _Tangled(Prepared):
    alive: ClassVar = weakref.WeakSet()

    def __init__(self):
        self.itself = self
        self.alive.add(self)

    def field(self, transport):
        field = FreeSpace(transport)
        field.prepared = self
        return field


class Tangled(Solver):
    """Leaves its preparations in reference cycles, as anyone's solver may."""

    name: ClassVar[str] = "tangled"
    many_sources: ClassVar[bool] = True

    def prepare(self, domain):
        return _Tangled()


@pytest.mark.parametrize("as_worker", [False, True])
def test_only_one_geometry_is_held_even_through_cycles(as_worker, no_collection, monkeypatch):
    monkeypatch.setattr(point._Collector, "PATIENCE", 0)
    problem, alive = subcutis.load("channel").with_values(ROUGH), []
    vary = {"body.rx.shape.radius": [4, 5, 6]}
    with registered(Tangled):
        sweep(problem, vary, "tangled", lambda: alive.append(len(_Tangled.alive)), monkeypatch, as_worker)
    assert alive == [1, 1, 1]
