"""The solver's problem for a case that has a `state`, in which the trains are already under way.

`optimum.run` is the way in. `constraints` decides which arcs can still be kept, and `presolve`
which driving needs no solver. `problem` cuts out what remains and numbers it afresh, with a start
from `guess`. `optimum` then reads the outcome back in the numbering of the whole runs.
"""
