"""Weighted means of the spectra or the images of many objects."""
