"""What follows from the curve without insulin and the gate's times alone."""

import math

from subcutis.plugin import Interval, SafeSet, Trials, readable_time
from subcutis_optimizers import _whole_range
from subcutis_optimizers._profile import Profile


def not_needed(trials: Trials, peak: float, peak_time: float) -> SafeSet:
    return SafeSet(
        "not-needed",
        ((trials.earliest, trials.latest),),
        f"Without insulin, glucose peaks at {peak:.4g} mM after {readable_time(peak_time)}, which is "
        f"within the threshold of {trials.threshold:.4g} mM.",
    )


def too_late(trials: Trials, crossing: float, peak_time: float) -> SafeSet | None:
    """The answer if no cell can be open by `crossing`, when glucose first exceeds the threshold."""
    lag = trials.lag.value
    if math.isinf(lag):
        return SafeSet(
            "none",
            (),
            f"Glucose passes the threshold at {readable_time(crossing)}, and no cell ever opens: either "
            "no body is gated, or too little insulin reaches the gated ones before the horizon.",
        )
    opening = trials.earliest + lag
    if opening <= crossing:
        return None
    # Whole milliseconds make the point.
    shown = round(peak_time, 3) if peak_time >= 0.01 else peak_time
    event = (
        f"peaks at {readable_time(shown)}"
        if peak_time < opening
        else f"passes the threshold at {readable_time(crossing)}"
    )
    return SafeSet(
        "none",
        (),
        f"Glucose {event}, before any cell can open: the earliest injection, at "
        f"{readable_time(trials.earliest)}, opens the first cell at {readable_time(opening)}. "
        f"Only an injection before {readable_time(crossing - lag)} could help (see window.earliest).",
    )


def settled(trials: Trials) -> SafeSet | None:
    """The answer, where no curve with insulin could change it."""
    if _whole_range.is_needed(trials):
        return _whole_range.settled(trials)
    baseline = trials.curve(None)
    if baseline.peak <= trials.threshold:
        harmless = (
            baseline.peak <= 0
            or trials.only_lowers
            or not trials.open_intervals
            or not _is_range(candidates(trials))
        )
        return not_needed(trials, baseline.peak, baseline.peak_time) if harmless else None
    if answer := too_late(trials, baseline.first_above(trials.threshold), baseline.peak_time):
        return answer
    if _is_range(candidates(trials)):
        return None
    return SafeSet(
        "none",
        (),
        f"Even after the latest injection, at {readable_time(trials.latest)}, every cell has closed again "
        "before the meal (see window.latest).",
    )


def candidates(trials: Trials) -> Interval:
    """The injections that open a cell after the meal starts and before the outcome is decided."""
    baseline = trials.curve(None)
    decided = min(baseline.first_above(trials.threshold), float(baseline.times[-1]))
    first_on, last_off = trials.open_intervals[0][0], trials.open_intervals[-1][1]
    return max(trials.earliest, -last_off), min(trials.latest, decided - first_on)


def _is_range(interval: Interval) -> bool:
    return interval[0] <= interval[1]


def verdict(trials: Trials, safe: tuple[Interval, ...], profile: Profile, doubts: tuple[str, ...]) -> SafeSet:
    """The answer after a search."""
    if _whole_range.is_needed(trials):
        return _whole_range.verdict(trials, safe, trials.margins(profile.times), doubts)
    baseline, best = trials.curve(None), profile.best
    if not safe:
        return SafeSet(
            "none",
            (),
            f"The open cells take up too little: the best injection time found, {readable_time(best)}, takes "
            f"the peak from {baseline.peak:.4g} to {trials.curve(best).peak:.4g} mM, and the threshold is "
            f"{trials.threshold:.4g} mM.",
        )
    if baseline.peak > trials.threshold:
        return SafeSet("window", safe, warnings=doubts)
    if safe == ((trials.earliest, trials.latest),):
        return not_needed(trials, baseline.peak, baseline.peak_time)
    reason = "No insulin is needed, and at the other times it pushes the peak over the threshold."
    return SafeSet("window", safe, reason, warnings=doubts)
