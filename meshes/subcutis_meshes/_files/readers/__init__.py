"""One module per format, each with `parse(data) -> Soup`.

They are strict where general mesh libraries are lenient: a count that the data does not meet, or a
kind of cell that would have to be skipped, is an error and never a smaller mesh.
"""
