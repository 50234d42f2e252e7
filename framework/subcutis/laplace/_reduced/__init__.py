"""The reduced model: blood, a steady start, graded gates and non-linear membranes on any `Resolvent`.

Bodies with one constant rate are left to the solver. All others are "active": to the solver they reflect, and
their flux is a load, on a few modes each. docs/time.md has the method.

    field, arrivals     the `Field`, with its two levels and its errors; the time to a count
    model, reader       one level; its outputs in time
    scales, inputs      what a request needs of the model; its inputs as the steps see them
    pilot, modes        which functions the active bodies need; those functions, with their points
    membranes           the flux at the points
    band, transfer      the wavenumbers and the real poles; the transfer functions through them
    steady, stepping    the start; collocation in time
    drives              exact convolution with blood and releases
"""
