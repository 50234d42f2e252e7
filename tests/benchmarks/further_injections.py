"""The time for one more injection time, as the later steps of a search ask for them.

Its arguments are a scenario and a solver. It keeps to what release 0.1.0 made public, so any commit runs it.
"""

import json
import sys
import time
from typing import ClassVar

import subcutis
from subcutis.plugin import InputError, Optimizer, SafeSet, registered

COUNT = 50


class OneByOne(Optimizer):
    """Times the curves, and looks for no window."""

    name: ClassVar[str] = "one-by-one"

    def search(self, trials):
        step = (trials.latest - trials.earliest) / COUNT
        trials.curve(trials.latest)
        started = time.perf_counter()
        for number in range(COUNT):
            trials.curve(trials.earliest + number * step)
        print(json.dumps({"seconds_each": (time.perf_counter() - started) / COUNT}))
        return SafeSet("none", (), "No window was looked for.")


if __name__ == "__main__":
    name, solver = sys.argv[1:]
    try:
        # A search needs a threshold, although this one never reads it.
        scenario = subcutis.load(name).with_values({"window.threshold": "10 mM"})
        with registered(OneByOne):
            subcutis.find_window(scenario, solver=solver, optimizer=OneByOne.name, cache=False)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
