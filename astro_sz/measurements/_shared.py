"""What `measurements` offers to the other packages, besides its public names."""

from ._photometry import rows_of
from ._rows import Rows

__all__ = ["Rows", "rows_of"]
