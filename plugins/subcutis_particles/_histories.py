"""Paths that are read backwards in time, for the blood and the steady start.

Reflected Brownian motion is reversible, so a path's age can be taken as how long ago the molecule was there.
The paths do not depend on the time at which they are read, nor on the gates. Their contacts are merged into
records, in each of which a body takes only a small share.
"""

import math
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Graded, Switched
from subcutis_particles._cohort import Cohort
from subcutis_particles._gates import vessels_of
from subcutis_particles._kernel import inline, kernel
from subcutis_particles._walker import Paths, Walker, joined, molecules_at

RECORD = np.dtype(
    [(name, "f8") for name in ("age", "decay", "closed", "opened", "bare")]
    + [(name, "i4") for name in ("path", "body", "triangle", "skip")]
)
"""`decay` is what degradation leaves at that age. `closed` and `opened` are hazards, −log(1 − share), and
`bare` is the exposure. The age and the triangle are those of one contact, drawn by its exposure, which keeps
means unbiased. The body −1 marks a path's end, or with `bare` = 1 an age at which the path is to be read.

Where opening a gate adds much to a contact, the excess has a record of its own. Its `skip` is the row of
the next ordinary record, and that of an ordinary record is its own row."""

_SPENT = 0.2
"""Times the tolerance: the weight at which a path ends. The rest is estimated."""
_CERTAIN = 40.0
"""The hazard of a contact that takes everything."""
_IDLE_CONTACTS = 20_000
"""For each body. A path that has lost nothing in so many is sealed off from all that could change it."""
_ESCAPE = 10
"""Paths are followed until they have spread over this many diagonals of the bodies, over the tolerance. The
chance of a later return is then under a fifth of the tolerance, even in a corner of three walls."""
_MOST_MARKS = 16
"""In the window of one path. Its level changes little between so many."""


class Histories(NamedTuple):
    records: Array
    """By path, and then by age."""
    last: Array
    """The row of each path's end."""
    fed: Array
    """The share of the blood's level that each path has at its end."""
    rests: Array
    """Whether it has the resting level there instead."""


class Span(NamedTuple):
    """How far back paths are followed."""

    window: float
    """They may be read at any age up to this, and so are weighed only beyond it."""
    is_settled: bool
    """Whether the steady start is uniform, so that nothing before time zero matters."""
    hazard: float
    """The most that a record holds, unless it has just one contact."""


def escape_age(walker: Walker) -> float:
    """Beyond which a path is taken never to return."""
    if walker.transport.walls.open_axes < 3:
        return math.inf
    reach = _ESCAPE * walker.bodies.diagonal / walker.options.tolerance
    return walker.transport.duration + reach**2 / walker.transport.diffusion


class Tracer:
    """One batch of paths from given points."""

    def __init__(self, walker: Walker, span: Span, points: Array, random: np.random.Generator) -> None:
        self._walker, self._span, self._random, self._count = walker, span, random, len(points)
        self._cohort = Cohort(walker, molecules_at(points), random)
        self._is_on_off = np.array(
            [isinstance(c, Switched) and not isinstance(c, Graded) for c in walker.transport.conditions]
        )
        self._parts: list[Array] = []
        self._ends, self._rests = np.zeros(len(points)), np.ones(len(points), bool)

    @property
    def steps(self) -> int:
        return self._cohort.steps

    def follow(self, is_marked: bool) -> Histories:
        """Unless they are marked, to be read in the fluid too, only paths that touch a body are kept."""
        cohort, window, kept = self._cohort, self._span.window, np.full(self._count, is_marked)
        while cohort.age < window:
            kept[self._record(cohort.advance(window, lasting=True))] = True
            self._require_affordable(2 * window, 0.0)
        cohort.keep(kept)
        marks = self._marks() if is_marked else np.zeros(0, RECORD)
        self._weigh()
        ends = np.zeros(kept.sum(), RECORD)
        ends["path"], ends["body"], ends["age"] = np.flatnonzero(kept), -1, self._ends[kept]
        return self._sorted(joined([marks, *self._parts, ends]), kept)

    def _weigh(self) -> None:
        """Go on beyond the window, until each path is spent or nothing older can matter."""
        cohort, walker, spent = self._cohort, self._walker, _SPENT * self._walker.options.tolerance
        horizon = self._span.window + walker.transport.duration
        until = horizon if self._span.is_settled else self._span.window + escape_age(walker)
        contacts = np.zeros(self._count, np.int64)
        while len(cohort.numbers):
            paths = cohort.advance(until, spent=spent)
            contacts += np.bincount(self._record(paths), minlength=self._count)
            numbers, ages, weights = cohort.numbers, cohort.molecules["age"], cohort.molecules["weight"]
            self._ends[numbers], self._rests[numbers] = ages, weights > spent
            is_idle = (weights == 1) & (contacts[numbers] > _IDLE_CONTACTS * len(self._is_on_off))
            progress = math.log(max(weights.mean(), spent)) / math.log(spent)
            self._require_affordable(horizon if self._span.is_settled or not progress else math.inf, progress)
            cohort.keep((weights > spent) & (ages < until) & ~(is_idle & (ages > horizon)))

    def _require_affordable(self, last: float, progress: float) -> None:
        self._cohort.require_affordable(last, progress, sum(part.nbytes for part in self._parts))

    def _record(self, paths: Paths) -> Array:
        """Returns the path of each contact."""
        records, latest = np.zeros(2 * len(paths.entries), RECORD), np.full(len(self._is_on_off), -1)
        count = _merge(
            paths.entries, paths.touches, self._is_on_off, self._span.hazard, self._random, latest, records
        )
        self._parts.append(joined([records[:count]]))
        return paths.entries["molecule"]

    def _marks(self) -> Array:
        each = int(np.clip(sum(map(len, self._parts)) / self._count, 1, _MOST_MARKS))
        marks = np.zeros(self._count * each, RECORD)
        marks["path"], marks["body"] = np.repeat(np.arange(self._count), each), -1
        marks["bare"] = 1 / each  # or a batch whose paths meet many bodies would count for more of the fluid
        strata = np.tile(np.arange(each), self._count) + self._random.random(len(marks))
        marks["age"] = self._span.window * strata / each
        return marks

    def _sorted(self, records: Array, kept: Array) -> Histories:
        """`records` end with the paths' ends."""
        transport, rows, count = self._walker.transport, np.arange(len(records)), kept.sum()
        records["path"] = (np.cumsum(kept) - 1)[records["path"]]
        ages = np.where(rows < len(rows) - count, records["age"], np.inf)
        records = records.take(np.lexsort((ages, records["path"])))
        records["decay"] = np.exp(-transport.degradation * records["age"])
        records["skip"] = np.minimum.accumulate(np.where(records["skip"], len(rows), rows)[::-1])[::-1]
        paths, hazards = records["path"], records["closed"]
        supplied = np.bincount(paths, hazards * vessels_of(transport)[records["body"], 0], count)
        total = np.bincount(paths, hazards, count) + transport.degradation * self._ends[kept]
        last, rests = np.cumsum(np.bincount(paths, minlength=count)) - 1, self._rests[kept]
        return Histories(records, last, np.where(rests, 0.0, supplied / np.maximum(total, 1e-300)), rests)


@inline
def _hazard(share: float) -> float:
    return -math.log1p(-share) if share < 1 else _CERTAIN


@kernel
def _merge(
    entries: Array,
    touches: Array,
    is_on_off: Array,
    most: float,
    random: np.random.Generator,
    latest: Array,
    records: Array,
) -> int:
    """Fill zeroed `records` and return their number. `latest` is room for each body's last record.

    All bodies start new records together, so that no contact is moved past a large loss.
    """
    count, first, path, total = 0, 0, -1, 0.0
    for row in range(len(entries)):
        entry, touch = entries[row], touches[row]
        closed, opened = _hazard(np.float64(entry.closed)), _hazard(np.float64(entry.opened))
        if is_on_off[entry.body] and opened - closed > most / 4:
            excess, count = records[count], count + 1
            excess.path, excess.body, excess.triangle = entry.molecule, entry.body, touch.triangle
            excess.age, excess.opened, excess.skip = entry.touched, opened - closed, 1
            opened = closed
        total += max(closed, opened)
        if entry.molecule != path or total > most:
            first, path, total = count, entry.molecule, max(closed, opened)
        if latest[entry.body] < first:
            latest[entry.body], count = count, count + 1
        record = records[latest[entry.body]]
        record.path, record.body = entry.molecule, entry.body
        record.closed += closed
        record.opened += opened
        record.bare += touch.bare
        if random.random() * record.bare <= touch.bare:
            record.age, record.triangle = entry.touched, touch.triangle
    return count
