"""A band as plain numbers: its curve, its quadrature, and the spectra of its units."""
