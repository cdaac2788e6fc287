"""The solver's problem for a case that has a `state`, in which the trains are already under way.

`optimum.run` is the way in. `constraints` decides which arcs can still be kept, and `presolve`
which driving needs no solver. `runs` cuts out what remains, and `problem` makes the solver's
problem of that. `optimum` then reads the outcome back in the numbering of the whole runs.
"""
