"""Spreading a sweep's points over this machine. They come in an order in which neighbours share solves."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from subcutis import _source
from subcutis._engine.store import Store
from subcutis._jobs.sweep.point import Answer, Job, Point, failed, solve, solve_in_worker
from subcutis._registry import IN_PROCESS, registry
from subcutis._resources import cores, memory

Task = tuple[Point, str]
"""A point and its key."""
Keep = Callable[[Point, Answer | None], None]

CRASHED = failed(
    "the point crashed its worker twice, or ran it out of memory. Run `window` on its values to see why"
)
IMPORT_SECONDS = 1.5
"""About what a new process needs before it can begin its first point."""
_THREAD_SETTINGS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def on_this_machine(tasks: Sequence[Task], keep: Keep, job: Job, store: Store, workers: int | None) -> None:
    """This process starts at once, and others join it when the rest would outlast their start-up.

    A new process must import, mesh and factorise again, which takes longer than many a whole sweep.
    An explicit `workers` starts them regardless, and leaves all points to them, so that none can crash this.
    """
    mine = deque(tasks)
    seconds: list[float] = []

    def solve_next() -> None:
        started, (point, _) = time.perf_counter(), mine.popleft()
        keep(point, solve(point, store))
        seconds.append(time.perf_counter() - started)

    alone = workers == 1 or not _travels()
    while mine and (alone or not (workers or _worth_sharing(seconds, len(mine)))):
        solve_next()
    if mine:
        with _Team(mine, keep, job, min(workers or _room(), len(mine)), joins=not workers) as team:
            while team.has_one_for_this_process():
                solve_next()


def _worth_sharing(seconds: Sequence[float], remaining: int) -> bool:
    if len(seconds) < 2 or remaining < 2 or cores() < 2:
        return False
    first, *later = seconds
    return remaining * sum(later) / len(later) > 2 * (IMPORT_SECONDS + first)


def _travels() -> bool:
    """Another process would not find the plugins of `registered`, nor code that has been edited since."""
    sources = {source for names in registry().classes.values() for f in names.values() for source, _ in f}
    return IN_PROCESS not in sources and _source.unchanged()


def _room() -> int:
    """How many processes like this one the machine holds. Each may peak at twice its resting size."""
    import psutil

    return max(1, min(cores(), int(0.8 * memory() / (2 * psutil.Process().memory_info().rss))))


def _end_with(parent: int) -> None:
    """Or the workers of a sweep that is killed would wait for more points for good."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":  # on Windows the parent is the environment's launcher
        threading.Thread(target=watch, daemon=True).start()


class _Worker:
    """A further process, with a run of neighbouring points of its own."""

    def __init__(self, threads: int) -> None:
        from loky import ProcessPoolExecutor

        self.pool = ProcessPoolExecutor(1, env=dict.fromkeys(_THREAD_SETTINGS, str(threads)))
        self.started = self.pool.submit(_end_with, os.getpid())
        self.waiting: deque[Task] = deque()
        self.sent: dict[Future[Answer | None], Task] = {}
        self.needed = False
        """Until it has answered, this process would sooner solve its points than wait for it."""


class _Team:
    """Workers that take points from `mine`. If `joins`, this process counts as one of the `processes`."""

    def __init__(self, mine: deque[Task], keep: Keep, job: Job, processes: int, joins: bool) -> None:
        from threadpoolctl import threadpool_limits

        self._mine, self._keep, self._job, self._joins = mine, keep, job, joins
        self._threads = max(1, cores() // processes)
        self._workers = [_Worker(self._threads) for _ in range(processes - joins)]
        self._suspects: set[int] = set()
        self._limits = threadpool_limits(self._threads)

    def __enter__(self) -> "_Team":
        return self

    def __exit__(self, *error: object) -> None:
        self._limits.restore_original_limits()
        for worker in self._workers:
            worker.pool.shutdown(kill_workers=True)

    def has_one_for_this_process(self) -> bool:
        """Serves the workers until `mine` has a point to be solved here, or all points are done."""
        while True:
            for worker in self._workers[:]:
                self._serve(worker)
            if not self._workers or (self._joins and self._refill(self._mine)):
                return bool(self._mine)
            if self._joins and (slow := [worker for worker in self._workers if not worker.needed]):
                self._mine.extend(self._dismiss(slow[0]))
            else:
                wait([sent for worker in self._workers for sent in worker.sent], return_when=FIRST_COMPLETED)

    def _refill(self, own: deque[Task]) -> bool:
        """Whether there is a next point, after taking over the far half of the longest run if need be."""
        if not own:
            longest = max([self._mine, *(worker.waiting for worker in self._workers)], key=len)
            own.extendleft([longest.pop() for _ in range((len(longest) + 1) // 2)])
        return bool(own)

    def _serve(self, worker: _Worker) -> None:
        """Collect its answers and send it more."""
        try:
            while worker.sent and (first := next(iter(worker.sent))).done():
                self._keep(worker.sent[first][0], first.result())
                del worker.sent[first]
                worker.needed = True
            # Two at a time, so that it is not idle while this process is busy with its own.
            while len(worker.sent) < 2 and self._refill(worker.waiting):
                sent = worker.pool.submit(solve_in_worker, self._job, *worker.waiting[0])
                worker.sent[sent] = worker.waiting.popleft()
                if not worker.waiting:
                    break
        except BrokenExecutor:
            self._replace(worker)
        else:
            if not worker.sent:
                self._dismiss(worker)

    def _replace(self, dead: _Worker) -> None:
        """Its point gets a second try in a new process, since the death may have had another cause."""
        could_start = dead.started.exception() is None
        running = next((task for sent, task in dead.sent.items() if sent.exception()), None)
        left = self._dismiss(dead)
        if not could_start:
            self._mine.extend(left)
            return
        if running:
            left.remove(running)
            if running[0].number in self._suspects:
                self._keep(running[0], CRASHED)
            else:
                self._suspects.add(running[0].number)
                left.insert(0, running)
        self._workers.append(worker := _Worker(self._threads))
        worker.waiting, worker.needed = deque(left), True
        self._serve(worker)

    def _dismiss(self, worker: _Worker) -> list[Task]:
        self._workers.remove(worker)
        worker.pool.shutdown(kill_workers=True)
        return [*worker.sent.values(), *worker.waiting]
