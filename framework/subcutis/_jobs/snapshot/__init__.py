"""The `snapshot` job: the concentration on a plane or a grid, and the uptake of each triangle."""

AXES = "xyz"
