"""Trials of timing errors, and the one buffer that they call for."""
