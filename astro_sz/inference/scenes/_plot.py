"""A scene's fit as a picture: maps, radial profiles, and the gas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._support import UnitLike, Values
from ...scenes import SceneFunction
from ._field import Field

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_scene(
    scene: SceneFunction,
    fields: Sequence[Field],
    background: str,
    values: Sequence[float],
    draws: Sequence[Values] | None,
    chi2: float,
    dof: int,
    axes: Axes | Sequence[Axes] | None,
    unit: UnitLike,
) -> tuple[Axes, ...]:
    """Draw the data, the model and the residual of each band."""
    raise NotImplementedError
