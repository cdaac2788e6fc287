"""Scenario files. No JAX here."""
