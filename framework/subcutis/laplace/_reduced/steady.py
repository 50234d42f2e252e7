"""The steady state from which a field with a basal level starts.

The field is a level plus the solver's answer to the loads. In open fluid the level is the basal one. Between
opposite walls it is an unknown, chosen so that nothing is lost through the small wavenumber that stands for
zero.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._errors import SolveError
from subcutis.laplace._reduced.membranes import Flux, Membranes, NotConverged
from subcutis.laplace._reduced.modes import Modes
from subcutis.laplace._reduced.scales import Scene
from subcutis.laplace._reduced.transfer import Gains

_NO_FLUX = 1e-9
"""Of the largest flux that a body could have. What is left of a steady binding is rounding."""
_ACCURACY, _ITERATIONS = 1e-9, 300
"""Of the level. From zero, Newton's method on a hyperbola only doubles the concentration each time."""
_HALVINGS = 12
_RIPPLE = 0.05
"""Of the level. A root that is further than this from the one without negative levels is a false one."""
_SEALED, _PARTLY_SEALED = 1e-3, 0.99
"""Shares of a uniform level that reach a reading: in sealed fluid, and on a body that borders some."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A steady state that is not uniform, as weights of the loads of `Sampler.at_rest`."""

    resting: Array
    """The rates with which those were sampled."""
    loads: Array
    level: float
    basal: float
    reaching: Array
    """The loads of a level behind every body that has a rate, scaled to give one wherever they reach."""
    is_endless: bool
    """Whether that level fades with distance, as it does in a slab."""

    def read(self, gains: Array, sizes: Array | float) -> Array:
        """Concentrations, times the `sizes` that a field of one would read."""
        return self.loads @ gains + self.levels(gains / sizes) * sizes

    def levels(self, gains: Array) -> Array:
        """The level under each reading. Sealed fluid that no rate reaches rests at the basal one."""
        shares = self.reaching @ gains
        shares = np.where(
            shares < _SEALED, 0.0, np.where((shares > _PARTLY_SEALED) | self.is_endless, 1.0, shares)
        )
        return self.basal + (self.level - self.basal) * shares


@dataclass(frozen=True, eq=False)
class Rest:
    """The active bodies' concentration and flux in the modes, and their states."""

    traces: Array
    flux: Array
    states: Array
    level: float
    solved: Solved | None = None
    """None if the field is uniform."""


@dataclass(frozen=True, eq=False)
class Steady:
    scene: Scene
    modes: Modes
    membranes: Membranes
    gains: Callable[[Array], tuple[Gains, Array]]
    """From the rates that would suit the active bodies to the gains of whole bodies, and the rates used."""

    def solve(self, blood: float, openness: Array) -> Rest:
        """`openness` has one value for each body."""
        try:
            return self._solve(blood, openness)
        except (NotConverged, np.linalg.LinAlgError):
            raise SolveError(
                "found no steady state to start from. Check that each non-linear boundary has one at the "
                "first level of the blood"
            ) from None

    def _solve(self, blood: float, openness: Array) -> Rest:
        scene, modes, membranes = self.scene, self.modes, self.membranes
        transport, basal, count = scene.transport, scene.transport.basal or 0.0, len(modes.weights)
        if transport.basal is None or not (top := max(basal, blood)):
            return Rest(0 * modes.integrals, 0 * modes.integrals, np.zeros(len(membranes.state_bodies)), 0.0)

        def relaxed(level: float, supply: float) -> tuple[Array, Array, Array]:
            states, integral = membranes.relaxed(np.full(count, level), transport.duration, top)
            law = membranes.law(openness[None], np.array([supply]), states, integral, top)
            values = law(np.full((1, count), level)).values[0]
            bound = np.fmin(
                membranes.largest(top), top * transport.diffusion / scene.sizes[modes.point_bodies]
            )
            return np.where(np.abs(values) > _NO_FLUX * bound, values, 0.0), states, integral

        values, states, integral = relaxed(basal, blood)
        supplies = np.full(len(scene.surfaces), basal)
        supplies[scene.vessels] -= blood
        if not (values.any() or supplies[scene.rates > 0].any()):
            return Rest(basal * modes.integrals, 0 * modes.integrals, states, basal)

        # At the secant's rate the loads are small, and the solver's system is regular around any sink.
        values, states, _ = relaxed(top, 0.0)
        secants = np.zeros(len(scene.surfaces))
        np.maximum.at(secants, modes.point_bodies, values / (top * transport.diffusion))
        # Rounded, so that like starts share one solve.
        gains, resting = self.gains(
            np.ldexp(0.5 * (secants > 0), np.frexp(np.minimum(secants, 1 / scene.sizes))[1])
        )
        law = membranes.law(openness[None], np.array([blood]), states, integral, top)

        least = transport.diffusion * resting[modes.point_bodies]

        def flux(traces: Array) -> Flux:
            return law((modes.at_points @ traces)[None])

        def straightened(traces: Array) -> Flux:
            """Straight below zero, a saturating flux is concave, and Newton's method converges from
            anywhere."""
            levels = (modes.at_points @ traces)[None]
            found = law(np.maximum(levels, 0))
            slopes = found.slopes.reshape(levels.shape)
            slopes = np.where(levels < 0, np.maximum(slopes, least), slopes)
            return Flux(found.values + slopes * np.minimum(levels, 0), slopes, found.states)

        own, level, loads = self._newton(gains, resting, straightened, blood, top, 0 * modes.integrals, top)
        if (modes.at_points @ (own + level * modes.integrals)).min(initial=0) < -_ACCURACY * top:
            # Where the modes ripple below zero, the steps will use the odd continuation.
            with contextlib.suppress(NotConverged, np.linalg.LinAlgError):
                other = self._newton(gains, resting, flux, blood, top, own, level)
                moved = modes.at_points @ (other[0] - own + (other[1] - level) * modes.integrals)
                if np.abs(moved).max() < _RIPPLE * top:
                    own, level, loads = other
        to_means = gains.traces / np.sqrt(modes.areas)
        reaching = self._level_loads(resting)
        most = (reaching @ np.hstack([gains.integrals / [s.area for s in scene.surfaces], to_means])).max()
        solved = Solved(resting, loads, level, basal, reaching / (most or 1.0), transport.walls.open_axes > 1)
        traces = own + solved.levels(to_means) * modes.integrals
        last = flux(traces)
        return Rest(traces, last.values[0] * modes.weights @ modes.at_points, last.states, level, solved)

    def _newton(
        self,
        gains: Gains,
        resting: Array,
        flux: Callable[[Array], Flux],
        blood: float,
        top: float,
        *guess: Array | float,
    ) -> tuple[Array, float, Array]:
        """The unknowns, which are the traces less the level and then the level, and the loads."""
        modes, transport = self.modes, self.scene.transport
        count, reference = len(modes.bodies), transport.diffusion * resting[modes.bodies]
        to_traces = np.column_stack([np.eye(count), modes.integrals])
        to_points = modes.at_points @ to_traces
        # The equations are unknowns · own + loads · through = target.
        own, target = np.diag(np.append(np.ones(count), 0.0)), np.zeros(count + 1)
        if transport.walls.open_axes == 3 or transport.degradation:
            own[-1, -1], target[-1], last = 1.0, transport.basal or 0.0, np.zeros(count + 2)
        else:
            # A slab's wavenumber leaks as its logarithm, so the net flux must vanish. Elsewhere the leak is
            # below the noise of that flux, and it is enough that it has next to nothing to act on.
            last = (gains.fluxes if transport.walls.open_axes == 2 else gains.integrals).sum(axis=1)
            last = last / abs(self._level_loads(resting) @ last)
        through = np.column_stack([-gains.traces, last])
        scales = top * np.append(np.sqrt(modes.areas), 1.0)

        def state(unknowns: Array) -> tuple[Array, Array, Flux]:
            found = flux(to_traces @ unknowns)
            rest = found.values[0] * modes.weights @ modes.at_points - reference * unknowns[:-1]
            loads = np.concatenate([[unknowns[-1], blood], rest])
            return (unknowns @ own + loads @ through - target) / scales, loads, found

        unknowns = np.hstack(guess)
        residual, _, found = state(unknowns)
        for _ in range(_ITERATIONS):
            slopes = (to_points.T * (found.slopes.ravel() * modes.weights)) @ modes.at_points
            slopes[:count] -= np.diag(reference)
            jacobian = own + slopes @ through[2:]
            jacobian[-1] += through[0]
            update = -np.linalg.solve(jacobian.T, residual * scales)
            if np.abs(update / scales).max() < _ACCURACY:
                unknowns = unknowns + update
                return unknowns[:-1], float(unknowns[-1]), state(unknowns)[1]
            # A saturated flux has next to no slope, and would send the concentration far below zero.
            now, change = to_points @ unknowns, to_points @ update
            falls = (now > 0) & (now + change < -top)
            update *= np.min((now[falls] + top) / -change[falls], initial=1.0)
            for halving in range(_HALVINGS + 1):
                trial = unknowns + update / 2 ** (halving % _HALVINGS)
                result = state(trial)
                if np.linalg.norm(np.linalg.solve(jacobian.T, result[0] * scales) / scales) < np.linalg.norm(
                    update / scales
                ):
                    break
            unknowns, (residual, _, found) = trial, result
        raise NotConverged

    def _level_loads(self, resting: Array) -> Array:
        """The loads of a level of one behind every body that has a rate."""
        rates = self.scene.transport.diffusion * resting[self.modes.bodies]
        return -np.concatenate([[1.0, 0.0], rates * self.modes.integrals])
