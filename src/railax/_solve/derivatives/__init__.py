"""The optimum as a JAX function of the prescribed times, and of the scenario itself.

`arguments` checks what a caller gives and fixes what no derivative moves, `inputs` turns that into
the solver's arrays, and `solving` runs the solver. The other modules are built on those.
"""
