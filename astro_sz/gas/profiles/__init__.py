"""Radial profiles of pressure, density and temperature, as astropy models."""
