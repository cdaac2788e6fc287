"""A scenario as an optimisation problem, and its solution."""
