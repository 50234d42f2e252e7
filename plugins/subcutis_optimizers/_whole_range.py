"""Searches in which glucose is there before the meal, or insulin acts by degrees.

An injection can then matter however early it is, and the curve without insulin rules out little.
"""

from collections.abc import Sequence

from subcutis.plugin import Interval, Margins, SafeSet, Trials, readable_time


def is_needed(trials: Trials) -> bool:
    return trials.scenario.absolute or trials.is_gradual


def settled(trials: Trials) -> SafeSet | None:
    """The answer, where no curve with insulin could change it."""
    [baseline] = trials.margins([None])
    if baseline.narrowest.value >= 0:
        harmless = (trials.floor is None and trials.only_lowers) or not trials.open_intervals
        return _not_needed(trials) if harmless else None
    if trials.open_intervals:
        return None
    reason = "no body is gated, or too little insulin reaches the gated ones before the horizon"
    return SafeSet("none", (), f"{_without_insulin(trials)}, and no injection changes that: {reason}.")


def verdict(
    trials: Trials, safe: tuple[Interval, ...], tried: Sequence[Margins], doubts: tuple[str, ...]
) -> SafeSet:
    """The answer after a search, in which the injections had these margins."""
    needs_insulin = trials.margins([None])[0].narrowest.value < 0
    if not safe:
        lead = "" if needs_insulin else "No insulin is needed. "
        return SafeSet("none", (), f"{lead}{_without_insulin(trials)}. {_obstacle(trials, tried)}")
    if needs_insulin:
        return SafeSet("window", safe, warnings=doubts)
    if safe == ((trials.earliest, trials.latest),):
        return _not_needed(trials)
    broken = {margins.limit for margins in tried if margins.narrowest.value < 0}
    harm = " or ".join(_beyond(trials, limit) for limit in sorted(broken))
    reason = f"No insulin is needed, and at the other times it takes the reading {harm}."
    return SafeSet("window", safe, reason, warnings=doubts)


def _not_needed(trials: Trials) -> SafeSet:
    reason = f"{_without_insulin(trials)}. An injection at any time searched keeps it so."
    return SafeSet("not-needed", ((trials.earliest, trials.latest),), reason)


def _without_insulin(trials: Trials) -> str:
    [margins], curve = trials.margins([None]), trials.curve(None)
    first, lead = float(curve.values[0]), "Without an injection the reading"
    if first > trials.threshold:
        return f"{lead} starts at {first:.4g} mM, already {_beyond(trials, 'threshold')}"
    if trials.floor is not None and margins.floor.value < 0:
        how = f"starts at {first:.4g}" if first < trials.floor else f"falls to {curve.values.min():.4g}"
        return f"{lead} {how} mM, {_beyond(trials, 'floor')}"
    if margins.threshold.value < 0:
        crossing = readable_time(curve.first_above(trials.threshold))
        return f"{lead} passes the threshold at {crossing} and peaks at {curve.peak:.4g} mM"
    limits = "within the threshold" if trials.floor is None else "between the floor and the threshold"
    return f"{lead} peaks at {curve.peak:.4g} mM and stays {limits}"


def _obstacle(trials: Trials, tried: Sequence[Margins]) -> str:
    """Why no injection time is safe."""
    high, low = _beyond(trials, "threshold"), _beyond(trials, "floor")
    always_high = all(margins.threshold.value < 0 for margins in tried)
    always_low = all(margins.floor.value < 0 for margins in tried)
    if always_high and trials.earliest + trials.lag.value > trials.curve(None).first_above(trials.threshold):
        return "Even the earliest injection acts too late to prevent that (see window.earliest)."
    if always_high or always_low:
        broken = " and ".join([high] * always_high + [low] * always_low)
        return f"At every injection time it goes {broken}."
    return f"Each injection time that keeps it within the threshold takes it {low}."


def _beyond(trials: Trials, limit: str) -> str:
    if limit == "floor":
        return f"below the floor of {trials.floor or 0:.4g} mM"
    return f"over the threshold of {trials.threshold:.4g} mM"
