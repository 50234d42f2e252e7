"""The `sweep` job: one job over a grid of values."""
