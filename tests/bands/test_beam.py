"""Beams, against closed forms and the teams' own figures."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.special import j1

import astro_sz as sz
from astro_sz import Beam
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.helpers import real_file

NU = [90, 150] * u.GHz
FWHM = 40 * u.arcsec
SIGMA = FWHM.to_value(u.rad) / np.sqrt(8 * np.log(2))
ELL = np.linspace(0, 5 / SIGMA, 60)
RADIUS = np.linspace(0, 5 * SIGMA, 60) * u.rad
CURVE = np.exp(-((ELL * SIGMA) ** 2) / 2)
AREA = 2 * np.pi * SIGMA**2 * u.sr
# lambda / D of a clear circular aperture, in radians.
DIFFRACTION = 2e-4


def airy_profile(radians):
    phase = np.maximum(np.pi * radians / DIFFRACTION, 1e-30)
    return (2 * j1(phase) / phase) ** 2


def airy_window(ell):
    shift = np.minimum(ell * DIFFRACTION / (2 * np.pi), 1)
    return 2 / np.pi * (np.arccos(shift) - shift * np.sqrt(1 - shift**2))


GAUSSIANS = {
    "widths": lambda: Beam(FWHM),
    "window": lambda: Beam.from_window(ELL, 3e-8 * CURVE),
    "window, falling": lambda: Beam.from_window(ELL[::-1], CURVE[::-1] * u.sr),
    "window, not from 0": lambda: Beam.from_window(ELL[2:], CURVE[2:]),
    "window in cycles": lambda: Beam.from_window(ELL / 21600 / u.arcmin, CURVE),
    "window in astropy's cycles": lambda: Beam.from_window(ELL / 360 * u.cycle / u.deg, CURVE),
    "profile": lambda: Beam.from_profile(RADIUS.to(u.deg), 7 * CURVE * u.Jy),
    "profile, not from 0": lambda: Beam.from_profile(RADIUS[2:], CURVE[2:]),
}


@pytest.mark.parametrize("form", GAUSSIANS)
def test_a_gaussian_is_the_same_in_every_form(form):
    beam = GAUSSIANS[form]()
    assert u.isclose(beam.solid_angle, AREA, rtol=5e-4)
    assert u.allclose([beam.fwhm, beam.major, beam.minor], FWHM, rtol=5e-4)
    ell = np.array([0, 0.33, 1.7, 3.1, 9]) / SIGMA
    assert_allclose(beam.window(ell), np.exp(-((ell * SIGMA) ** 2) / 2), atol=5e-4)
    assert pickle.loads(pickle.dumps(beam)) == beam


@pytest.mark.parametrize("samples", [100, 5000])
@pytest.mark.parametrize("form", ["window", "profile"])
def test_an_airy_beam(form, samples):
    if form == "window":
        ell = np.linspace(0, 2 * np.pi / DIFFRACTION, samples)
        beam, enclosed = Beam.from_window(ell, airy_window(ell)), 1
    else:
        radii = np.linspace(0, samples / 10, samples) * DIFFRACTION
        beam = Beam.from_profile(radii * u.rad, airy_profile(radii))
        # Rayleigh's enclosed energy, far from the centre.
        enclosed = 1 - 2 / (np.pi**2 * samples / 10)
    assert u.isclose(beam.solid_angle, enclosed * 4 / np.pi * DIFFRACTION**2 * u.sr, rtol=1e-3)
    assert u.isclose(beam.fwhm, 1.02899 * DIFFRACTION * u.rad, rtol=1e-3)
    ell = np.array([0.2, 0.5, 0.8, 1.5]) * 2 * np.pi / DIFFRACTION
    assert_allclose(enclosed * beam.window(ell), airy_window(ell), atol=1e-3)


@pytest.mark.parametrize("share", [0.002, -0.002])
def test_a_wide_sidelobe_on_radii_that_spread_out(share):
    radii = np.append(0, np.geomspace(0.05, 120, 90)) * SIGMA
    main, wide = (np.exp(-((radii / width) ** 2) / 2) for width in (SIGMA, 20 * SIGMA))
    beam = Beam.from_profile(radii * u.rad, (1 - share) * main + share * wide)
    areas = np.array([1 - share, 400 * share])
    assert u.isclose(beam.solid_angle, areas.sum() * AREA, rtol=1e-3)
    assert u.isclose(beam.fwhm, FWHM, rtol=3e-3)
    ell = np.array([0.03, 0.1, 1, 2.5]) / SIGMA
    expected = areas @ np.exp(-(np.outer([SIGMA, 20 * SIGMA], ell) ** 2) / 2) / areas.sum()
    assert_allclose(beam.window(ell), expected, rtol=2e-3)


def test_an_ellipse():
    beam = Beam(1 * u.arcmin, 15 * u.arcsec, 0.5 * u.rad)
    assert u.allclose([beam.major, beam.minor, beam.fwhm], [60, 15, 30] * u.arcsec)
    assert u.isclose(beam.angle, 0.5 * u.rad)
    assert u.isclose(beam.solid_angle, np.pi / np.log(16) * 900 * u.arcsec**2)
    turn = np.linspace(0, np.pi, 200, endpoint=False)
    variance = ((1.5 * np.cos(turn)) ** 2 + (0.375 * np.sin(turn)) ** 2) * SIGMA**2
    assert beam.window(2e4) == pytest.approx(np.exp(-variance * 2e4**2 / 2).mean())


def test_beams_are_equal_whatever_their_units():
    same = [
        Beam(2 * u.arcmin, 1 * u.arcmin, -30 * u.deg),
        Beam(120 * u.arcsec, 60 * u.arcsec, 150 * u.deg),
    ]
    assert len(set(same)) == 1
    assert Beam(2 * u.arcmin, 1 * u.arcmin, 30 * u.deg) != same[0]
    assert Beam(1 * u.deg, 60 * u.arcmin, 9 * u.deg) == Beam(3600 * u.arcsec)
    assert Beam.from_window(ELL, CURVE) != Beam.from_window(ELL, CURVE**1.01)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    ell, window = ELL.copy(), 2 * CURVE
    beam = Beam.from_window(ell, window)
    assert window[0] == 2
    ell *= 3
    window[5:] = 0
    assert beam == Beam.from_window(ELL, CURVE)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Beam(1.4), "major needs a unit"),
        (lambda: Beam(AREA), "major must be in rad"),
        (lambda: Beam(-FWHM), "above 0"),
        (lambda: Beam([1, 2] * u.arcmin), "one value"),
        (lambda: Beam(FWHM, 2 * FWHM), "Swap them"),
        (lambda: Beam(FWHM, FWHM / 2, 30), "angle needs a unit"),
        (lambda: Beam(FWHM, FWHM / 2, np.nan * u.deg), "finite angle"),
        (lambda: Beam.from_window(ELL, 1 - CURVE), "rises.*transfer function"),
        (lambda: Beam.from_window(ELL, CURVE * (1 + ELL * SIGMA)), "rises"),
        (lambda: Beam.from_window(CURVE, ELL), "ends at ell = 1"),
        (lambda: Beam.from_window(ELL, 10 * np.log10(CURVE)), "in dB"),
        (lambda: Beam.from_window(ELL, CURVE * u.dB), "Convert it to a ratio"),
        (lambda: Beam.from_window(ELL[:9], CURVE[:9]), "never falls to half"),
        (lambda: Beam.from_window(ELL[8:], CURVE[8:]), "too far from ell = 0"),
        (lambda: Beam.from_window(ELL, CURVE[1:]), "one length"),
        (lambda: Beam.from_window(*np.ones((2, 1_000_001))), "to 1000000"),
        (lambda: Beam.from_window(ELL, np.ma.masked_less(CURVE, 0.1)), "finite"),
        (lambda: Beam.from_window(ELL - 1, CURVE), "negative"),
        (lambda: Beam.from_window(ELL.round(-4), CURVE), "twice"),
        (lambda: Beam.from_window(RADIUS, CURVE), "multipoles, or cycles"),
        (lambda: Beam.from_window(ELL * SIGMA / 100, CURVE), "taken as multipoles"),
        (lambda: Beam.from_profile(RADIUS.value, CURVE), "radius needs a unit"),
        (lambda: Beam.from_profile(ELL * u.deg, CURVE), "180 degrees"),
        (lambda: Beam.from_profile(RADIUS, 2 * CURVE**9 - CURVE), "mostly negative"),
        (lambda: Beam(FWHM).window(-5), "negative"),
    ],
)
def test_what_is_no_beam_is_refused(make, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        make()


def test_a_table_that_ends_high_warns():
    with pytest.warns(AstroSZWarning, match=r"ends at 4\.9% of its peak"):
        Beam.from_profile(RADIUS[:30], CURVE[:30])


def in_a_header_less_file(beam):
    hdu = fits.PrimaryHDU(np.ones((2, 2, 2)), fits.Header({"BUNIT": "mJy/beam"}))
    return sz.BandMaps.read(hdu, NU, beam=beam).to("mJy/sr").values[:, 0, 0]


def of_gas(beam):
    gas = sz.GasMoments.from_cells(np.full((1, 1), 1e-3), np.full((1, 1), 5) * u.keV)
    return (gas.spectrum(NU, "mJy/sr") / gas.spectrum(NU, "mJy/beam", beam=beam).value)[:, 0]


FLUXES = Table({"nu": NU, "flux [mJy]": [1.0, 1.0], "error": [1.0, 1.0]})
# Each gives 1 mJy over the beam's solid angle, in two bands.
TAKE_ONE_OR_EACH = {
    "Observed": lambda b: sz.Observed(sz.PointSource(1 * u.mJy, 0), NU, beam=b)(NU),
    "Photometry": lambda b: sz.Photometry(NU, 1, 1, unit="mJy", beam=b).to("mJy/sr").values,
    "Photometry.read": lambda b: sz.Photometry.read(FLUXES, beam=b).to("mJy/sr").values,
    "BandMaps": lambda b: sz.BandMaps(NU, [1, 1], unit="mJy/beam", beam=b).to("mJy/sr").values,
    "BandMaps.read": in_a_header_less_file,
    "GasMoments.spectrum": of_gas,
}
TAKE_ONE = {
    "Bandpass": lambda b: sz.Bandpass.delta(NU[0], beam=b).conversion("mJy/beam", "mJy/sr"),
    "PointSource": lambda b: sz.PointSource(1 * u.mJy, 0, beam=b)(NU),
    "Observed alone": lambda b: sz.Observed(sz.PointSource(1 * u.mJy, 0), beam=b)(NU),
    **TAKE_ONE_OR_EACH,
}


@pytest.mark.parametrize("kind", ["ellipse", "measured", "radio_beam"])
@pytest.mark.parametrize("entry", TAKE_ONE)
def test_every_beam_argument_takes_a_beam(entry, kind):
    make = pytest.importorskip("radio_beam").Beam if kind == "radio_beam" else Beam
    beam = make(2 * FWHM, FWHM / 2, 20 * u.deg)
    if kind == "measured":
        beam = Beam.from_profile(RADIUS, CURVE)
    assert u.allclose(TAKE_ONE[entry](beam), 1 * u.mJy / AREA, rtol=1e-4)


@pytest.mark.parametrize("kind", ["mixed list", "radio_beam.Beams", "list of radio_beam"])
@pytest.mark.parametrize("entry", TAKE_ONE_OR_EACH)
def test_every_band_may_have_its_own(entry, kind):
    beams = [Beam(2 * FWHM, FWHM / 2), 2 * FWHM]
    if "radio_beam" in kind:
        beams = pytest.importorskip("radio_beam").Beams([2, 2] * FWHM, [0.5, 2] * FWHM)
        beams = [beams[0], beams[1]] if "list" in kind else beams
    assert u.allclose(TAKE_ONE_OR_EACH[entry](beams), [1, 0.25] * u.mJy / AREA)


def test_the_ellipse_of_radio_beam_reaches_the_maps():
    axes = [2, 3] * FWHM, [1, 2] * FWHM, [20, -70] * u.deg
    beams = pytest.importorskip("radio_beam").Beams(*axes)
    bands = sz.Photometry(NU, 1, 1, unit="mJy", beam=beams).bands
    for maps in (
        sz.BandMaps(NU, [1, 1], unit="K_RJ", beam=beams),
        sz.BandMaps([band.shifted(1 * u.GHz) for band in bands], [1, 1], unit="K_RJ"),
    ):
        assert list(maps.beams) == list(map(Beam, *axes))


@pytest.mark.parametrize(
    ("beam", "expected"),
    [
        (FWHM, FWHM),
        (AREA, AREA),
        (Beam(2 * FWHM, FWHM / 2), FWHM),
        (Beam.from_profile(RADIUS, CURVE), AREA),
    ],
)
def test_a_bands_beam_stays_a_quantity(beam, expected):
    for found in (sz.Bandpass.delta(NU[0], beam=beam), sz.Observed(sz.ThermalSZ(), beam=beam)):
        assert type(found.beam) is u.Quantity
        assert u.isclose(found.beam, expected, rtol=1e-4)


def rows(*columns, between=" "):
    return "".join(
        between.join(f"{x:.9g}" for x in row) + "\n" for row in zip(*columns, strict=True)
    )


DEGREES, ARCSEC = RADIUS.to_value(u.deg), RADIUS.to_value(u.arcsec)
FILES = {
    "not normalised": ("# alpha = 1.6, nu_ref = 149 GHz\n" + rows(ELL, 4e-8 * CURVE), "ell"),
    "modes of the error": (rows(ELL, CURVE, 0.01 * CURVE * ELL * SIGMA, -0.003 * CURVE), "ell"),
    "bare radii": (rows(DEGREES, CURVE), "deg"),
    "a unit as an object": (rows(ARCSEC, CURVE), u.arcsec),
    "headed": ("# ell B_ell sigma\n" + rows(ELL, CURVE, 0 * ELL), None),
    "headed and given": ("r [arcsec],beam\n" + rows(ARCSEC, CURVE, between=","), "arcseconds"),
    "in the name": ("theta_deg,b\n" + rows(DEGREES, CURVE, between=","), None),
    "in a comment": ("# radius in arcsec\n" + rows(ARCSEC, CURVE), None),
    "wave numbers": ("k [1/deg],b\n" + rows(ELL / 360, CURVE, between=","), None),
    "from pandas": (",ell,b\n" + rows(range(60), ELL, CURVE, between=","), None),
    "a masked row": ("l b mask\n" + rows(ELL, CURVE, 0 * ELL) + "7 5 1\n", None),
}


@pytest.mark.parametrize(("text", "unit"), FILES.values(), ids=FILES)
def test_a_teams_table(tmp_path, text, unit):
    (tmp_path / "beam.txt").write_text(text)
    assert u.isclose(Beam.read(tmp_path / "beam.txt", unit=unit).solid_angle, AREA, rtol=2e-4)


REFUSED = {
    "no unit": (rows(ELL, CURVE), None, "no unit.*unit="),
    "another unit": ("r [arcsec],b\n" + rows(ARCSEC, CURVE, between=","), "deg", "Leave unit="),
    "in a comment": ("# radius in arcsec\n" + rows(ARCSEC, CURVE), "arcmin", "Leave unit="),
    "pixels": ("r [pix],b\n" + rows(ARCSEC, CURVE, between=","), "arcsec", "in pix"),
    "decibels": ("ell,b [dB]\n" + rows(ELL, CURVE, between=","), None, "logarithm"),
    "a square": ("ell,B_l^2\n" + rows(ELL, CURVE**2, between=","), None, "square"),
    "two beams": ("ell,f090,f150\n" + rows(ELL, CURVE, CURVE, between=","), None, "any of"),
    "two without names": (rows(ELL, CURVE, CURVE**1.5), "ell", "any of"),
    "it rises": (rows(ELL, 1 - CURVE), "ell", "rises"),
    "one column": (rows(CURVE), "ell", "two or more numbers"),
    "a gap": (rows(ELL, CURVE) + "1e6 nan\n", "ell", "line 61"),
}


@pytest.mark.parametrize(("text", "unit", "message"), REFUSED.values(), ids=REFUSED)
def test_a_table_that_leaves_something_open(tmp_path, text, unit, message):
    (tmp_path / "beam.txt").write_text(text)
    with pytest.raises(FileFormatError, match=f"beam.txt.*{message}"):
        Beam.read(tmp_path / "beam.txt", unit=unit)


def test_a_unit_that_is_no_scale():
    with pytest.raises(u.UnitsError, match="no unit of angular scale"):
        Beam.read(Table([ELL, CURVE]), unit="GHz")


@pytest.mark.parametrize(
    ("name", "unit", "area", "arcmin"),
    [
        ("coadd_pa5_f150_night_beam_tform_jitter_mono.txt", "ell", 215.75 * u.nsr, 1.42),
        ("planck_beam_143hm1x143hm2.dat", "ell", 58.83 * u.arcmin**2, 7.29),
        ("profile_AR1_2009_pixwin_130224.txt", "deg", 230.7 * u.nsr, None),
    ],
)
def test_real_beams(name, unit, area, arcmin):
    beam = Beam.read(real_file("beams", name), unit=unit)
    assert u.isclose(beam.solid_angle, area, rtol=1e-3)
    assert arcmin is None or beam.fwhm.to_value(u.arcmin) == pytest.approx(arcmin, abs=0.006)


def test_a_beams_plot_shows_its_profile_and_window():
    ell = np.linspace(0, 2 * np.pi / DIFFRACTION, 300)
    left, right = Beam.from_window(ell, airy_window(ell)).plot()
    arcmin, response = left.lines[0].get_data()
    assert_allclose(response, airy_profile(np.radians(arcmin / 60)), atol=1e-3)
    assert_allclose(
        right.lines[0].get_ydata(), airy_window(right.lines[0].get_xdata()), atol=1e-3
    )
    assert Beam(2 * FWHM, FWHM).plot([left, right]) == (left, right)
    assert left.get_legend().get_texts()[-1].get_text() == "minor axis, 40\N{DOUBLE PRIME}"
    with pytest.raises(ValueError, match="two Axes"):
        Beam(FWHM).plot(left)
    pyplot.close("all")


def test_a_bandpass_plot_shows_the_response_to_intensity():
    band = sz.Bandpass([100, 200] * u.GHz, [1, 1], convention="rayleigh-jeans", name="$a$")
    axes = sz.Bandpass.delta(400 * u.GHz).plot(band.plot())
    gigahertz, response = axes.lines[0].get_data()
    assert_allclose(
        np.interp([100.01, 141, 199.9], gigahertz, response), [1, 0.503, 0.25], atol=2e-3
    )
    assert axes.get_xlim()[0] < 100
    assert axes.get_xlim()[1] > 400
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [r"\$a\$", "400 GHz"]
    pyplot.close("all")
