"""The `simulate` job: curves for one injection time."""
