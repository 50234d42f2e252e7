"""The length of a molecule's next Gaussian step.

At a curved wall, a step that starts on the wall meets it too seldom, and one from further off too often. The
two cancel only if the step's length does not depend on the distance from the wall. Where a cleft opens it
does, since the gap is wider further from either side, and the walls would be met over 1 % too often. So each
molecule keeps a running mean of the lengths that the clefts ask for. The mean hardly depends on where the
molecule now is across the gap.
"""

from subcutis.plugin import Array
from subcutis_particles._kernel import Record, inline
from subcutis_particles._records import Walk

_NEWEST_SHARE = 0.04
"""Of the running mean. The bias is about in proportion to it: see `test_clefts.py`."""
_MOST_EXCESS = 3.0
"""The mean is at most this many times what the cleft asks for. Each time that this holds it back, the length
follows the position again."""
_SHORTEST_BINDING_STEP = 1 / 6
"""Fast reversible binding shortens the step to no less than this share. It bounds the cost."""


@inline
def step_length(walk: Walk, molecule: Record, cell: int, longest: float) -> float:
    """At most `longest`. It also updates the molecule's running mean."""
    scene, membranes = walk.scene, walk.membranes
    own = asked = float(scene.lengths[cell, 1])
    if molecule.step:
        own = molecule.step + _NEWEST_SHARE * (asked - molecule.step)
    if own > asked:  # such a step often meets both sides of a cleft, which only weak membranes allow
        weak = max(asked, _least_nearby(walk, cell, membranes.weak_steps))
        own = min(own, _MOST_EXCESS * asked, weak, scene.lengths[cell, 2])
    molecule.step = own
    binding = walk.rules.fineness * membranes.binding_lengths[scene.tree.body[scene.nearby[cell, 0]]]
    length = min(longest, own, max(binding, _SHORTEST_BINDING_STEP * own))
    if len(walk.log.touches):
        length = min(length, walk.rules.shortening * own, _least_nearby(walk, cell, membranes.longest_steps))
    return length


@inline
def _least_nearby(walk: Walk, cell: int, by_body: Array) -> float:
    nearby, body = walk.scene.nearby, walk.scene.tree.body
    return min(by_body[body[nearby[cell, 0]]], by_body[body[nearby[cell, 1 if nearby[cell, 1] >= 0 else 0]]])
