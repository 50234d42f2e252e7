"""The injection time with the widest margin, refined from the times that an optimizer has tried."""

from dataclasses import dataclass

import numpy as np

from subcutis._therapy.limits import Limit, safety
from subcutis._therapy.trials import ExperimentTrials

_FIRST_TIMES = 9
"""Spread over the search range, if the optimizer has tried fewer."""
_MOST_HALVINGS = 12
_FINEST = 5e-4
"""Of the threshold: a tenth of the default tolerance."""


@dataclass(frozen=True)
class Safest:
    """The injection whose reading stays furthest inside its nearer limit, or passes it least."""

    injection_s: float
    injection_error_s: float
    """How far off a time may be that is as safe, within the error."""
    margin_mM: float
    """Negative if even this injection is unsafe."""
    margin_error_mM: float
    limit: Limit
    peak_mM: float
    peak_error_mM: float
    lowest_mM: float
    lowest_error_mM: float
    blood_peak_mM: float | None
    blood_lowest_mM: float | None

    @staticmethod
    def at(trials: ExperimentTrials, time: float, time_error: float) -> "Safest":
        [trial], [margins], from_gate = trials.run([time]), trials.margins([time]), trials.gate_errors(time)
        return Safest(
            injection_s=time,
            injection_error_s=time_error,
            margin_mM=margins.narrowest.value,
            margin_error_mM=margins.narrowest.error + from_gate[margins.limit],
            limit=margins.limit,
            peak_mM=trial.curve.peak,
            peak_error_mM=trial.curve.peak_error + from_gate["threshold"],
            lowest_mM=trial.lowest.value,
            lowest_error_mM=trial.lowest.error + from_gate["floor"],
            blood_peak_mM=trial.blood_peak,
            blood_lowest_mM=trial.blood_lowest,
        )


def safest(trials: ExperimentTrials) -> Safest | None:
    """None if no injection changes anything."""
    if not trials.open_intervals:
        return None
    if len(_sampled(trials)[0]) < _FIRST_TIMES:
        last = max(min(trials.latest, trials.scenario.window.horizon), trials.earliest)
        trials.run(np.linspace(trials.earliest, last, _FIRST_TIMES).tolist())
    for _ in range(_MOST_HALVINGS):
        times, shortfalls, band = _sampled(trials)
        best = int(np.argmin(shortfalls))
        beside = [i for i in (best - 1, best + 1) if 0 <= i < len(times)]
        # The top may lie in a gap whose far end is as good, as long as the other end is still much worse.
        if all(shortfalls[i] <= band for i in beside):
            break
        trials.run([(times[i] + times[best]) / 2 for i in beside])
    times, shortfalls, band = _sampled(trials)
    best = int(np.argmin(shortfalls))
    reach = [_reach(times[best::way], shortfalls[best::way], band) for way in (-1, 1)]
    return Safest.at(trials, times[best], max(reach))


def _sampled(trials: ExperimentTrials) -> tuple[list[float], list[float], float]:
    """The times in order, how much less safe each is than the best, and the difference that matters."""
    times = sorted(t for t in trials.tried if t is not None and trials.earliest <= t <= trials.latest)
    if not times:
        return [], [], 0.0
    margins = trials.margins(times)
    scores = np.array([safety(each.threshold.value, each.floor.value) for each in margins])
    band = max(margins[int(np.argmax(scores))].narrowest.error, _FINEST * trials.threshold)
    return times, (scores.max() - scores).tolist(), band


def _reach(times: list[float], shortfalls: list[float], band: float) -> float:
    """How far from the first time the shortfall passes `band`."""
    after = next((i for i, shortfall in enumerate(shortfalls) if shortfall > band), None)
    if after is None:
        return abs(times[-1] - times[0])
    return abs(
        float(np.interp(band, shortfalls[after - 1 : after + 1], times[after - 1 : after + 1])) - times[0]
    )
