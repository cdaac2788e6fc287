"""The parts of a railway: a line, stock, trains and a separation rule. No JAX here."""
