"""The least energy at a stated risk: timing errors, and the buffer that each gap needs for them."""
