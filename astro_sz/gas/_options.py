"""The arguments that every constructor of `GasMoments` takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

from .._geometry import Grid
from .._support import AnyArray, Array, is_lazy
from ..bands import Bandpass, BandsLike, as_bands
from ..engine import Basis, ChebyshevBasis
from ._arrays import frozen
from ._audit import Audit
from ._contents import Contents
from ._fields import Units
from ._layout import Layout
from ._lazy import LazyPlanes, reduce_lazily
from ._reducer import Checker, Reduction
from ._spectrum import layout_for

if TYPE_CHECKING:
    from astropy.wcs import WCS


@dataclass(frozen=True)
class Options:
    """See `GasMoments`."""

    basis: Basis | None
    frame: str
    hot: str
    wcs: WCS | None
    units: Units
    progress: bool
    bands: BandsLike | None

    @cached_property
    def kept_bands(self) -> tuple[Bandpass, ...] | None:
        """The bands whose signals take the place of the moments."""
        return None if self.bands is None else as_bands(self.bands)

    @cached_property
    def layout(self) -> Layout:
        """What each pixel will hold."""
        if not isinstance(self.basis, Basis | None):
            raise TypeError(f"basis must be a basis of astro_sz.engine, not {self.basis!r}.")
        return layout_for(self.basis or ChebyshevBasis(), self.kept_bands)

    @property
    def checker(self) -> Checker:
        """What checks the gas."""
        return Checker(self.layout.basis.kT_max, self.frame, self.hot)

    def run(
        self,
        reduction: Reduction,
        arrays: Sequence[AnyArray],
        grid: Grid,
        map_shape: tuple[int, ...] = (),
        outside: str = "raise",
    ) -> Contents:
        """Reduce arrays of one shape now or, if any is a dask array, when it is asked for."""
        if not any(map(is_lazy, arrays)):
            found = reduction(self.layout, *arrays, progress=self.progress)
            return self.finish(*found, grid, outside)
        allowed = {"hot": self.hot, "outside": outside}
        report = partial(Audit.report, basis=self.layout.basis, allowed=allowed)
        recipe = partial(reduce_lazily, reduction, list(map(frozen, arrays)), report, map_shape)
        lazy = LazyPlanes((*arrays[0].shape[:-1], *map_shape), (recipe,))
        return Contents(lazy, self.layout, self.kept_bands, grid)

    def finish(self, planes: Array, audit: Audit, grid: Grid, outside: str) -> Contents:
        """Report what the audit found, and return the map."""
        audit.report(self.layout.basis, {"hot": self.hot, "outside": outside})
        return Contents(planes, self.layout, self.kept_bands, grid)
