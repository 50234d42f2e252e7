"""The `solve` job: concentration and uptake of any molecule."""
