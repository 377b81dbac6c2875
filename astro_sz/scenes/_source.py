"""`Source`: a point or a fixed shape with any spectrum, as an astropy model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._geometry import wcs_from_fits
from .._support import AnyArray, Array, QuantityLike
from ..models import PointSource, SkyFunction, copy_of, parameters_like
from ..units import INTENSITY
from ._base import (
    SceneModel,
    center_text,
    checked_center,
    joined_parameters,
    offset_parameters,
    plain_component,
    printed_name,
    single_values,
)
from ._cluster import Cluster
from ._components import ClusterShape, ImageShape, PlainCluster, PlainSource
from ._images import checked_image
from ._model_shapes import model_function
from ._view import middle_of

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.io.fits import ImageHDU


class Source(SceneModel):
    """A point, or a shape that is held fixed, with any spectrum.

    It has the parameters of its spectrum, and ``east`` and ``north``, which are fixed until
    you free them.

    Parameters
    ----------
    spectrum : `~astropy.modeling.Model`, optional
        Any sky model: a flux density for a point, and otherwise the surface brightness where
        the shape is 1. By default a `PointSource` of 1 mJy, or with a shape of 0.1 MJy/sr.
    center : `~astropy.coordinates.SkyCoord`, optional
        The place of a point or of a 2-D model. A cluster and an image bring their own.
    shape : optional
        A `Cluster`, for its y over its central y; an astropy 2-D model of the offsets east
        and north in arcmin; an image HDU with a WCS; or an array on the maps' own pixels. An
        image holds the means over its pixels, before any beam, and is 0 beyond them.
    east, north : `~astropy.units.Quantity`
        The offset from that place, which is kept in arcmin.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name`` and ``meta``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> from astro_sz import PointSource, Source
    >>> Source(PointSource(2 * u.mJy), center=SkyCoord(150, 2, unit="deg")).param_names
    ('amplitude', 'alpha', 'east', 'north')
    """

    _plain: PlainSource

    def __init__(
        self,
        spectrum: Model | None = None,
        *,
        center: SkyCoord | None = None,
        shape: Model | ImageHDU | AnyArray | None = None,
        east: QuantityLike = 0,
        north: QuantityLike = 0,
        **kwargs: object,
    ) -> None:
        usual = 1 * u.mJy if shape is None else 0.1 * INTENSITY
        sky = PointSource(usual) if spectrum is None else spectrum
        function = SkyFunction(sky)
        offsets = offset_parameters(east, north)
        super().__init__(joined_parameters(parameters_like(sky), offsets), kwargs)
        self._spectrum = copy_of(sky)
        self._shape = copy_of(shape) if isinstance(shape, Model) else None
        plain_shape, own_center = _plain_shape(shape if self._shape is None else self._shape)
        has_place = isinstance(plain_shape, (ClusterShape, ImageShape))
        if has_place == (center is not None):
            raise TypeError(
                "A cluster or an image as the shape brings its own place: leave center= out."
                if has_place
                else "A point, or a 2-D model as the shape, needs center=, a SkyCoord."
            )
        place = own_center if has_place else checked_center(center)
        self._plain = PlainSource(function, place, plain_shape)
        self._plain.check(self._native_values())

    def __setattr__(self, name: str, value: object) -> None:
        # astropy would keep these as new attributes, which nothing reads.
        if name.startswith(("compton_y", "radial_velocity")) and name not in self.param_names:
            raise AttributeError(
                f"{name} is not a parameter of this source. Set it on the spectrum, before you "
                "make the source."
            )
        super().__setattr__(name, value)

    @property
    def spectrum(self) -> Model:
        """A copy of the spectrum, with the source's present values."""
        return self._with_own_values(self._spectrum, 0)

    @property
    def shape(self) -> Model | ImageHDU | Array | None:
        """A copy of the shape, or None for a point."""
        from astropy.io import fits

        shape = self._plain.shape
        if not isinstance(shape, ImageShape):
            return None if self._shape is None else copy_of(self._shape)
        if shape.wcs is None:
            return shape.image.copy()
        return fits.ImageHDU(shape.image.copy(), shape.wcs.to_header(relax=True))

    @property
    def _keywords(self) -> dict[str, object]:
        has_place = isinstance(self._plain.shape, (ClusterShape, ImageShape))
        center = None if has_place else self.center
        return {"spectrum": self.spectrum, "center": center, "shape": self.shape}

    def _description(self) -> dict[str, str]:
        shown = {"spectrum": printed_name(self._spectrum)}
        if self._plain.center is not None:
            shown["center"] = center_text(self._plain.center)
        if self._plain.shape is not None:
            shown["shape"] = "image" if self._shape is None else printed_name(self._shape)
        return shown


def _plain_shape(
    shape: Model | ImageHDU | AnyArray | None,
) -> tuple[ClusterShape | ImageShape | Model | None, Array | None]:
    """Return a source's shape, and the place that it brings, if any."""
    if isinstance(shape, Cluster):
        cluster = plain_component(shape)
        assert isinstance(cluster, PlainCluster)
        values = single_values(shape.param_names, shape.parameters)
        cluster.central_y(values)
        return ClusterShape(cluster, values), cluster.center
    if isinstance(shape, Model):
        model_function(shape)(np.ones(1), np.ones(1))
    if shape is None or isinstance(shape, Model):
        return shape, None
    if not hasattr(shape, "header"):
        return ImageShape(checked_image(shape), None), None
    image, wcs = checked_image(shape.data), wcs_from_fits(shape.header)
    if wcs is None or not wcs.is_celestial:
        raise ValueError("An HDU as a shape needs a celestial WCS with two axes.")
    return ImageShape(image, wcs), middle_of(wcs, image.shape)
