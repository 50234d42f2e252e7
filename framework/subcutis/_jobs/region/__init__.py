"""The `region` job: the safe injection times and doses."""
