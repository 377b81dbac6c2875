"""What was measured, and its files. Import these names from `astro_sz`."""

from ._photometry import Photometry

__all__ = ["Photometry"]
