"""The instrument teams' own files, where ASTRO_SZ_BANDPASSES points to them."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import astro_sz as sz
from astro_sz import Bandpass
from astro_sz.exceptions import AstroSZWarning
from tests.bands.test_bandpass import SMOOTH_SKIES
from tests.helpers import real_bandpass, reference

RIMO = "HFI_RIMO_R1.10_onlybandpasses.fits.gz"
HFI = {
    100: 101.309,
    143: 142.709,
    217: 221.914,
    353: 361.295,
    545: 557.535,
    857: 862.676,
}
HFI_2018 = dict(zip(HFI, (101.208, 142.594, 221.422, 360.616, 557.549, 861.645), strict=True))
LFI_MJY_PER_KELVIN = {"030": 23.5099, "044": 55.7349, "070": 129.1869}


def sampled_centroid(band):
    """By the trapezoid rule, as the expected figures are."""
    nu = band.frequency.value
    return np.trapezoid(nu * band.response, nu) / np.trapezoid(band.response, nu)


def linear_mean(band, spectrum):
    """By Simpson's rule on quarters of each step, for a response linear between samples."""
    along = np.linspace(0, 1, 5)[:, None]
    nu, response = (x[:-1] + along * np.diff(x) for x in (band.frequency.value, band.response))
    weights = response * np.outer([1, 4, 2, 4, 1], nu[-1] - nu[0])
    # A falling spectrum is infinite at 0 Hz, so a step from there counts at its upper end.
    nu = np.where(nu[0] == 0, nu[-1], nu)
    return (weights * spectrum(nu * u.GHz)).sum() / weights.sum()


@pytest.mark.parametrize(
    ("name", "options", "centroid"),
    [
        *((RIMO, {"band": str(band)}, centroid) for band, centroid in HFI.items()),
        ("HFI_BANDPASS_F100.txt", {}, 101.309),
        ("HFI_BANDPASS_F857.txt", {}, 862.676),
        *(
            ("HFI_RIMO_R3.00.fits", {"band": band}, centroid)
            for band, centroid in HFI_2018.items()
        ),
        ("LFI_BANDPASS_F030.txt", {"convention": "intensity"}, 28.356),
        ("1mmH.NIKA2.pb", {}, 252.104),
        ("1mmV.NIKA2.pb", {}, 254.634),
        ("2mm.NIKA2.pb", {}, 148.737),
        ("passband_dr6_pa5_f090.dat", {}, 95.284),
        ("PA3_avg_passband_90_wErr_trunc.txt", {}, 95.995),
        ("Herschel.SPIRE.PSW.xml", {}, 1223.360),
        ("Herschel.SPIRE.PMW.xml", {}, 871.384),
        ("Herschel.SPIRE.PLW.xml", {}, 612.291),
        ("herschel_spire_plw.csv", {"convention": "intensity"}, 612.282),
        ("a1100_passband.ecsv", {}, 276.385),
        ("f093.csv", {"unit": "GHz"}, 86.347),
    ],
)
def test_centroid_and_short_rule(name, options, centroid):
    band = Bandpass.read(real_bandpass(name), **options)
    assert sampled_centroid(band) == pytest.approx(centroid, abs=1e-3)
    assert_allclose(band.centroid, linear_mean(band, lambda nu: nu), rtol=1e-7)
    sky = sz.IsothermalSZ(0.01, 8 * u.keV) + sz.ModifiedBlackBody()
    reference = linear_mean(band, lambda nu: (nu / band.nominal) ** band.reference_index)
    assert_allclose(band.average(sky), linear_mean(band, sky) / reference, rtol=1e-7)


@pytest.mark.parametrize("row", reference("planck_hfi").tolist(), ids=str)
def test_plancks_published_conversions(row):
    name, intensity, compton_y, colour = row
    band = Bandpass.read(real_bandpass(RIMO), band=name)
    assert (band.nominal, band.reference_index) == (name * u.GHz, -1)
    assert band.conversion("K_CMB", "MJy/sr").value == pytest.approx(intensity, rel=1e-4)
    tolerance = 6e-4 if name == 857 else 1e-4
    assert band.conversion("K_CMB", "y").value == pytest.approx(compton_y, rel=tolerance)
    # The published corrections are trapezoid sums.
    reading = band.average(lambda nu: (nu / band.nominal) ** 4, quadrature="full")
    assert 1 / reading.to_value(u.one) == pytest.approx(colour, rel=1e-4)


@pytest.mark.parametrize(("name", "published"), LFI_MJY_PER_KELVIN.items())
def test_lfis_published_conversions(name, published):
    band = Bandpass.read(real_bandpass("LFI_RIMO_R3.31.fits"), band=name)
    assert band.conversion("K_CMB", "MJy/sr").value == pytest.approx(published, rel=5e-5)


def test_lfis_text_curve_is_read_as_the_rimos():
    text = Bandpass.read(real_bandpass("LFI_BANDPASS_F030.txt"))
    rimo = Bandpass.read(real_bandpass("LFI_RIMO_R3.31.fits"), band="030")
    assert (text.nominal, text.reference_index) == (rimo.nominal, -1)
    # It is an earlier release, whose samples lie one step of 0.1 GHz lower.
    assert (rimo.centroid - text.centroid).value == pytest.approx(0.1, abs=0.01)


def test_acts_two_conventions_agree():
    first = Bandpass.read(real_bandpass("AdvACT_Passbands.h5"), band="PA5_f090")
    second = Bandpass.read(real_bandpass("passband_dr6_pa5_f090.dat"))
    assert sampled_centroid(first) == pytest.approx(95.284, abs=1e-3)
    for sky in SMOOTH_SKIES:
        readings = (band.average(sky, "K_CMB", quadrature="full") for band in (first, second))
        assert_allclose(*readings, rtol=1e-9)


@pytest.mark.parametrize("quadrature", ["compressed", "full"])
def test_untrimmed_857_gives_a_finite_signal(quadrature):
    band = Bandpass.read(real_bandpass(RIMO), band="857")
    assert band.frequency[0] == 0
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        reading = band.average(sz.IsothermalSZ(kT=20 * u.keV), quadrature=quadrature)
    assert 0.05 < reading.value < 0.15


def test_the_photon_label_is_reported_not_followed():
    with pytest.warns(AstroSZWarning, match="photon"):
        band = Bandpass.read(real_bandpass("herschel_spire_plw.csv"))
    assert sampled_centroid(band) == pytest.approx(612.282, abs=1e-3)
