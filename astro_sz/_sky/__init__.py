"""Any compound sky as a fast function: the tree, foreign components and ties."""

from ._function import Sampling, SkyFunction
from ._ties import Ties

__all__ = ["Sampling", "SkyFunction", "Ties"]
