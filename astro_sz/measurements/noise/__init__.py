"""Noise that is correlated between pixels and bands: its spectrum, and weighting by it."""
