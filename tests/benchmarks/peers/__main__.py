"""Draws docs/figures/peers.png again from its data. `make bench SECTIONS=peers` measures them anew."""

from benchmarks.peers.plot import KEPT, draw

draw(KEPT)
