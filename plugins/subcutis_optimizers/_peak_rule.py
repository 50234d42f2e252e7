"""The paper's rule: glucose falls the moment cells open, and every earlier injection is safe."""

from typing import ClassVar

from subcutis.plugin import InputError, Optimizer, SafeSet, Trials, readable_time
from subcutis_optimizers._causality import not_needed, too_late


class PeakRule(Optimizer):
    """The paper's rule that glucose falls as soon as cells open. It can overrun the threshold."""

    name: ClassVar[str] = "peak-rule"

    def search(self, trials: Trials) -> SafeSet:
        if trials.is_gradual:
            raise InputError(
                "the peak rule does not apply: it needs cells that open at one moment, and with a graded "
                "gate or a patient insulin acts by degrees. Use --optimizer bracket"
            )
        if trials.scenario.absolute:
            raise InputError(
                "the peak rule does not apply: it describes a meal at a point, with no blood and no basal "
                "level. Use --optimizer bracket"
            )
        baseline = trials.curve(None)
        if baseline.peak <= trials.threshold:
            return not_needed(trials, baseline.peak, baseline.peak_time)
        return open_by(trials, baseline.first_above(trials.threshold), baseline.peak_time)


def open_by(trials: Trials, crossing: float, peak_time: float) -> SafeSet:
    """The injections that open cells by `crossing`, with the true peaks at both ends."""
    if answer := too_late(trials, crossing, peak_time):
        return answer
    latest = max(min(crossing - trials.lag.value, trials.latest), trials.earliest)
    first, last = trials.curves([trials.earliest, latest])
    faults = [
        (last, "last", latest, "the rule takes it to fall as soon as cells open"),
        (first, "first", trials.earliest, "the rule takes every earlier time to be safe"),
    ]
    return SafeSet(
        "window",
        ((trials.earliest, latest),),
        details={
            "crossing_s": crossing,
            "latest_s": latest,
            "true_peak_mM": last.peak,
            "true_peak_error_mM": last.peak_error,
            "true_peak_at_earliest_mM": first.peak,
        },
        warnings=tuple(
            f"At this window's {end} time, {readable_time(time)}, the true peak is {curve.peak:.4g} mM, over "
            f"the threshold of {trials.threshold:.4g} mM: {cause}. `bracket` gives the true window."
            for curve, end, time, cause in faults
            if curve.peak > trials.threshold
        ),
    )
