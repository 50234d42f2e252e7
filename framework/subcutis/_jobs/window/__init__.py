"""The `window` job: the safe injection times."""
