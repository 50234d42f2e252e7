"""The injection times that stay safe when the scenario's values are uncertain."""

import math
import warnings
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from subcutis.plugin import (
    InputError,
    Interval,
    Limit,
    Optimizer,
    SafeSet,
    SubcutisWarning,
    Trials,
    progress,
    readable_time,
)
from subcutis_optimizers._bracket import Bracket
from subcutis_optimizers._uncertainty import quantiles


class Robust(Optimizer):
    """The times that stay safe with a chosen probability when scenario values are uncertain."""

    name: ClassVar[str] = "robust"
    takes_floor: ClassVar[bool] = True

    uncertain: dict[str, Any] = Field(default_factory=dict)
    """A distribution for each uncertain key, which vary independently. It is a uniform range such as `["9
    min", "15 min"]`, or `{ type = "normal", mean = "12 min", sd = "2 min" }`, or `{ type = "lognormal",
    median = "12 min", factor = 1.3 }`, where `factor` is the geometric standard deviation. Both values of a
    distribution share one unit.
    """
    probability: float = Field(default=0.9, gt=0, lt=1, strict=True)
    """The least share of the samples in which a time must be safe."""
    samples: int = Field(default=32, ge=2, le=4096, strict=True)
    """How many scrambled Sobol samples are drawn: a power of two, and at least 1/(1 − probability). Each
    costs one search.
    """
    seed: int = Field(default=0, ge=0, strict=True)
    """Selects the samples. The same seed gives the same ones."""

    @model_validator(mode="after")
    def _can_be_sampled(self) -> Self:
        quantiles(self.uncertain)
        least = 2 ** math.ceil(math.log2(max(self.samples, 1 / (1 - self.probability) - 1e-9)))
        if self.samples != least:
            raise InputError(
                f"samples = {self.samples} will not do for probability = {self.probability}: it must be a "
                f"power of two, and at least 1/(1 − probability). Use {least}, or lower the probability"
            )
        return self

    def search(self, trials: Trials) -> SafeSet:
        draws = self._draws()
        for values in draws:
            _varied(trials, values)  # a bad sample is refused before any is solved
        nominal = Bracket().search(trials)
        answers, limits, notes = self._solve(trials, draws)
        times, counts = _steps([answer.intervals for answer in answers])
        details = {
            "probability": self.probability,
            "seed": self.seed,
            "injection_s": times,
            "share_safe": [count / self.samples for count in counts],
            "nominal_intervals_s": [list(interval) for interval in nominal.intervals],
            "samples": [
                {"values": values, "status": answer.status, "intervals_s": list(map(list, answer.intervals))}
                for values, answer in zip(draws, answers, strict=True)
            ],
        }
        spared = sum(answer.status == "not-needed" for answer in answers)
        answer = self._verdict(trials, spared, times, counts)
        # Each edge is that of one sample, whose limit need not be the nearer one of the nominal curve.
        setting = tuple((limits.get(start), limits.get(end)) for start, end in answer.intervals)
        return replace(answer, details=details, warnings=notes, limits=setting)

    def _verdict(self, trials: Trials, spared: int, times: list[float], counts: list[int]) -> SafeSet:
        needed = math.ceil(self.probability * self.samples - 1e-9)
        if spared >= needed:
            reason = f"No insulin is needed in {spared} of {self.samples} samples."
            return SafeSet("not-needed", ((trials.earliest, trials.latest),), reason)
        if intervals := _covered(times, counts, needed):
            errors = self._errors(intervals, times, counts, needed)
            reason = f"These times are safe in at least {needed} of {self.samples} samples."
            return SafeSet("window", intervals, reason, errors=errors)
        reason = f"No injection time is safe in any of the {self.samples} samples."
        if counts:
            best = sum(_covered(times, counts, max(counts))[0]) / 2
            reason = (
                f"No injection time is safe with probability {self.probability:g}. The best, "
                f"{readable_time(best)}, is safe in {max(counts)} of {self.samples} samples."
            )
        return SafeSet("none", (), reason)

    def _draws(self) -> list[dict[str, float | str]]:
        if not (uncertain := quantiles(self.uncertain)):
            raise InputError(
                "the optimizer 'robust' needs to know what is uncertain. Add a table "
                '[optimizer.robust.uncertain] with lines such as "gate.delay" = ["9 min", "15 min"]'
            )
        from scipy.stats import qmc

        shares = qmc.Sobol(len(uncertain), seed=self.seed).random(self.samples).clip(1e-9, 1 - 1e-9)
        return [
            {key: quantile(share) for (key, quantile), share in zip(uncertain.items(), row, strict=True)}
            for row in shares.tolist()
        ]

    def _solve(
        self, trials: Trials, draws: list[dict[str, float | str]]
    ) -> tuple[list[SafeSet], dict[float, Limit], tuple[str, ...]]:
        """Each sample's answer, the limit at each of their edges if there are two, and a warning."""
        answers, notes = [], []
        limits: dict[float, Limit] = {}
        with progress("Samples", len(draws), then=0) as advance:
            for values in draws:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", SubcutisWarning)
                    answers.append(Bracket().search(sample := _varied(trials, values)))
                    if sample.floor is not None:
                        edges = [edge for interval in answers[-1].intervals for edge in interval]
                        limits |= zip(edges, (each.limit for each in sample.margins(edges)), strict=True)
                said = [str(each.message) for each in caught if each.category is SubcutisWarning]
                notes += [*said, *answers[-1].warnings][:1]
                advance()
        summary = [
            f"{len(notes)} of {len(draws)} samples gave a warning. The first: {note}" for note in notes[:1]
        ]
        return answers, limits, tuple(summary)

    def _errors(
        self, intervals: tuple[Interval, ...], times: list[float], counts: list[int], needed: int
    ) -> tuple[Interval, ...]:
        """How far each edge moves when the count is off by its binomial standard deviation."""
        off = math.ceil(math.sqrt(self.samples * self.probability * (1 - self.probability)))
        others = [
            _covered(times, counts, max(min(needed + change, max(counts)), 1)) for change in (-off, off)
        ]

        def error(interval: Interval, side: int) -> float:
            return max(min(abs(other[side] - interval[side]) for other in each) for each in others)

        return tuple((error(interval, 0), error(interval, 1)) for interval in intervals)


def _varied(trials: Trials, values: dict[str, float | str]) -> Trials:
    try:
        return trials.varied(values)
    except InputError as error:
        raise InputError(
            f"optimizer.robust.uncertain gives a scenario that cannot be run: {error}. Check the key, or "
            "keep its values in bounds with a range or a lognormal"
        ) from None


def _steps(sets: list[tuple[Interval, ...]]) -> tuple[list[float], list[int]]:
    """Every edge, and how many of the sets hold the times from it to the next."""
    starts, ends = (np.sort([interval[side] for each in sets for interval in each]) for side in (0, 1))
    edges = np.unique(np.concatenate([starts, ends]))
    # Twice each: at the edge itself, where the sets that end there still count, and just after it.
    begun = np.searchsorted(starts, edges, "right")
    counts = np.column_stack([begun - np.searchsorted(ends, edges, side) for side in ("left", "right")])
    return np.repeat(edges, 2).tolist(), counts.ravel().tolist()


def _covered(times: list[float], counts: list[int], needed: int) -> tuple[Interval, ...]:
    changes = np.flatnonzero(np.diff(np.array(counts) >= needed, prepend=False, append=False))
    return tuple(
        (times[start], times[end - 1]) for start, end in zip(changes[::2], changes[1::2], strict=True)
    )
