"""The fast signal of thermal electrons, from a table that the quadrature filled."""
