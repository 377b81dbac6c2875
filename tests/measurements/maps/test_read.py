"""What a header says is followed or refused, and an error's advice leads to the right map."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance

from astro_sz import Bandpass
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from astro_sz.measurements import BandMaps
from tests.geometry.skies import cd, sky_of, sky_wcs, widths_on_sky
from tests.helpers import MJY_SR
from tests.measurements.maps.files import IMAGE, healpix, image, saved

NU = 150 * u.GHz
REFUSED = (ValueError, u.UnitsError)
RMS = IMAGE / 10


@pytest.fixture
def read(tmp_path):
    def from_hdus(*hdus, bands=NU, primary=None, **options):
        return BandMaps.read(
            saved(tmp_path / "a.fits", *hdus, **primary or {}), bands, **options
        )

    return from_hdus


def test_named_extensions_with_a_malformed_projection(read):
    wcs = sky_wcs("SFL", (5, 6), **cd(-1, 0, 0, 1))
    cards = {"UNIT": "JY/BEAM", "CTYPE2": "DEC---SFL", "BMAJ": 1 / 60, "BMIN": 1 / 60}
    rms = np.where(IMAGE == 3, 0, RMS)
    maps = read(image(IMAGE, "SZ_MAP", wcs, **cards), image(rms, "SZ_RMS", wcs, **cards))
    assert maps.unit == "Jy/beam"
    assert u.allclose(maps.bands[0].beam, 1 * u.arcmin)
    assert np.array_equal(maps.mask[0], IMAGE == 3)
    assert np.array_equal(maps.errors.value[0], rms)
    assert sky_of(maps.wcs, (5, 6)).separation(sky_of(wcs, (5, 6))).arcsec.max() < 1e-6


def test_nika2_has_two_bands_in_one_file(read):
    hdus = [
        image(data, f"{name}_{band}", UNIT="Jy / beam")
        for band, scale in (("1mm", 1), ("2mm", 2))
        for name, data in (
            ("Brightness", IMAGE * scale),
            ("Stddev", RMS * scale),
            ("Nhits", IMAGE // (scale + 1)),
        )
    ]
    beams = {"FWHM_260": (12.5, "[arcsec]"), "FWHM_150": (18.5, "[arcsec]")}
    with pytest.raises(FileFormatError, match="hdu=.*BRIGHTNESS_2MM"):
        read(*hdus, primary=beams)
    maps = read(*hdus, primary=beams, bands=[150, 260] * u.GHz, hdu=["Brightness_2mm", 1])
    assert u.allclose([band.beam for band in maps.bands], [18.5, 12.5] * u.arcsec)
    assert np.array_equal(maps.errors.value, [2 * RMS, RMS])
    assert np.array_equal(maps.mask, [IMAGE <= 2, IMAGE <= 1])


@pytest.mark.parametrize(
    ("text", "given", "expected"),
    [
        ("Kcmb", None, "K_CMB"),
        ("uK_{CMB}", None, "uK_CMB"),
        ("mK, thermodynamic", None, "mK_CMB"),
        ("muK_RJ", None, "uK_RJ"),
        ("MJY/SR", None, "MJy/sr"),
        ("MJy sr-1", None, "MJy/sr"),
        ("beam-1 mJy", None, "mJy/beam"),
        ("Jy beam-1", "Jy/beam", "Jy/beam"),
        ("MJY/BEAM", "mJy/beam", "mJy/beam"),
        ("uK", "uK_CMB", "uK_CMB"),
        ("mJy", "mJy/beam", "mJy/beam"),
        ("unknown", "K_RJ", "K_RJ"),
    ],
)
def test_spellings_of_units(read, text, given, expected):
    maps = read(image(BUNIT=text), unit=given, beam=1 * u.arcmin)
    assert maps.unit == expected
    assert np.array_equal(maps.values.value[0], IMAGE)


@pytest.mark.parametrize(
    ("text", "given"), [("JY/PIXEL", None), ("Jy pix-1", "Jy/pixel"), ("Jy", "Jy/pixel")]
)
def test_flux_per_pixel(read, text, given):
    maps = read(image(BUNIT=text), image(RMS**2, "VAR"), unit=given)
    assert u.allclose(maps.values[0], IMAGE * u.Jy / (30 * u.arcsec) ** 2)
    assert u.allclose(maps.errors, maps.values / 10)


@pytest.mark.parametrize(
    ("cards", "options", "message"),
    [
        ({}, {}, "unit="),
        ({"BUNIT": "uK"}, {}, "ambiguous.*unit="),
        ({"BUNIT": "Jy"}, {}, "per beam or per pixel.*unit="),
        ({"BUNIT": "MJY/PIXEL"}, {}, "mJy/pixel.*unit="),
        ({"BUNIT": "K"}, {"unit": "uK_CMB"}, "K.*uK_CMB"),
        ({"BUNIT": "Jy/pixel"}, {"unit": "MJy/sr"}, "both"),
        ({"BUNIT": "K_RJ"}, {"unit": "K_CMB"}, "K_RJ.*K_CMB"),
        ({"BUNIT": "Compton-y"}, {"unit": "K_CMB"}, "both"),
        ({"BUNIT": "K km/s"}, {"unit": "K_CMB"}, "does not replace"),
        ({"BUNIT": "Jy/beam"}, {}, "beam="),
        ({"BUNIT": "K_CMB", "BMAJ": 0.1}, {"beam": 1 * u.arcmin}, "beam is given both"),
        ({"BUNIT": "K_CMB", "BMAJ": 58.0}, {}, "not clear.*beam="),
        ({"BUNIT": "K_CMB", "FWHM": 1.4}, {}, "not clear.*beam="),
        ({"BUNIT": "K_CMB", "MAPTYPE": "FLAT", "WEIGHTED": True}, {}, "weights"),
        ({"BUNIT": "K_CMB", "CTYPE1": "RA---XYZ"}, {}, "a.fits"),
        ({"BUNIT": "K_CMB", "CRVAL1": "06:58:24"}, {}, "not a number"),
        ({"BUNIT": "K_CMB", "BMAJ": "wide"}, {}, "not a width.*beam="),
        ({"BUNIT": "K_CMB"}, {"hdu": "SCI"}, "none of its"),
        ({"BUNIT": "K_CMB"}, {"plane": 1}, "planes 0 to 0"),
        ({"BUNIT": "K_CMB"}, {"errors": -1.0}, "above 0"),
        ({"BUNIT": "K_CMB"}, {"errors": {"sigma": 1}}, "not one of"),
        ({"BUNIT": "K_CMB"}, {"bands": [90, 150] * u.GHz}, "1 maps for 2 bands"),
    ],
)
def test_nothing_is_guessed(read, cards, options, message):
    with pytest.raises(REFUSED, match=message):
        read(image(**cards), **options)


def test_numbers_written_as_text_and_text_without_quotes(tmp_path):
    path = saved(tmp_path / "a.fits", image(BUNIT="MJy/sr", CRVAL1="12.5", OBJECT="Bullet"))
    path.write_bytes(path.read_bytes().replace(b"'Bullet  '", b"Bullet    "))
    assert BandMaps.read(path, NU).wcs.wcs.crval[0] == 12.5


def test_a_damaged_extension_is_not_passed_over(tmp_path):
    path = saved(tmp_path / "a.fits", image(BUNIT="MJy/sr"), image(RMS, "RMS"))
    path.write_bytes(b"'IMAGF".join(path.read_bytes().rsplit(b"'IMAGE", 1)))
    with pytest.raises(FileFormatError, match="damaged"):
        BandMaps.read(path, NU)


def test_a_wcs_without_a_scale_is_refused(read):
    hdu = image(BUNIT="K_CMB")
    del hdu.header["CDELT2"]
    with pytest.raises(FileFormatError, match="size of a pixel"):
        read(hdu)


@pytest.mark.parametrize(
    ("name", "data", "unit", "errors"),
    [
        ("error", RMS * 1e3, "uK", None),
        ("VARIANCE", RMS**2, "", None),
        ("VARIANCE", RMS**2, "mK_CMB", None),
        ("MAP_VAR", (RMS / 1e3) ** 2, "(K_CMB)^2", None),
        ("INV_VAR", RMS**-2, "", None),
        ("WEIGHT", (RMS * 1e3) ** -2, "1/uK^2", None),
        ("WEIGHT", RMS**-2, "", {"inverse_variance": "weight"}),
        ("WEIGHT", RMS, "", {"rms": 2}),
        ("SECOND", RMS**2, "mK2", "SECOND"),
    ],
)
def test_kinds_of_error_map(read, name, data, unit, errors):
    maps = read(image(BUNIT="mK_CMB"), image(data, name, BUNIT=unit), errors=errors, hdu=1)
    assert np.allclose(maps.errors.value[0], RMS)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([image(RMS, "WHT")], "relative weights.*inverse_variance"),
        ([image(RMS, "RMS", BUNIT="K2")], "another kind"),
        ([image(RMS, "RMS", BUNIT="percent")], "not understood"),
        ([image(RMS - 1, "NOISE")], "negative"),
        ([image(RMS, "RMS_A"), image(RMS, "RMS_B")], "unclear which"),
        ([image(RMS[:2], "RMS")], "not on the pixels"),
        ([image(RMS, "RMS", CRVAL1=3)], "not on the pixels"),
    ],
)
def test_doubtful_error_maps(read, others, message):
    with pytest.raises(REFUSED, match=message):
        read(image(BUNIT="K_CMB"), *others)
    assert read(image(BUNIT="K_CMB"), *others, errors=False).errors is None


def test_act_has_stokes_planes_and_a_file_of_inverse_variance(tmp_path):
    cube = image([IMAGE, -IMAGE, 0 * IMAGE], BUNIT="uK", FREQ="f150")
    weights = saved(tmp_path / "act_f150_ivar.fits", image(np.where(IMAGE > 1, RMS**-2, 0)))
    options = {"unit": "uK_CMB", "errors": weights}
    with pytest.raises(FileFormatError, match="plane=0"):
        BandMaps.read(saved(tmp_path / "map.fits", cube), NU, **options)
    chosen = BandMaps.read(tmp_path / "map.fits", NU, plane=0, **options)
    cube.header.update(CTYPE3="STOKES", CRVAL3=1, CRPIX3=1, CDELT3=1, WCSAXES=3)
    for maps in chosen, BandMaps.read(saved(tmp_path / "map.fits", cube), NU, **options):
        assert np.array_equal(maps.mask[0], IMAGE == 1)
        assert np.allclose((maps.values / maps.errors).ravel()[1:], 10)
    with pytest.warns(AstroSZWarning, match="same order"):
        BandMaps.read(tmp_path / "map.fits", 90 * u.GHz, **options)


def test_a_cube_of_bands(read):
    axes = {"CTYPE3": "FREQ", "CRVAL3": 90e9, "CDELT3": 60e9, "CRPIX3": 1, "CTYPE4": "STOKES"}
    cube = image([[IMAGE, 2 * IMAGE]], BUNIT="K_CMB", WCSAXES=4, **axes)
    maps = read(cube, image([[RMS, 3 * RMS]], "ERR"), bands=[95, 150] * u.GHz)
    assert np.array_equal(maps.values.value, [IMAGE, 2 * IMAGE])
    assert np.array_equal(maps.errors.value, [RMS, 3 * RMS])
    with pytest.raises(FileFormatError, match="cube's order"):
        read(cube, bands=[150, 95] * u.GHz)
    assert np.array_equal(read(cube, plane=1).values.value[0], 2 * IMAGE)
    cube.header["CRVAL4"] = 2
    with pytest.raises(FileFormatError, match="not total intensity"):
        read(cube, plane=1)


def test_a_mask_needs_its_meaning(read):
    hdus = image(BUNIT="K_CMB"), image((IMAGE > 9).astype("u1"), "MASK")
    with pytest.raises(FileFormatError, match="mask='nonzero'"):
        read(*hdus)
    assert np.array_equal(read(*hdus, mask="nonzero").mask[0], IMAGE > 9)
    assert np.array_equal(read(*hdus, mask="zero").mask[0], IMAGE <= 9)
    assert not read(*hdus, mask=False).mask.any()


def test_astropys_own_images(tmp_path):
    data = CCDData(IMAGE, InverseVariance(RMS**-2), IMAGE > 9, wcs=sky_wcs(), unit=MJY_SR)
    data.write(tmp_path / "a.fits")
    maps = BandMaps.read(tmp_path / "a.fits", NU)
    assert np.array_equal(maps.mask[0], IMAGE > 9)
    assert np.allclose(maps.errors.value[0], RMS)


def test_each_band_has_its_own_file_unit_and_errors(tmp_path):
    paths = [
        saved(tmp_path / "a.fits", image(BUNIT="uK")),
        saved(
            tmp_path / "b.fits.gz",
            image(BUNIT="MJy/sr", BMAJ=(30, "[arcsec]")),
            image(RMS, "RMS"),
        ),
    ]
    bands = [Bandpass.delta(nu * u.GHz, beam=2 * u.arcmin) for nu in (90, 600)]
    with pytest.raises(FileFormatError, match="a.fits.* has none"):
        BandMaps.read(paths, bands, unit=["uK_RJ", None])
    maps = BandMaps.read(paths, bands, unit=["uK_RJ", None], errors=[1 * u.mK, None])
    assert maps.band_units == ("uK_RJ", "MJy/sr")
    assert u.allclose([band.beam for band in maps.bands], [120, 30] * u.arcsec)
    assert np.allclose(maps.to("uK_RJ").errors.value[0], 1000)
    assert np.allclose(maps.errors.value[1], RMS)


def test_an_elliptical_beam_is_made_round(read):
    wcs = sky_wcs()
    sky = sky_of(wcs, (81, 81))
    radius, angle = (
        sky[40, 40].separation(sky).arcmin,
        sky[40, 40].position_angle(sky) - 30 * u.deg,
    )
    source = 16.0 ** -((radius * np.cos(angle) / 3) ** 2 + (radius * np.sin(angle) / 1.5) ** 2)
    maps = read(
        image(source.value, BUNIT="Jy/beam", BMAJ=3 / 60, BMIN=1.5 / 60, BPA=30)
    ).smooth()
    assert widths_on_sky(maps.values.value[0], wcs, 40, 40) == pytest.approx(3, rel=0.003)
    assert np.abs(maps.values.value[0] - 16.0 ** -((radius / 3) ** 2)).max() < 0.01


def test_scaled_integers_compressed_images_and_open_hdus(read):
    stored = image(IMAGE.astype("i2"), BUNIT="K_CMB")
    stored.header.update(BSCALE=0.5, BZERO=1, BLANK=3)
    expected = np.where(IMAGE == 3, np.nan, IMAGE / 2 + 1)
    assert np.array_equal(read(stored).values.value[0], expected, equal_nan=True)
    packed = fits.CompImageHDU(IMAGE.astype("i4"), image(BUNIT="K_CMB").header)
    assert np.array_equal(read(packed).values.value[0], IMAGE)
    own = image(np.where(IMAGE == 3, np.inf, IMAGE), BUNIT="K_CMB")
    assert BandMaps.read([own, own], [90, 150] * u.GHz).mask.sum() == 2
    assert np.isinf(own.data).sum() == 1


def test_planck_columns(read):
    values = np.arange(1.0, 3073)
    columns = {
        "I_STOKES": (np.where(values == 5, -1.6375e30, values), "Kcmb"),
        "Q_STOKES": (-values, "Kcmb"),
        "HITS": (values > 1, ""),
        "II_COV": (values**2 / 100, "Kcmb^2"),
        "QQ_COV": (values, "Kcmb^2"),
    }
    maps = read(healpix(columns, "NESTED", row=1024, COORDSYS="GALACTIC", FREQ="143"))
    assert (maps.unit, maps.healpix.order, maps.healpix.frame.name) == (
        "K_CMB",
        "nested",
        "galactic",
    )
    assert np.flatnonzero(maps.mask).tolist() == [0, 4]
    assert np.array_equal(maps.values.value[0, 5:], values[5:])
    assert np.allclose(maps.errors.value[0], values / 10)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("count", [1, 3])
def test_healpys_own_files(tmp_path, partial, count):
    healpy = pytest.importorskip("healpy")
    values = np.random.default_rng(0).normal(size=(count, 3072))
    values[:, 100:900] = healpy.UNSEEN
    healpy.write_map(tmp_path / "a.fits", values.squeeze(), partial=partial, dtype=np.float32)
    maps = BandMaps.read(tmp_path / "a.fits", NU, unit="K_CMB")
    assert np.flatnonzero(maps.mask).tolist() == list(range(100, 900))
    assert np.allclose(maps.values.value[0, 900:], values[0, 900:])


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"ORDERING": ""}, "ORDERING"),
        ({"NSIDE": 4}, "48 values"),
        ({"COORDSYS": "X"}, "COORDSYS"),
    ],
)
def test_doubtful_healpix_headers(read, cards, message):
    with pytest.raises(FileFormatError, match=message):
        read(healpix({"T": (np.ones(48), "K_CMB")}, **cards))


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_a_cut_off_file_is_refused(tmp_path, name):
    values = np.random.default_rng(0).uniform(1, 2, (40, 40))
    path = saved(tmp_path / name, image(values, BUNIT="K_CMB"), image(values, "RMS"))
    whole = path.read_bytes()
    for share in np.linspace(0, 0.98, 23):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(FileFormatError, match=name):
            BandMaps.read(path, NU)


def test_a_failed_checksum_is_told(tmp_path):
    path = saved(tmp_path / "a.fits", image(BUNIT="K_CMB"), checksum=True)
    BandMaps.read(path, NU)
    content = bytearray(path.read_bytes())
    content[-2870] ^= 1
    path.write_bytes(content)
    with pytest.warns(AstroSZWarning, match="checksum"):
        BandMaps.read(path, NU)


def test_a_path_is_a_local_file(tmp_path):
    path = saved(tmp_path / "a.fits", image(BUNIT="K_CMB"))
    with pytest.raises(FileNotFoundError):
        BandMaps.read(path.as_uri(), NU)
    with pytest.raises(FileNotFoundError, match="neither a file"):
        BandMaps.read(path, NU, errors=path.as_uri())
    with pytest.raises(TypeError, match="does not hold its bands"):
        BandMaps.read(path)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("INV_NOISE_VAR", 0.5),
        ("ERR_SQUARED", 2),
        *((name, None) for name in ("INV_SIGMA", "SIGMA2", "NOISE_WEIGHT", "REL_ERR")),
    ],
)
@pytest.mark.parametrize("in_own_file", [False, True])
def test_every_word_of_an_error_map_s_name_counts(read, tmp_path, name, error, in_own_file):
    hdus, options = [image(IMAGE, "SIGNAL", BUNIT="MJy/sr")], {}
    fours = np.full(IMAGE.shape, 4.0)
    if in_own_file:
        options["errors"] = tmp_path / f"act_{name.lower()}.fits"
        fits.writeto(options["errors"], fours)
    else:
        hdus.append(fits.ImageHDU(fours, name=name))
    if error is None:
        with pytest.raises(FileFormatError, match="Say what it is"):
            read(*hdus, **options)
    else:
        assert np.allclose(read(*hdus, **options).errors.value, error)


def test_a_beam_s_angle_turns_with_the_frame(read):
    wcs = sky_wcs("TAN", (101, 101), **cd(-0.3, 0, 0, 0.3))
    centre, sky = wcs.pixel_to_world(50, 50), sky_of(wcs, (101, 101))
    radius, angle = centre.separation(sky).arcmin, centre.position_angle(sky) - 30 * u.deg
    source = 16 ** -((radius * np.cos(angle) / 3) ** 2 + (radius * np.sin(angle) / 1.5) ** 2)
    beam = {"BUNIT": "Jy/beam", "BMAJ": 3 / 60, "BMIN": 1.5 / 60}
    field = {"center": centre.galactic, "size": 20.1 * u.arcmin, "pixel_size": 0.1 * u.arcmin}
    maps = read(image(source.value, "MAP", wcs, BPA=30, **beam), **field)
    assert np.nanmax(maps.smooth(3.5 * u.arcmin).values.value) == pytest.approx(1, abs=0.01)


def test_an_elliptical_beam_without_its_angle_warns(read):
    with pytest.warns(AstroSZWarning, match="no BPA"):
        read(image(IMAGE, "MAP", BUNIT="Jy/beam", BMAJ=0.05, BMIN=0.02))
