"""Spreading a sweep's points over processes. Points come in an order in which neighbours share solves."""

import contextlib
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import dataclass, field
from typing import Any

from subcutis import __version__
from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError, SubcutisWarning
from subcutis._jobs.sweep.point import Point, Record, failed, solve, solve_in_worker
from subcutis._registry import registry
from subcutis._resources import cores, memory

Keep = Callable[[Point, Record], None]

IMPORT_SECONDS = 1.5
"""About what a new process needs before it can begin its first point."""
_THREAD_SETTINGS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass
class _Helper:
    """A further process, with a run of neighbouring points of its own."""

    pool: Any
    waiting: deque[Point] = field(default_factory=deque)
    sent: dict[Future[list[Record]], Point] = field(default_factory=dict)
    warm: bool = False


def on_this_machine(points: Sequence[Point], keep: Keep, cache: bool, workers: int | None) -> None:
    """This process starts at once, and others join it when the rest would outlast their start-up.

    A new process must import, mesh and factorise again, which takes longer than many a whole sweep.
    An explicit `workers` starts them regardless.
    """
    mine, store = deque(points), Store.open(cache)
    seconds: list[float] = []
    while mine and (workers == 1 or not _travels() or not (workers or _worth_sharing(seconds, len(mine)))):
        started, point = time.perf_counter(), mine.popleft()
        keep(point, solve(point, store))
        seconds.append(time.perf_counter() - started)
    if mine:
        _share(mine, keep, store, min(workers or _room(), len(mine)))


def _worth_sharing(seconds: Sequence[float], remaining: int) -> bool:
    if len(seconds) < 2 or remaining < 2 or cores() < 2:
        return False
    first, *later = seconds
    return remaining * sum(later) / len(later) > 2 * (IMPORT_SECONDS + first)


def _travels() -> bool:
    """Plugins that are registered in this process alone cannot be found in another."""
    kinds = registry().classes.values()
    return all(source != "in-process" for names in kinds for found in names.values() for source, _ in found)


def _room() -> int:
    """How many processes like this one the machine holds. Each may peak at twice its resting size."""
    import psutil

    return max(1, min(cores(), int(0.8 * memory() / (2 * psutil.Process().memory_info().rss))))


def _share(mine: deque[Point], keep: Keep, store: Store, processes: int) -> None:
    from loky import ProcessPoolExecutor
    from threadpoolctl import threadpool_limits

    threads = max(1, cores() // processes)
    settings = dict.fromkeys(_THREAD_SETTINGS, str(threads))
    helpers = [_Helper(ProcessPoolExecutor(1, env=settings)) for _ in range(processes - 1)]
    cache = store.cache.folder is not None

    def refill(own: deque[Point]) -> bool:
        """Whether there is a next point, after taking over the far half of the longest run if need be."""
        if not own:
            longest = max([mine, *(helper.waiting for helper in helpers)], key=len)
            own.extendleft([longest.pop() for _ in range((len(longest) + 1) // 2)])
        return bool(own)

    def serve(helper: _Helper) -> bool:
        """Collect its answers and send it more. False if it has died or has nothing left to do."""
        try:
            for future in [future for future in helper.sent if future.done()]:
                [record] = future.result()
                keep(helper.sent.pop(future), record)
                helper.warm = True
            # Two at a time, so that it is not idle while this process is busy with its own.
            while len(helper.sent) < 2 and refill(helper.waiting):
                future = helper.pool.submit(solve_in_worker, [helper.waiting[0]], cache, __version__)
                helper.sent[future] = helper.waiting.popleft()
                if not helper.waiting:
                    break
        except BrokenExecutor:
            return False
        return bool(helper.sent)

    def dismiss(helper: _Helper) -> None:
        helpers.remove(helper)
        helper.pool.shutdown(kill_workers=True)
        mine.extend([*helper.sent.values(), *helper.waiting])

    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(threads))
        for helper in helpers:
            stack.callback(helper.pool.shutdown, kill_workers=True)
        while mine or helpers:
            for helper in helpers[:]:
                if not serve(helper):
                    dismiss(helper)
            if refill(mine):
                point = mine.popleft()
                keep(point, solve(point, store))
            elif cold := [helper for helper in helpers if not helper.warm]:
                dismiss(cold[0])
            else:
                wait([future for helper in helpers for future in helper.sent], return_when=FIRST_COMPLETED)


def on_cluster(points: Sequence[Point], keep: Keep, cache: bool, address: str) -> None:
    """dask sends the work of a worker that dies to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("a scheduler needs dask. Install it: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler = {address!r}: no dask scheduler answers there ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints"
        ) from None
    with client:
        workers = len(client.nthreads())
        if points and not workers:
            warnings.warn(f"{address} has no workers yet. Waiting for one.", SubcutisWarning, stacklevel=2)
        size = max(1, min(25, len(points) // (5 * max(workers, 2))))
        batches: dict[Any, Sequence[Point]] = {}
        running = as_completed(loop=client.loop)

        def submit(batch: Sequence[Point]) -> None:
            future = client.submit(solve_in_worker, batch, cache, __version__, pure=False)
            batches[future] = batch
            running.add(future)

        for start in range(0, len(points), size):
            submit(points[start : start + size])
        for future in running:
            batch = batches.pop(future)
            try:
                records = future.result()
            except CancelledError:
                raise SolveError(f"lost the scheduler at {address}. Run the sweep again to resume") from None
            except Exception as error:
                if isinstance(error, KilledWorker) and len(batch) > 1:
                    # One of these points brings workers down. Alone, it takes no other with it.
                    for point in batch:
                        submit([point])
                    continue
                records = [failed(error)] * len(batch)
            for point, record in zip(batch, records, strict=True):
                keep(point, record)
