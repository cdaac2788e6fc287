"""Turning plain data into a scenario that a railway could have, with checks. No JAX here."""
