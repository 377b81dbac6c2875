"""Spreading particles and cells over the pixels that they cover."""
