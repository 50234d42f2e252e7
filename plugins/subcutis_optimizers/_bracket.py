"""The whole safe set, from the true maximum of each curve."""

from typing import ClassVar

from subcutis.plugin import Duration, Optimizer, SafeSet, Trials, progress
from subcutis_optimizers._causality import not_needed, out_of_reach, settled
from subcutis_optimizers._profile import Profile
from subcutis_optimizers._scan import scan

USUAL_BATCHES = 5


class Bracket(Optimizer):
    """Every safe interval with both its edges, from each curve's true maximum."""

    name: ClassVar[str] = "bracket"

    step: Duration | None = None
    """Scan at least about this finely."""

    def search(self, trials: Trials) -> SafeSet:
        if answer := settled(trials):
            return answer
        baseline = trials.curve(None)
        needed = baseline.peak > trials.threshold
        times = scan(trials, self.step) + ([] if needed else [trials.earliest, trials.latest])
        profile, batches = Profile(trials), 0
        finest = max(1e-6 * baseline.peak_time, 1e-13 * max(map(abs, times)))
        with progress("Injection times", USUAL_BATCHES) as advance:
            while times:
                profile.add(times)
                batches += 1
                advance(batches < USUAL_BATCHES)
                times = profile.next_times(finest, halve=batches >= USUAL_BATCHES - 1)
            intervals, doubts = profile.safe()
            # The edges' errors are read from their own curves, which cost less together.
            trials.curves([edge for interval in intervals for edge in interval])
        if not intervals:
            return out_of_reach(trials, profile.best)
        if not needed and intervals == ((trials.earliest, trials.latest),):
            return not_needed(trials, baseline.peak, baseline.peak_time)
        reason = "" if needed else "No insulin is needed, and at the other times it pushes the peak too high."
        return SafeSet("window", intervals, reason, warnings=doubts)
