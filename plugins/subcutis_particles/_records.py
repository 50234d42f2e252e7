"""The data of a walk: its molecules, its rules, and the log of its contacts."""

from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array
from subcutis_particles._contacts import Scratch
from subcutis_particles._membranes import Membranes, Switches
from subcutis_particles._scene import Scene
from subcutis_particles._walls import Box

MOLECULE = np.dtype(
    [("position", "f8", 3), ("links", "i4", 2)]
    + [(name, "f8") for name in ("age", "weight", "released", "step")]
)
"""`links` are its number in the batch and its last entry in the log, or −1. `age` counts from `released`.
`step` is the running mean of its steps' lengths, and zero before the first."""
ENTRY = np.dtype(
    [(name, "f4") for name in ("touched", "parted", "ended", "carried", "closed", "opened")]
    + [(name, "i4") for name in ("molecule", "previous", "body")]
)
"""The ages at the first touch, the last touch and the end of the step; the weight before it; the shares lost
if the body is closed and if it is open; and the molecule's `links` and the body."""
TOUCH = np.dtype([("point", "f4", 3), ("triangle", "i4"), ("bare", "f4"), ("closed", "f4"), ("opened", "f4")])
"""Where an entry's contact is, and its exposure: with no membrane, closed and open."""


class Rules(NamedTuple):
    diffusion: float
    degradation: float
    fineness: float
    """A step as a share of any length that it must resolve."""
    longest: float
    time_step: float
    """Zero for adaptive steps."""
    landmarks: Array
    """The source, then each probe: its position, its clearance, and its distance from the source."""
    exit_times: Array
    box: Box
    scheduled: bool = False
    """Whether bodies follow the switches. If not, the losses for both states are logged."""
    branching: bool = False
    """Whether molecules split near probes and play roulette when light. Their last states mean nothing."""
    lasting: bool = False
    """Whether molecules keep their whole weight, whatever the log says that they lose."""
    spent: float = 0.0
    """A molecule stops at this weight."""
    shortening: float = 1.0
    """A factor on the steps that the bodies' shapes ask for, where the log has touches."""


class Log(NamedTuple):
    entries: Array
    radii: Array
    """By entry and probe: the logarithm of its distance from the step's `free_end`, and from its `end`."""
    touches: Array
    """One for each entry, or none at all. With them, contacts that take nothing are logged too."""
    size: Array
    """One number: how many entries are filled."""


class Walk(NamedTuple):
    """All that a step reads and writes, apart from its molecule."""

    scene: Scene
    membranes: Membranes
    switches: Switches
    rules: Rules
    log: Log
    scratch: Scratch
    copies: Array
    """A stack of the copies of one molecule that wait their turn."""
