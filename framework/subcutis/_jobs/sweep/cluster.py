"""Spreading a sweep's points over a dask cluster.

When a worker dies, dask blames every task that it held, and runs them all again on the next worker. So
each point leaves a mark with the scheduler while it runs. A point that finds its mark has lost a worker: it
is put off to a second round, when it can cost no other point its worker, and fails if it loses another.
"""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

from subcutis._errors import InputError, SolveError, warn
from subcutis._jobs.sweep.point import Answer, Job, failed, solve_in_worker
from subcutis._jobs.sweep.workers import CRASHED, Keep, Task

_LARGEST_BATCH, _BATCHES_PER_WORKER = 25, 5
"""Neighbours in a batch share their solves, and several batches each keep the workers evenly busy."""
_POLL_SECONDS = 0.05

# Numba's thread pool takes one caller at a time, and a dask worker has several threads.
_one_at_a_time = threading.Lock()


def on_cluster(tasks: Sequence[Task], keep: Keep, job: Job, address: str) -> None:
    try:
        from distributed import Client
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
        try:
            suspects = _round(client, tasks, keep, job, "first")
            for point, _ in _round(client, suspects, keep, job, "second"):
                keep(point, CRASHED)
            client.set_metadata(job.name, None)
        except (CancelledError, OSError):
            raise SolveError(f"lost the scheduler at {address}. Run the sweep again to resume") from None


def _round(client: Any, tasks: Sequence[Task], keep: Keep, job: Job, name: str) -> list[Task]:
    """Returns the points that were running on a worker when it died."""
    from distributed import KilledWorker, as_completed

    workers = len(client.nthreads())
    if tasks and not workers:
        message = f"{client.scheduler.address} has no workers. Waiting for one."
        warn(message)
    size = max(1, min(_LARGEST_BATCH, len(tasks) // (_BATCHES_PER_WORKER * max(workers, 2))))
    batches: dict[Any, tuple[Sequence[Task], Any]] = {}
    suspects: list[Task] = []
    running = as_completed(loop=client.loop)

    def submit(batch: Sequence[Task], marks: Any = None) -> None:
        # Inside a function, so that dask does not search the scenario's tables for tasks of its own.
        future = client.submit(lambda: _solve_batch(job, name, batch), pure=False)
        batches[future] = batch, marks
        running.add(future)

    def marked() -> dict[str, bool]:
        return client.get_metadata([job.name, name], {})

    for start in range(0, len(tasks), size):
        submit(tasks[start : start + size])
    while batches:
        if not running.has_ready():
            time.sleep(_POLL_SECONDS)
            # With no worker left to find the marks, the sweep would wait for one although nothing is to do.
            if name == "second" and not client.nthreads():
                left = [task for batch, _ in batches.values() for task in batch]
                if all(marked().get(str(point.number)) for point, _ in left):
                    return suspects + left
            continue
        future = next(running)
        batch, marks_before = batches.pop(future)
        try:
            answers = future.result()
        except CancelledError:
            raise
        except Exception as error:
            # If no point has run since the last such death, the points are not what kills the workers.
            if isinstance(error, KilledWorker) and (marks := marked()) != marks_before:
                submit(batch, marks)
                continue
            answers = [failed(error)] * len(batch)
        for task, answer in zip(batch, answers, strict=True):
            if answer == CRASHED:
                suspects.append(task)
            else:
                keep(task[0], answer)
    return suspects


def _solve_batch(job: Job, name: str, batch: Sequence[Task]) -> list[Answer | None]:
    from distributed import get_client

    client = get_client()
    answers: list[Answer | None] = []
    with _one_at_a_time:
        for point, key in batch:
            mark = [job.name, name, str(point.number)]
            if client.get_metadata(mark, False):
                answers.append(CRASHED)
                continue
            client.set_metadata(mark, True)
            answers.append(solve_in_worker(job, point, key))
            client.set_metadata(mark, False)
    return answers
