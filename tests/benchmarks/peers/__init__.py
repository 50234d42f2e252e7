"""Error against time on one problem, for the four solvers, a plain bempp script and Smoldyn.

problem, reference, contour                 the problem, and its exact answer
with_subcutis, with_bempp, with_smoldyn     how each contender solves it
comparison, timing, plot                    the settings and errors; the clock; the figure
"""
