"""`solve`, `check` and the derivatives, with the searches for an order and for a risk."""
