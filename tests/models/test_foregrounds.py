import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody
from astropy.tests.helper import assert_quantity_allclose

from astro_sz import CMBAnisotropy, ModifiedBlackBody, PointSource
from tests.helpers import MJY_SR, T_CMB

NU = [30, 150, 353, 3000] * u.GHz


def test_dust_is_a_redshifted_modified_black_body():
    dust = ModifiedBlackBody(2 * MJY_SR, 30 * u.K, 1.8, nu_ref=353 * u.GHz, redshift=0.5)
    emitted = BlackBody(30 * u.K)(1.5 * NU) * NU.value**1.8
    assert_quantity_allclose(dust(NU), 2 * MJY_SR * emitted / emitted[2], rtol=1e-12)


def test_dust_is_finite_at_the_ends():
    hertz = np.array([0, 1e18, 1e200])
    dust = ModifiedBlackBody()
    assert not dust(hertz).value.any()
    assert not np.any(dust.fit_deriv(hertz, *dust.parameters))


def test_point_source_spreads_its_flux_over_the_beam():
    sigma = 1 * u.arcmin / np.sqrt(8 * np.log(2))
    area = 2 * np.pi * sigma**2
    expected = 5 * u.mJy / area * (NU / (150 * u.GHz)) ** -0.7
    for beam in (1 * u.arcmin, area):
        assert_quantity_allclose(PointSource(5 * u.mJy, beam=beam)(NU), expected)


def test_amplitude_keeps_its_unit():
    source = PointSource(5 * u.mJy, beam=1 * u.arcmin, bounds={"amplitude": (0, 1 * u.Jy)})
    source.amplitude = 0.02 * u.Jy
    assert (source.amplitude.value, source.amplitude.unit) == (20, u.mJy)
    assert source.amplitude.bounds == (0, 1000)
    assert PointSource().amplitude.unit == MJY_SR
    with pytest.raises(u.UnitsError, match="amplitude must be in mJy"):
        source.amplitude = 1 * MJY_SR


def test_cmb_anisotropy_is_the_slope_of_the_black_body():
    step = 1e-5 * u.K
    expected = (BlackBody(T_CMB + step)(NU) - BlackBody(T_CMB - step)(NU)) / 2
    assert_quantity_allclose(CMBAnisotropy(step)(NU), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PointSource(5 * u.mJy)(NU), "flux density.*Pass beam="),
        (lambda: ModifiedBlackBody(5 * u.mJy)(NU), "flux density.*Pass beam="),
        (lambda: PointSource(5), "surface brightness.*got no unit"),
        (lambda: PointSource(5 * u.mJy, beam=3), "angle .* a solid angle or a Beam"),
        (lambda: PointSource(nu_ref=-3 * u.GHz), "nu_ref"),
        (
            lambda: ModifiedBlackBody(temperature=-3 * u.K),
            "temperature = -3 K.*1 K or more",
        ),
        (lambda: ModifiedBlackBody(redshift=-2), "redshift = -2"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        make()
