"""The `compare` job: one file on several solvers."""
