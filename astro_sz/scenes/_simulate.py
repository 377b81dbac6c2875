"""Mock maps: a scene or a simulation's gas, as given maps would see it."""

from __future__ import annotations

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._geometry import Frame, tangent_plane
from .._support import Array, warn
from ..bands import without_beam
from ..gas import GasMoments
from ..measurements import BandMaps, Planes, as_maps, drawn_noise, planes_of
from ._function import SceneFunction
from ._images import MAX_IMAGE_PIXELS, ImageOutline, pixels_on_map
from ._view import ICRS, Geometry, Place, View, checked_images, middle_of


def simulate_maps(
    scene_or_gas: Model | GasMoments,
    like: BandMaps,
    *,
    noise: bool = False,
    seed: int | np.random.Generator | None = None,
    distance: u.Quantity | None = None,
) -> BandMaps:
    """Return the sky as some maps would see it, through their bands, beams, filters and pixels.

    Each pixel is a mean over its area, and the sky goes on beyond the maps' edges.

    Parameters
    ----------
    scene_or_gas : `Cluster`, `Source`, a sum of them, or `GasMoments`
        The sky. Gas with a celestial WCS lies where that says, and there is none beyond it.
    like : `BandMaps`
        Images with a celestial WCS and beams, such as real ones or `BandMaps.zeros`. Their
        values do not matter, and their blank pixels stay blank.
    noise : bool
        Add a draw of the maps' noise: their errors, or their spectrum with any CMB and dust.
        The gains are exact. A spectrum that was measured on ``like`` itself holds the power
        of any cluster in it, and draws a warning.
    seed : int or `numpy.random.Generator`, optional
        The same seed gives the same noise.
    distance : `~astropy.units.Quantity`, optional
        The angular-diameter distance of gas that has no celestial WCS. It is put in the
        middle of the maps, with its rows running north.

    Returns
    -------
    BandMaps
        With the units and the noise of ``like``, ready to be fitted.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> from astro_sz import BandMaps, PointSource, Source, simulate_maps
    >>> center = SkyCoord(150, 2, unit="deg")
    >>> like = BandMaps.zeros(
    ...     [150] * u.GHz, center, 123 * u.arcsec, 3 * u.arcsec,
    ...     unit="mJy/beam", beam=18 * u.arcsec
    ... )
    >>> maps = simulate_maps(Source(PointSource(2 * u.mJy), center=center), like)
    >>> maps.values.max().round(2)
    <Quantity 1.97 mJy / beam>
    """
    planes = checked_images(like)
    if not isinstance(noise, (bool, np.bool_)):
        raise TypeError("noise is True or False. Its size is that of the maps in like.")
    if isinstance(scene_or_gas, GasMoments):
        sky = _gas_maps(scene_or_gas, planes, distance)
    elif distance is not None:
        raise TypeError("distance= is for GasMoments. A Cluster has its own.")
    else:
        sky = scene_maps(scene_or_gas, planes)
    if noise:
        if planes.holds_own_spectrum:
            warn(
                "The spectrum was measured on these very maps, so any cluster or source in "
                "them is drawn as noise too. Measure it on a jackknife, or on the residuals "
                "of a fit."
            )
        sky += drawn_noise(planes, np.random.default_rng(seed))
    return as_maps(planes.with_mock(sky))


def scene_maps(scene: Model, planes: Planes) -> Array:
    """Return a scene on every pixel, in each band's unit."""
    function = SceneFunction(scene)
    values = function.values_of(scene)
    function.check(values)
    (views,) = function.views([planes], values)
    bands = list(range(len(planes.bands)))
    return np.sum([view.maps(values, bands) for view in views.values()], axis=0)


def _gas_maps(gas: GasMoments, planes: Planes, distance: u.Quantity | None) -> Array:
    """Return a simulation's gas on every pixel, in each band's unit."""
    if len(gas.shape) != 2 or np.prod(gas.shape) > MAX_IMAGE_PIXELS:
        raise ValueError(
            f"The gas must be an image of at most {MAX_IMAGE_PIXELS} pixels, not of shape "
            f"{gas.shape}."
        )
    has_place = gas.wcs is not None and gas.wcs.is_celestial
    if distance is None and not has_place:
        raise ValueError("The gas has no celestial WCS. Pass distance=, to put it on the sky.")
    bare = [without_beam(band) for band in planes.bands]
    sky = planes_of(gas.observe(bare, unit="MJy/sr", distance=distance).compute())
    if np.isnan(sky.values).any():
        raise ValueError("The gas has blank pixels, so its signal is not known everywhere.")
    assert planes.wcs is not None
    wcs = sky.wcs
    if not has_place:
        galactic = Frame.of(planes.wcs).name == "galactic"
        middle = middle_of(planes.wcs, planes.shape)
        middle = ICRS.convert(middle, Frame("galactic")) if galactic else middle
        sides = np.linalg.norm(sky.steps, axis=0)
        wcs = tangent_plane(sky.shape, sides, middle, galactic=galactic)

    place = Place.of(None, Geometry(), planes)
    places = pixels_on_map(wcs, sky.shape, planes.wcs) - place.pixel[:, None, None]
    outline = ImageOutline.of(sky.values, places, place, planes.shape)
    # Each band's image is a column that it alone sees.
    amplitudes = np.diag(1 / planes.scale(sky.common_unit))
    view = View(planes, place, outline, lambda _: amplitudes, lambda _: Geometry())
    return view.maps([], list(range(len(bare))))
