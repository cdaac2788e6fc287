"""Reading and writing scenario files and outside formats. Nothing here imports JAX."""
