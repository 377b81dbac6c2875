"""Any compound sky as a fast function: the tree, foreign components and ties."""

from ._function import SkyFunction
from ._ties import Ties
from ._tree import Sampling

__all__ = ["Sampling", "SkyFunction", "Ties"]
