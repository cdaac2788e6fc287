"""What a line, stock, train and separation rule are. No JAX here."""
