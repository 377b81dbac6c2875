"""The geometry of maps: pixel scales, beams, and slicing a WCS."""

from ._grid import Grid, lengths, smooth_planes

__all__ = ["Grid", "lengths", "smooth_planes"]
