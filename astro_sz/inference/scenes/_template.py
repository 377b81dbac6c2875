"""The best amplitude of one shape in every band."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from astropy.modeling import Model

from ..._support import Array, Mask, choose
from ...measurements import BACKGROUNDS, BandMaps, Photometry, flat, orthonormal
from ...scenes import checked_images, is_scene, template_views
from ._field import without_shapes

# The weights' error costs only its square in the variance, and nothing in honesty.
_TOLERANCE = 0.1
_MOST_COLUMNS = 2000
# A shape is lost if all but this share of its chi^2 is that of the others.
_LEAST_DISTINCT = 1e-9


def template_photometry(
    maps: BandMaps,
    component: Model,
    *,
    others: Sequence[Model] = (),
    background: str = "level",
) -> Photometry:
    """Return the amplitude of a shape in each band, weighted in the best way for the noise.

    It is generalised least squares in all bands at once, through their beams, filters and
    pixels, and loses nothing. Fitting a spectrum to the result is the matched multi-filter,
    and adding `CMBAnisotropy` or dust to that spectrum is the constrained one.

    Parameters
    ----------
    maps : `BandMaps`
        Images with a celestial WCS, beams and noise. A noise spectrum that was measured on
        these very maps is measured again without the shapes, so it does not lower them.
    component : `Cluster` or `Source`
        Only its place and its shape count.
    others : sequence of `Cluster` or `Source`
        Neighbours and point sources, whose amplitudes in each band are fitted along with it.
        Each must lie on the maps, or within half their size of the edge.
    background : {"level", "plane", "none"}
        What is unknown in each band besides.

    Returns
    -------
    Photometry
        In the maps' units, with the covariance between the bands and the maps' calibration.
        It is the brightness where the shape is 1, before the beam: for a cluster that through
        its centre, so a `ThermalSZ` fitted to it has the central y. For a point it is the flux
        density per beam. A band that does not see the shape is masked.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> from astro_sz import BandMaps, Cluster, simulate_maps, template_photometry
    >>> from astro_sz.gas import GNFWPressure
    >>> center = SkyCoord(150, 2, unit="deg")
    >>> cluster = Cluster(GNFWPressure(), 0 * u.keV, center=center, distance=1 * u.Gpc)
    >>> like = BandMaps.zeros(
    ...     [90, 150] * u.GHz, center, 1 * u.deg, 1 * u.arcmin,
    ...     errors=1e-5, unit="y", beam=2 * u.arcmin,
    ... )
    >>> spectrum = template_photometry(simulate_maps(cluster, like), cluster)
    >>> (spectrum.values / cluster.compton_y).round(3)
    <Quantity [1., 1.]>
    """
    choose("background", background, tuple(BACKGROUNDS))
    planes = checked_images(maps)
    count = len(planes.bands)
    models = _checked_models(component, others, count)
    if np.isnan(planes.values).all():
        raise ValueError(
            "The maps are blank, as they are for a missing object. In a catalogue, test for "
            "maps.mask.all(), and give stack None in its place."
        )
    views = template_views(models, planes)
    shapes = np.array([view.maps([], list(range(count))) for view in views])

    values, covariance, is_seen = np.full(count, np.nan), np.eye(count), np.zeros(count, bool)
    _, fields = without_shapes(planes, shapes, background)
    for field in fields:
        columns = field.columns(shapes)
        filters = flat(field.weighting.filters(columns, _TOLERANCE))
        seen, own, matrix = _first_amplitudes(
            flat(columns) @ filters.T, filters @ field.data.ravel(), len(field.bands)
        )
        bands = np.array(field.bands)[seen]
        values[bands], covariance[np.ix_(bands, bands)], is_seen[bands] = own, matrix, True
    if not is_seen.any():
        raise ValueError(
            "The component cannot be measured in any band: its pixels are blank, or it looks "
            "just like one of the others or like the background."
        )
    return Photometry(
        planes.bands,
        values,
        covariance=covariance,
        unit=list(map(str, planes.units)),
        mask=~is_seen,
        calibration=planes.calibration,
    )


def _checked_models(component: Model, others: Sequence[Model], n_bands: int) -> list[Model]:
    """Return the component and then the others, if they are scenes and not too many."""
    if not is_scene(component) or component.n_submodels > 1:
        raise TypeError(
            "component must be one Cluster or Source. Put an image or a 2-D model in "
            "Source(shape=...), and any neighbours in others=."
        )
    is_one = is_scene(others) or not isinstance(others, Iterable)
    listed: list[Model] = [others] if is_one else list(others)
    if not all(map(is_scene, listed)):
        raise TypeError("others must be clusters and sources, as in [Source(center=place)].")
    count = 1 + sum(model.n_submodels for model in listed)
    if n_bands * count > _MOST_COLUMNS:
        raise ValueError(
            f"{count} shapes in {n_bands} bands pass the limit of {_MOST_COLUMNS} "
            "amplitudes. Mask the faint ones, or use smaller maps."
        )
    return [component, *listed]


def _first_amplitudes(design: Array, data: Array, count: int) -> tuple[Mask, Array, Array]:
    """Fit rows of a design to data with unit noise, and return the first ``count`` of them.

    The result is which of those can be measured, their amplitudes, and their covariance.
    """
    own, others = design[:count], design[count:]
    others = orthonormal(others @ others.T) @ others
    distinct = own - own @ others.T @ others
    seen = np.sum(distinct**2, axis=1) > _LEAST_DISTINCT * np.sum(own**2, axis=1)
    basis = orthonormal(distinct[seen] @ distinct[seen].T, 0)
    covariance = basis.T @ basis
    return seen, covariance @ (distinct[seen] @ data), covariance
