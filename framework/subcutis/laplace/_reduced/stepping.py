"""The active bodies' flux in time, by collocation.

On each step the flux is a quartic, which the model's states integrate exactly. It must equal the membranes'
at the five Radau points. The jump from the step before, which the true flux does not have, sets the step's
length.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._errors import SolveError
from subcutis.laplace._reduced.drives import moments
from subcutis.laplace._reduced.inputs import Inputs
from subcutis.laplace._reduced.membranes import Membranes, NotConverged
from subcutis.laplace._reduced.modes import Modes
from subcutis.laplace._reduced.steady import Rest
from subcutis.laplace._reduced.transfer import Readout

STAGES = 5
_NODES = np.append((1 + np.polynomial.legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real[:-1]) / 2, 1.0)
_POWERS = np.vander(_NODES, increasing=True)
_TO_POWERS = np.linalg.inv(_POWERS)
_INTEGRAL = _NODES[:, None] * _POWERS / np.arange(1, STAGES + 1) @ _TO_POWERS
_FROM_MOMENTS = (_NODES[:, None] * _POWERS)[:, :, None] * _TO_POWERS
_END_SLOPE = np.arange(STAGES) @ _TO_POWERS

_FIRST, _LONGEST = 0.02, 0.25
"""Steps, as shares of the duration."""
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR, _STRETCH = 0.8, 0.15, 4.0, 1.15
"""The usual controller. A step grows by up to the last factor rather than leave a sliver before a stop."""
_FORESIGHT = 0.3
"""A rejected step has shown how large the flux will get. Until its end, this share of that counts."""
_RIPPLE, _FELT = 15.0, 0.15
"""Within a step the flux's error sums to at most its jump times the step over the first. The concentration's
error from that is a true error, and not a cautious one as the jump is, so it gets the second share."""
_NOISE = 1e-6
"""Of the largest flux that the highest concentration could cause."""
_WEAK = 0.05
"""Newton's matrix leaves out the patterns of flux that come back as less than this share of themselves."""
_NEWTON, _ITERATIONS, _SLOW = 0.02, 25, 0.25
"""The iteration's error against the step's, its limit, and the contraction at which its matrix is renewed."""
_DESPERATE = 1e-3
"""Times the shortest step that the model resolves. Only a failed iteration goes below that."""
_MOST_STEPS = 200_000
_STEPS_AT_ONCE, _KEPT_PATTERNS = 64, 4


@dataclass(frozen=True, eq=False)
class Step:
    start: float
    end: float
    states: Array
    """At the start, with shape (rates, modes)."""
    powers: Array
    """The flux less the steady one, by powers of the share of the step that has passed."""


class _Trial(NamedTuple):
    flux: Array
    """At the stages."""
    states: Array
    local: Array
    """The model's states at the end, and the membranes' own."""
    scale: float
    swing: float
    """What errors of the flux count against, and errors of the concentration."""


@dataclass(frozen=True, eq=False)
class _Dominant:
    """The patterns of flux that feed back strongly, for Newton's matrix."""

    duals: Array
    """Shape (modes, patterns)."""
    at_points: Array
    residues: Array
    """Shape (rates, patterns²)."""


class Feedback:
    """How the modes' flux changes their own concentration. `residues` has shape (rates, modes, modes)."""

    def __init__(
        self, modes: Modes, rates: Array, residues: Array, slowest: float, strengths: Array, shortest: float
    ) -> None:
        self.modes, self.rates, self.shortest = modes, rates, shortest
        self.residues = np.ascontiguousarray(residues.reshape(-1, len(strengths)))
        self._roots = np.sqrt(np.maximum(strengths, _NOISE**2 * strengths.max()) + 1e-300)
        gains = -np.tensordot(1 / (rates + slowest), residues, 1) * np.outer(self._roots, self._roots)
        self._gains = (gains + gains.T) / 2
        self._known: dict[bytes, _Dominant] = {}

    def dominant(self, idle: Array) -> _Dominant:
        """The bodies that are `idle` reflect."""
        if (key := idle.tobytes()) not in self._known:
            kept = ~idle[self.modes.bodies]
            sizes, vectors = np.linalg.eigh(self._gains * np.outer(kept, kept))
            if len(self._known) >= _KEPT_PATTERNS:
                self._known.clear()
            self._known[key] = self.patterns(vectors[:, np.abs(sizes) > _WEAK])
        return self._known[key]

    def patterns(self, vectors: Array) -> _Dominant:
        duals, own = vectors / self._roots[:, None], vectors * self._roots[:, None]
        residues = own.T @ self.residues.reshape(len(self.rates), len(own), -1) @ own
        return _Dominant(duals, self.modes.at_points @ duals, residues.reshape(len(self.rates), -1))


@dataclass(eq=False)
class Stepper:
    feedback: Feedback
    membranes: Membranes
    rest: Rest
    inputs: Inputs
    outer: Callable[[Array], Array]
    """Times → what the blood and the sources add at the points."""
    onsets: dict[float, float]
    """When something new can reach the bodies, and the step that then resolves it."""
    bends: Array
    accuracy: float

    def __post_init__(self) -> None:
        modes, scene = self.feedback.modes, self.inputs.scene
        self._to_density = 1 / np.sqrt(modes.areas)
        self._states, self._local = np.zeros((len(self.feedback.rates), len(modes.areas))), self.rest.states
        self._open, self._at_rest = np.zeros(len(scene.surfaces)), modes.at_points @ self.rest.traces
        self._dominant = self.feedback.dominant(self.membranes.reflects[0] & self.membranes.is_switched)
        # Beside an absorbing body the concentration is about its flux times this.
        self._resistance, self._swing = scene.sizes[modes.bodies].min() / scene.transport.diffusion, 0.0
        diffusing = self.inputs.level * scene.transport.diffusion / scene.sizes[modes.point_bodies]
        self._noise = _NOISE * np.fmin(self.membranes.largest(self.inputs.level), diffusing).max() + 1e-300

    def steps(self, until: float) -> Iterator[Step]:
        """They do not depend on `until`, except in how many there are."""
        duration, shortest = self.inputs.scene.transport.duration, self.feedback.shortest
        stops, fresh = self._stops(max(duration, until))
        now, wanted, total, ahead = 0.0, _FIRST * duration, 0.0, (0.0, 0.0)
        last, slope = np.zeros((2, len(self._to_density)))
        jumps = False
        for _ in range(_MOST_STEPS):
            if now >= until:
                return
            if now in fresh:
                jumps, wanted = self._switch(now), min(wanted, max(fresh.pop(now), shortest))
                wanted, slope = (shortest, 0 * slope) if jumps else (wanted, slope)
            stop = stops[bisect.bisect_right(stops, now)]
            end = stop if now + _STRETCH * wanted >= stop else now + wanted
            end = min(end, self.inputs.furthest(now + shortest))
            width = end - now
            scale = max(total / end, ahead[0] * (now < ahead[1]), self._noise)
            try:
                trial = self._solve(now, width, last + width * _NODES[:, None] * slope, scale)
            except (NotConverged, np.linalg.LinAlgError):
                wanted, slope = self._after_failure(now, width), 0 * slope
                continue
            flux, powers = trial.flux, _TO_POWERS @ trial.flux
            error = 0.0 if jumps else self._error(powers[0] - last, width, trial)
            factor = min(max(_SAFETY / (error + 1e-12) ** (1 / STAGES), _LEAST_FACTOR), _MOST_FACTOR)
            mean = float(_INTEGRAL[-1] @ np.abs(flux * self._to_density).max(axis=1))
            if error > 1 and width > _STRETCH**2 * shortest:
                wanted = max(width * factor, shortest)
                ahead = ahead if now < ahead[1] else (_FORESIGHT * mean, end)
                continue
            yield Step(now, end, self._states, powers)
            self._states, self._local, self._swing, jumps = trial.states, trial.local, trial.swing, False
            now, total, last = end, total + mean * width, flux[-1]
            slope = _END_SLOPE @ flux / max(width, shortest)  # a sliver's own slope is rounding
            # A step that a stop has cut short says little about the next.
            least = min(wanted * 2, shortest)
            wanted = max(width * factor, least, wanted * (factor == _MOST_FACTOR))
            wanted = min(wanted, _LONGEST * duration)
        raise SolveError(
            f"the membranes' flux needs over {_MOST_STEPS} steps by {now:g} s. "
            "Raise `tolerance`, or smooth the inputs"
        )

    def _stops(self, until: float) -> tuple[list[float], dict[float, float]]:
        """Where steps end, and where they start afresh, with their longest length there."""
        fresh = {0.0: math.inf} | dict.fromkeys(self.inputs.switches, math.inf) | self.onsets
        bends = self.bends[np.unique(self.bends // self.feedback.shortest, return_index=True)[1]]
        return sorted({*fresh, *bends.tolist(), until}), fresh

    def _switch(self, time: float) -> bool:
        """Set the gates, and empty the states behind those that change. Returns whether any did."""
        opened = np.array(self.inputs.request.schedule.state(time)) & self.membranes.is_switched
        changed, self._open = opened != self._open, opened.astype(float)
        self._local = np.where(changed[self.membranes.state_bodies], 0.0, self._local)
        if changed.any():
            idle = np.where(opened, *self.membranes.reflects[::-1]) & self.membranes.is_switched
            self._dominant = self.feedback.dominant(idle)
        return bool(changed.any())

    def _after_failure(self, now: float, width: float) -> float:
        """The next step to try."""
        modes, patterns = self._dominant.duals.shape
        if patterns < modes:
            self._dominant = self.feedback.patterns(np.eye(modes))
        elif width < max(_DESPERATE * self.feedback.shortest, 1e-14 * now):
            raise SolveError(
                f"the membranes' flux did not converge at {now:g} s. Check that each non-linear boundary "
                "gives a finite flux that changes smoothly with the concentration"
            )
        return width / 3

    def _size(self, flux: Array) -> float:
        return float(np.abs(flux * self._to_density).max())

    def _error(self, jump: Array, width: float, trial: _Trial) -> float:
        """Against what is allowed.

        Where fast membranes drain a closed box, the concentration is a small difference of supply and uptake.
        Between the stages it then feels the flux's error far more than the flux itself does.
        """
        feedback = self.feedback
        felt = (jump / (feedback.rates + _RIPPLE / width)[:, None]).ravel() @ feedback.residues
        return max(self._size(jump) / trial.scale, self._size(felt) / (_FELT * trial.swing)) / self.accuracy

    def _solve(self, start: float, width: float, flux: Array, scale: float) -> _Trial:
        """From a guess of the flux at the stages."""
        feedback, inputs, modes = self.feedback, self.inputs, self.feedback.modes
        ages = width * _NODES
        times, exponents = start + ages, ages[:, None] * feedback.rates
        gained = moments(exponents, STAGES) @ (width * _FROM_MOMENTS)
        kept = np.exp(-exponents)[:, :, None] * self._states
        outer = self.outer(times)
        openness = np.where(self.membranes.is_graded, inputs.openness(times), self._open)
        law = self.membranes.law(openness, inputs.blood(times), self._local, width * _INTEGRAL, inputs.level)

        def changes(flux: Array) -> Array:
            traces = (kept + gained @ flux).reshape(STAGES, -1) @ feedback.residues
            return outer + (modes.at_points @ traces.T).T

        correct, before, change = None, math.inf, changes(flux)
        for _ in range(_ITERATIONS):
            found = law(self._at_rest + change)
            correct = correct or self._corrector(found.slopes * modes.weights, gained)
            update = correct(found.values * modes.weights @ modes.at_points - self.rest.flux - flux)
            flux = flux + update
            earlier, change = change, changes(flux)
            own = max(scale, self._size(flux))
            swing = max(self._swing, float(np.abs(change).max()), own * self._resistance)
            size = max(self._size(update) / own, float(np.abs(change - earlier).max()) / swing)
            if not math.isfinite(size + update.sum()):
                break
            contraction = size / before
            # Local states belong to the flux before its update, so with them the whole update is an error.
            left = size if before == math.inf or found.states.size else size * min(contraction + _WEAK, 1)
            if left <= _NEWTON * self.accuracy:
                return _Trial(flux, kept[-1] + gained[-1] @ flux, found.states, own, swing)
            correct, before = (None if contraction > _SLOW else correct), size
        raise NotConverged

    def _corrector(self, slopes: Array, gained: Array) -> Callable[[Array], Array]:
        """Residual → Newton's update, by Woodbury's identity on the dominant patterns."""
        from scipy.linalg import lapack

        dominant, count = self._dominant, self._dominant.duals.shape[1]
        if not count:
            return lambda residual: residual
        # Axes: the trace's stage and pattern, then the flux's.
        gains: Array = (gained.transpose(0, 2, 1) @ dominant.residues).reshape(STAGES, STAGES, count, count)
        gains = gains.transpose(0, 3, 1, 2).reshape(STAGES, count, -1)
        local = (dominant.at_points.T * slopes[..., None, :]) @ dominant.at_points
        loop = local @ gains if slopes.ndim == 2 else (local @ gains).sum(axis=1)
        factors, pivots, _ = lapack.dgetrf(np.eye(STAGES * count) - loop.reshape(STAGES * count, -1))

        def correct(residual: Array) -> Array:
            amounts = lapack.dgetrs(factors, pivots, (residual @ dominant.duals).ravel())[0]
            changes = slopes * (gains @ amounts @ dominant.at_points.T)
            return (
                residual
                + (changes if slopes.ndim == 2 else changes.sum(axis=1)) @ self.feedback.modes.at_points
            )

        return correct


def reaching(steps: Iterable[Step], times: Array) -> Iterator[Step]:
    """The steps in which some of the times lie."""
    listed = times.tolist()
    return (s for s in steps if bisect.bisect_right(listed, s.start) < bisect.bisect_right(listed, s.end))


def add_steps(found: Array, times: Array, steps: Iterable[Step], rates: Array, readout: Readout) -> None:
    """Add the modes' part to `found`, which has shape (times, outputs)."""
    # Most outputs of a tissue are the active bodies' own uptake, which needs none of the poles.
    through_poles = np.flatnonzero(readout.weights[:-1].any(axis=(0, 1)))
    weights, remaining = readout.weights[:-1, :, through_poles], reaching(steps, times)
    while some := list(itertools.islice(remaining, _STEPS_AT_ONCE)):
        starts, ends = np.array([(step.start, step.end) for step in some]).T
        bounds = times.searchsorted([starts[0], *ends], side="right")
        owners, own = np.repeat(np.arange(len(some)), np.diff(bounds)), slice(bounds[0], bounds[-1])
        ages = (times[own] - starts[owners])[:, None]
        powers = np.vander(ages[:, 0] / (ends - starts)[owners], STAGES, increasing=True)
        gained = moments(ages * rates, STAGES) * (ages * powers)[:, None]
        shares = np.concatenate([np.exp(-ages * rates)[:, :, None], gained], axis=2)
        of_poles, of_rest = shares[:, :-1].reshape(len(ages), -1), np.hstack([shares[:, -1], powers])
        poles, rest = np.empty((len(ages), len(through_poles))), np.empty_like(found[own])
        for step, part in zip(
            some, itertools.starmap(slice, itertools.pairwise(bounds - bounds[0])), strict=True
        ):
            table = np.concatenate([step.states[:-1, None] @ weights, step.powers @ weights], axis=1)
            poles[part] = of_poles[part] @ table.reshape(of_poles.shape[1], len(through_poles))
            summed = np.concatenate([step.states[-1:], step.powers]) @ readout.weights[-1]
            rest[part] = of_rest[part] @ np.concatenate([summed, step.powers @ readout.direct])
        rest[:, through_poles] += poles
        found[own] += rest
