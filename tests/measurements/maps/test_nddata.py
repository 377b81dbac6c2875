"""astropy's images bring their errors, mask and WCS."""

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import (
    CCDData,
    InverseVariance,
    NDData,
    StdDevUncertainty,
    UnknownUncertainty,
    VarianceUncertainty,
)

from astro_sz import BandMaps
from tests.geometry.skies import sky_wcs
from tests.measurements.maps.files import IMAGE

NU = [90, 150] * u.GHz
RMS = IMAGE / 7
WCS = sky_wcs(shape=IMAGE.shape)


@pytest.mark.parametrize(
    "uncertainty",
    [
        lambda: StdDevUncertainty(RMS),
        lambda: VarianceUncertainty((RMS * 1e3) ** 2, unit=u.uK**2),
        lambda: InverseVariance(RMS**-2),
    ],
)
@pytest.mark.parametrize("kind", [CCDData, NDData])
def test_a_list_of_images(kind, uncertainty):
    images = [kind(IMAGE, uncertainty(), n < IMAGE, WCS, unit=u.mK) for n in (20, 25)]
    maps = BandMaps(NU, images, unit="mK_CMB")
    assert np.allclose(maps.errors.value, RMS)
    assert np.array_equal(maps.mask, [IMAGE > 20, IMAGE > 25])
    assert maps.wcs.wcs.crval.tolist() == [104.6, -55.9]
    assert BandMaps(NU, images, [3, 4], unit="mK_CMB").errors.value.tolist() == [3, 4]


def test_a_cube_without_a_unit():
    values = np.array([IMAGE, 2 * IMAGE])
    cube = NDData(values, VarianceUncertainty(values), values > 50, WCS.sub([1, 2, 0]))
    maps = BandMaps(NU, cube, unit="K_CMB")
    assert np.allclose(maps.errors.value, values**0.5)
    assert np.array_equal(maps.mask, values > 50)
    assert maps.wcs.is_celestial


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (NDData(IMAGE, StdDevUncertainty(RMS), wcs=sky_wcs(CRVAL1=3)), "different WCS"),
        (NDData(IMAGE, UnknownUncertainty(RMS)), "does not say"),
        (NDData(IMAGE, VarianceUncertainty(-RMS)), "negative"),
        (IMAGE, "band 1 has none"),
    ],
)
def test_images_that_do_not_go_together(other, message):
    with pytest.raises(ValueError, match=message):
        BandMaps(NU, [NDData(IMAGE, StdDevUncertainty(RMS), wcs=WCS), other], unit="K_CMB")
