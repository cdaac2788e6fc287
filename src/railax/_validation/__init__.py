"""Turning plain data into a scenario, and checking that it is sound. Nothing here imports JAX."""
