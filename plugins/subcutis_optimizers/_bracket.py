"""The whole safe set, from the true maximum of each curve."""

from typing import ClassVar

from subcutis.plugin import Duration, Optimizer, SafeSet, Trials, progress
from subcutis_optimizers._causality import settled, verdict
from subcutis_optimizers._profile import Profile
from subcutis_optimizers._scan import scan

USUAL_BATCHES = 5


class Bracket(Optimizer):
    """Every safe interval with both its edges, from each curve's true maximum."""

    name: ClassVar[str] = "bracket"
    takes_floor: ClassVar[bool] = True

    step: Duration | None = None
    """The longest step of the scan over injection times. Left out, the steps follow the features of the curve
    without insulin. A scan of more than 2,000 times is refused.
    """

    def search(self, trials: Trials) -> SafeSet:
        if answer := settled(trials):
            return answer
        profile, times = Profile(trials), scan(trials, self.step)
        with progress("Injection times", USUAL_BATCHES) as advance:
            while times:
                profile.add(times)
                advance(profile.batches < USUAL_BATCHES)
                times = profile.near_turns() + profile.near_edges() or profile.false_edges()
        intervals, doubts = profile.safe()
        return verdict(trials, intervals, profile, doubts)
