"""Quadrature, banded algebra and the interior Newton iteration. No trains here."""
