"""The `reproduce` job: the results figures and Table III of arXiv:2502.03269."""

PARTICLES = "particles"
"""The paper checks its series against a particle simulation, and so do we."""
