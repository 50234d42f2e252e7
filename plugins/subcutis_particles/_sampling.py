"""How many paths to walk for a request, and sharing them between requests."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from subcutis.plugin import Array, Request, parallel_map, parallel_stream, progress, require_memory
from subcutis_particles._walker import Walker

GROUPS = 64
"""Independent groups of paths. Their scatter gives the standard errors, to 9 %."""
BATCH_STEPS = 3e6
"""About a second's work, so that progress shows and Ctrl-C acts soon."""
_MOST_ROUNDS, _MARGIN = 6, 1.1
"""The first bounds the cost. The second allows for the noise of an error, so that one more try will do."""
_RATE_SLACK = 3
"""A rate rests on about a tenth of the contacts that uptake does, so it may be √10 times less precise."""
_TALLY_BYTES = 1e9


class Mean(NamedTuple):
    """Columns are times. Rows are probes or bodies, and those of uptake and its rate end with the total."""

    value: Array
    variance: Array
    peak: Array
    """For each row, the size against which its error is judged."""

    @staticmethod
    def of(value: Array, variance: Array) -> "Mean":
        return Mean(value, variance, np.abs(value).max(axis=1))


class Moments:
    """The sum of the batches' estimates of one quantity, and that of their squares."""

    def __init__(self) -> None:
        self._count = 0
        self._sum: Any = 0.0
        self._squares: Any = 0.0

    def add(self, estimate: Array) -> None:
        self._count += 1
        self._sum += estimate
        self._squares += estimate**2

    def mean(self) -> Mean:
        value = self._sum / self._count
        return Mean.of(value, np.maximum(self._squares / self._count - value**2, 0) / (self._count - 1))


def mean_of_groups(rows: Iterable[Array], times: Array) -> Mean:
    """Each row has every group's curve."""
    found = [(row.mean(axis=0), row.var(axis=0, ddof=1) / GROUPS) for row in rows]
    return Mean.of(*np.reshape(found, (-1, 2, len(times))).swapaxes(0, 1))


def with_total(rows: Array) -> Array:
    return np.concatenate([rows, rows.sum(axis=0, keepdims=True)])


def errors_of(means: dict[str, Mean]) -> list[tuple[str, float, float]]:
    """What the tolerance applies to, its largest error as a share of its peak, and the tolerances it gets."""
    shares = {name: np.sqrt(m.variance.max(axis=1)) / np.maximum(m.peak, 1e-300) for name, m in means.items()}
    probes = shares["concentration"]
    found = [
        ("sensor reading", probes.max(), 1.0) if probes.size else ("total uptake", shares["uptake"][-1], 1.0)
    ]
    if "uptake_rate" in shares:
        found.append(("total uptake rate", shares["uptake_rate"][-1], _RATE_SLACK))
    if "surface_mean" in shares:
        levels = means["surface_mean"]
        share = math.sqrt(levels.variance.max()) / max(levels.peak.max(), 1e-300)
        found.append(("mean concentration on a surface", share, _RATE_SLACK))
    return found


class Answer(NamedTuple):
    means: dict[str, Mean]
    """By the names of `Response`."""
    paths: int


class Plan(NamedTuple):
    """It follows from the transport alone and counts steps, not seconds, so results can be repeated."""

    paths: int
    """In a batch."""
    batches: int
    """In a round."""

    @staticmethod
    def of(paths: float, steps_per_path: float) -> "Plan":
        batches = GROUPS * math.ceil(paths * steps_per_path / BATCH_STEPS / GROUPS)
        return Plan(math.ceil(paths / batches), batches)


class Tally(Protocol):
    """The running totals for one request."""

    size: int
    """In bytes."""
    is_empty: bool
    """Whether nothing is supplied, or nothing asked."""

    def add(self, group: int, estimate: Any) -> None: ...

    def means(self) -> dict[str, Mean]: ...


T = TypeVar("T", bound=Tally)
Batch = TypeVar("Batch")


class Sampler(ABC, Generic[T, Batch]):
    """The paths for one part of the field. They are kept, as far as `room` bytes go, for further requests."""

    is_scheduled = False
    """Whether each request needs paths of its own."""

    def __init__(self, walker: Walker, room: float) -> None:
        self.walker, self._room = walker, room
        self._kept: dict[int, Batch] = {}

    @abstractmethod
    def _tally(self, request: Request) -> T: ...

    @abstractmethod
    def _make_plan(self) -> Plan: ...

    @abstractmethod
    def _walk(self, number: int, tally: T) -> tuple[Batch, int]:
        """One batch of paths, and its size in bytes. Only scheduled paths depend on the tally."""

    @abstractmethod
    def _weigh(self, number: int, batch: Batch, tally: T) -> Any:
        """One batch's estimate, for `Tally.add`."""

    @cached_property
    def plan(self) -> Plan:
        return self._make_plan()

    def answer(self, requests: Sequence[Request], later: int = 0) -> list[Answer | None]:
        """None where the tally is empty. So many `later` samplers of like cost are still to be asked."""
        answers: list[Answer | None] = []
        waiting: list[T] = []
        for request in requests:
            tally = self._tally(request)
            require_memory(3 * tally.size, "The particles' tally", "Ask for fewer probes or output times.")
            if waiting and (self.is_scheduled or sum(t.size for t in waiting) + tally.size > _TALLY_BYTES):
                answers += self._converge(waiting, later + (len(requests) - len(answers)) / len(waiting) - 1)
                waiting = []
            waiting.append(tally)
        return answers + self._converge(waiting, later)

    def _converge(self, everyone: list[T], later: float) -> list[Answer | None]:
        """Each request takes the first so many batches, however many the others need."""
        answers: dict[T, Answer] = {}
        rounds = {tally: 1 for tally in everyone if not tally.is_empty}
        options, done = self.walker.options, 0
        while rounds:
            goal, plan = min(rounds.values()), self.plan
            self._run(
                list(rounds), range(done * plan.batches, goal * plan.batches), later * goal / (goal - done)
            )
            done, due = goal, [tally for tally in rounds if rounds[tally] == goal]
            for tally, means in zip(due, parallel_map(lambda each: each.means(), due), strict=True):
                answers[tally] = Answer(means, done * plan.batches * plan.paths)
                excess = max(share / slack for _, share, slack in errors_of(means)) / options.tolerance
                if excess > 1 and done < _MOST_ROUNDS and options.paths is None:
                    rounds[tally] = math.ceil(min(done * excess**2 * _MARGIN, _MOST_ROUNDS))
                else:
                    del rounds[tally]
        return [answers.get(tally) for tally in everyone]

    def _batch(self, number: int, tally: T) -> tuple[Batch, int]:
        return (self._kept[number], 0) if number in self._kept else self._walk(number, tally)

    def _run(self, everyone: list[T], numbers: range, then: float) -> None:
        def work(number: int) -> tuple[Batch, int, list[Any]]:
            batch, size = self._batch(number, everyone[0])
            return batch, size, [self._weigh(number, batch, tally) for tally in everyone]

        with progress("Following molecules", len(numbers), then) as advance:
            for number, (batch, size, estimates) in zip(numbers, parallel_stream(work, numbers), strict=True):
                for tally, estimate in zip(everyone, estimates, strict=True):
                    tally.add(number % GROUPS, estimate)
                if not self.is_scheduled and size < self._room:
                    self._kept[number], self._room = batch, self._room - size
                advance()
