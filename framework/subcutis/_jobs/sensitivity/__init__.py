"""The `sensitivity` job: how far the edges of a window move with each parameter."""
