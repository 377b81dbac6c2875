"""What pipelines write: their units, beams, spare axes, frames, masks and blanks."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, BarycentricMeanEcliptic, SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty

from astro_sz import BandMaps
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.geometry.skies import sky_of, sky_wcs
from tests.measurements.maps.files import IMAGE, healpix, image, saved

NU = 150 * u.GHz
RMS = IMAGE / 10
STOKES = {"CTYPE3": "STOKES", "CRPIX3": 1, "CDELT3": 1}


def read(*hdus, bands=NU, primary=None, **options):
    first = fits.PrimaryHDU()
    first.header.update(primary or {})
    return BandMaps.read(fits.HDUList([first, *hdus]), bands, **options)


def widths(beam):
    return [beam.major.to_value(u.arcsec), beam.minor.to_value(u.arcsec)]


# Whose mask it is


def flags(name, value, **cards):
    return image((value == IMAGE).astype("u1"), name, **cards)


@pytest.mark.parametrize(
    ("maps", "masks"),
    [
        (["Brightness_1mm", "Brightness_2mm"], ["Source_mask_1mm", "Source_mask_2mm"]),
        (["SZ_F090", "SZ_F220"], ["BAD_FLAGS_90GHZ", "DQ_220"]),
        (["MAP_1.2MM", "MAP_2MM"], ["PSMASK_1.2MM", "PSMASK_2MM"]),
        (["DAY", "NIGHT"], ["DAY_EDGE_MASK", "NIGHT_EDGE_MASK"]),
        (["A", "B"], ["MASK", "MASK"]),
        (["MAP_90", "MAP_220"], ["MASK1", "MASK2"]),
    ],
)
def test_each_map_has_its_own_mask(maps, masks):
    hdus = [
        hdu
        for value, (name, mask) in enumerate(zip(maps, masks, strict=True), 1)
        for hdu in (image(IMAGE, name, BUNIT="K_CMB"), flags(mask, value))
    ]
    found = read(*hdus, flags("GALAXY_MASK", 9), bands=[NU, NU], hdu=maps, mask="nonzero")
    assert [IMAGE[blank].tolist() for blank in found.mask] == [[1, 9], [2, 9]]


def test_versions_of_an_extension_keep_their_own_flags():
    hdus = [image(IMAGE, "SCI", BUNIT="K_CMB", EXTVER=n) for n in (1, 2)]
    hdus += [flags("DQ", n, EXTVER=n) for n in (2, 1)]
    found = read(*hdus, bands=[NU, NU], hdu=[1, 2])
    assert [IMAGE[blank].tolist() for blank in found.mask] == [[1], [2]]


def test_a_mask_is_not_given_to_a_map_by_a_guess():
    maps = [image(IMAGE, name, BUNIT="K_CMB") for name in ("PSW", "PMW")]
    with pytest.raises(FileFormatError, match="unclear which of.*MASK1"):
        read(*maps, flags("MASK1", 1), flags("MASK2", 2), hdu=1, mask="nonzero")
    with pytest.warns(AstroSZWarning, match="PLW.*another band"):
        assert not read(*maps, flags("FLAGS_PLW", 1), hdu=1).mask.any()


def test_a_field_inside_a_mask_still_needs_its_meaning():
    hdus = image(BUNIT="K_CMB"), flags("MASK", 30)
    with pytest.raises(FileFormatError, match="teams differ"):
        read(*hdus, center=SkyCoord(104.6, -55.9, unit="deg"), size=1 * u.arcmin)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("a_ivarmap", 0.5),
        ("f150noisevar", 2),
        ("rmsmap_harvard", 4),
        ("a_pixvar", None),
        ("a_weightmap", None),
        ("rms_from_ivar", None),
    ],
)
def test_joined_words_in_the_name_of_a_file_of_errors(tmp_path, name, error):
    path = saved(tmp_path / f"{name}.fits", fits.ImageHDU(IMAGE * 0 + 4))
    if error is None:
        with pytest.raises(FileFormatError, match="Say what it is"):
            read(image(BUNIT="K_CMB"), errors=path)
    else:
        assert np.allclose(read(image(BUNIT="K_CMB"), errors=path).errors.value, error)


# Pipelines


def test_nika2():
    hdu = image(IMAGE, "Brightness_3", UNIT="Jy/beam")
    cards = {"FWHM_260": 11.1, "FWHM_150": 17.6}
    assert widths(read(hdu, primary=cards, bands=260 * u.GHz).beams[0]) == [11.1, 11.1]
    with pytest.warns(AstroSZWarning, match="(?i)brightness_3, but its band"):
        read(hdu, primary=cards)


def casa(planes, **cards):
    axis = {"CTYPE3": "FREQ", "CRVAL3": 1.4e11, "CDELT3": 1e10, "CRPIX3": 1}
    return image([IMAGE] * planes, BUNIT="Jy/beam", CASAMBM=True, **axis, **cards)


def test_casa_lists_a_beam_for_each_plane():
    columns = [
        fits.Column("BMAJ", "E", "arcsec", array=[3, 8, 4]),
        fits.Column("BMIN", "E", "arcsec", array=[1, 8, 2]),
        fits.Column("BPA", "E", "deg", array=[10, 0, 70]),
        fits.Column("CHAN", "J", array=[1, 0, 0]),
        fits.Column("POL", "J", array=[0, 1, 0]),
    ]
    table = fits.BinTableHDU.from_columns(columns, name="BEAMS")
    beams = read(casa(2), table, bands=[140, 150] * u.GHz).beams
    assert np.allclose(list(map(widths, beams)), [[4, 2], [3, 1]])
    assert [beam.angle.value for beam in beams] == [70, 10]
    with pytest.raises(FileFormatError, match="no table BEAMS.*beam="):
        read(casa(1), table)
    leftover = casa(1, BMAJ=5 / 3600, BMIN=2 / 3600, BPA=0)
    assert widths(read(leftover).beams[0]) == pytest.approx([5, 2])


def test_herschel():
    hdu = image(SIGUNIT="MJy/sr              / Unit of the map")
    assert read(hdu).unit == "MJy/sr"
    with pytest.raises(u.UnitsError, match="both"):
        read(hdu, unit="K_RJ")


@pytest.mark.parametrize(
    ("cards", "right"),
    [
        ({"WVLNGTH": "500um               / Wavelength"}, 500 * u.um),
        ({"DETECTOR": "PMW"}, 350 * u.um),
        ({"WAVELEN": 4.5e-05 * 10}, 666 * u.GHz),
        ({"WAVELNTH": "1.1 mm"}, 273 * u.GHz),
    ],
)
def test_a_label_of_another_band_warns(cards, right):
    read(image(BUNIT="MJy/sr", **cards), bands=right)
    with pytest.warns(AstroSZWarning, match=next(iter(cards))):
        read(image(BUNIT="MJy/sr", **cards))


def test_spt_gives_the_kind_of_its_unit_and_no_scale():
    cards = {"MAPTYPE": "FLAT", "UNITS": "Tcmb", "WEIGHTED": False}
    hdus = image(POLTYPE="T", **cards), image(RMS**-2, ISWEIGHT=True, WTYPE="TT", **cards)
    maps = read(*hdus, unit="mK_CMB", errors={"inverse_variance": "TT"})
    assert maps.unit == "mK_CMB"
    assert np.allclose(maps.errors.value[0], RMS)
    for unit in (None, "MJy/sr", "mK_RJ"):
        with pytest.raises(u.UnitsError, match="no scale.*mK_CMB"):
            read(*hdus, unit=unit, errors=False)


def test_gildas():
    axes = {"CTYPE3": "VELOCITY", "CDELT3": 0.0, "CUNIT3": "M/S ?", "CTYPE4": "", "CDELT4": 0.0}
    maps = read(image([[IMAGE]], BUNIT="K (Tmb)", **axes))
    assert (maps.unit, maps.wcs.naxis) == ("K_RJ", 2)
    with pytest.raises(u.UnitsError, match="unit="):
        read(image(BUNIT="K (Ta*)"))
    stepless = {"CTYPE3": "FREQ", "CRVAL3": 2.3e11, "CRPIX3": 1, "CDELT3": 0}
    with pytest.raises(FileFormatError, match="230 GHz"):
        read(image([IMAGE], BUNIT="K_RJ", **stepless))


def test_toltec():
    layers = {
        "signal_I": (IMAGE, "MJy/sr", 0),
        "weight_I": (RMS**-2, "1/(MJy/sr)^2", 0),
        "kernel_I": (IMAGE, "MJy/sr", 0),
        "coverage_bool_I": (1.0 * (IMAGE > 2), "N/A", 0),
        "sig2noise_I": (IMAGE / RMS, "N/A", 0),
        "signal_Q": (-IMAGE, "MJy/sr", 1),
    }
    hdus = [
        image([x], name, UNIT=unit, CRVAL3=n, **STOKES) for name, (x, unit, n) in layers.items()
    ]
    primary = {"INSTRUME": "TolTEC", "RADESYS": "radec", "BMAJ": 9.0, "BMIN": 9.0}
    maps = read(*hdus, primary=primary)
    assert np.array_equal(maps.mask[0], IMAGE <= 2)
    assert np.allclose(maps.errors.value[0], RMS)
    assert widths(maps.beams[0]) == [9, 9]
    with pytest.raises(FileFormatError, match="not total intensity"):
        read(*hdus, primary=primary, hdu="signal_Q")


@pytest.mark.parametrize("text", ["", "y", "Compton-y", "y_Compton", "dimensionless"])
def test_maps_of_compton_y(text):
    values = np.arange(1.0, 49) * 1e-6
    table = healpix({"FULL": (values, text), "STDDEV": (values / 5, text)})
    car = image(values.reshape(6, 8), wcs=sky_wcs("CAR", CRVAL2=0), BUNIT=text)
    for maps in read(table, unit="y"), read(car, unit="y", errors=[car.data / 5]):
        assert maps.unit == "y"
        assert np.allclose([maps.values.ravel(), 5 * maps.errors.ravel()], values, atol=0)


def test_ccddata_in_place_of_a_file():
    data = CCDData(IMAGE, VarianceUncertainty(RMS**2), IMAGE > 9, sky_wcs(), unit="MJy/sr")
    maps = BandMaps.read(data, NU)
    assert np.array_equal(maps.mask[0], IMAGE > 9)
    assert np.allclose(maps.errors.value[0], RMS)


# Beams


@pytest.mark.parametrize(
    ("cards", "arcsec"),
    [
        ({"BMAJ": (0.01, "Beam FWHM (36.0 arcsec) in degrees")}, 36),
        ({"BMAJ": (0.01, "equals 0.6 arcmin")}, 36),
        ({"BMAJ": (0.01, "radial gradient removed")}, 36),
        ({"BMAJ": (7.0, "beammaj (arcsec)"), "BMIN": 7.0}, 7),
        ({"FWHM": (1.5, "Effective beam FWHM in arcminutes")}, 90),
        ({"FWHM": "12.5 arcsec"}, 12.5),
        ({"BEAMSIZE": (400 * np.pi / np.log(16), "beam area [arcsec^2]")}, 20),
        ({"BMAJ": (0.01, "converted from arcsec")}, None),
        ({"BMAJ": (5.0, "that is 5 arcmin")}, None),
        ({"BMAJ": (3.0, "FWHM in pixels")}, None),
        ({"FWHM": (4.0, "on a grid of 3 arcsec")}, None),
        ({"FWHM": (4.0, "[arcsec2]")}, None),
        ({"BEAM": (4.0, "[arcsec] Gaussian sigma")}, None),
    ],
)
def test_only_a_declared_unit_of_a_beam_is_followed(cards, arcsec):
    hdu = image(BUNIT="Jy/beam", **cards)
    if arcsec is None:
        with pytest.raises(FileFormatError, match="not clear.*beam="):
            read(hdu)
    beam = read(hdu, beam=None if arcsec else 11 * u.arcsec).beams[0]
    assert beam.fwhm.to_value(u.arcsec) == pytest.approx(arcsec or 11)


def test_a_width_settles_an_unclear_ellipse_and_keeps_its_shape():
    hdu = image(BUNIT="Jy/beam", BMAJ=40.0, BMIN=10.0, BPA=(0.5, "[rad]"))
    (beam,) = read(hdu, beam=20 * u.arcsec).beams
    assert widths(beam) == pytest.approx([40, 10])
    assert u.isclose(beam.angle, 0.5 * u.rad)


# Frames


def without_frame(**cards):
    hdu = image(BUNIT="K_CMB")
    del hdu.header["RADESYS"]
    hdu.header.update(cards)
    return hdu


@pytest.mark.parametrize(
    ("cards", "primary", "frame"),
    [
        ({"EQUINOX": "B1950"}, {}, FK4()),
        ({"EPOCH": "1950."}, {}, FK4()),
        ({"EQUINOX": "J1975.0"}, {}, FK5(equinox="J1975")),
        ({"RADECSYS": "fk4"}, {}, FK4()),
        ({}, {"EQUINOX": 1950.0}, FK4()),
        ({"CTYPE1": "ELON-TAN", "CTYPE2": "ELAT-TAN"}, {}, BarycentricMeanEcliptic()),
        ({"CTYPE1": "SLON-TAN", "CTYPE2": "SLAT-TAN", "EQUINOX": 0.0}, {}, "supergalactic"),
    ],
)
def test_the_frame_of_an_image(cards, primary, frame):
    centre, hdu = SkyCoord(104.6, -55.9, unit="deg", frame=frame).icrs, without_frame(**cards)
    whole = read(hdu, primary=primary)
    assert whole.wcs.pixel_to_world(2.5, 2).icrs.separation(centre).arcsec < 0.01
    part = read(hdu, primary=primary, center=centre, size=[1.5, 2] * u.arcmin)
    assert np.array_equal(part.values.value[0], IMAGE[1:4, 1:5])


def test_fortran_s_exponents():
    hdu = image(BUNIT="K_CMB", BAD_DATA="3")
    for card in ("CRVAL1  = 1.25D+02", "CDELT2  = 2.0D-03"):
        del hdu.header[card[:6]]
        hdu.header.append(fits.Card.fromstring(card))
    maps = read(hdu)
    assert (maps.wcs.wcs.crval[0], maps.wcs.wcs.cdelt[1]) == (125, 0.002)
    assert np.array_equal(maps.mask[0], IMAGE == 3)


def test_an_ecliptic_beam_keeps_its_direction():
    cards = {"CTYPE1": "ELON-TAN", "CTYPE2": "ELAT-TAN", "BMAJ": 0.02, "BMIN": 0.01, "BPA": 0}
    maps = read(without_frame(**cards))
    sky = sky_of(maps.wcs, maps.shape)
    turn = maps.beams[0].angle - sky[1, 2].position_angle(sky[3, 2])
    assert abs(np.sin(turn)) < 1e-3


@pytest.mark.parametrize(
    ("cards", "name"),
    [
        ({"CTYPE1": "HLON-TAN", "CTYPE2": "HLAT-TAN"}, "HLON"),
        ({"RADESYS": "GAPPT"}, "GAPPT"),
        ({"EQUINOX": "of date"}, "EQUINOX"),
    ],
)
def test_other_frames_are_refused_by_name(cards, name):
    with pytest.raises(FileFormatError, match=name):
        read(without_frame(**cards))


# Blanks


@pytest.mark.parametrize(
    "how", [None, {}, {"do_not_scale_image_data": True}, {"ignore_blank": True}, "unsaved"]
)
@pytest.mark.parametrize(
    ("kind", "scale", "zero", "blank"),
    [
        ("i2", 1, 0, 0),
        ("i4", 0.1, -7, 4),
        ("i2", 1, 32768, 4),
        ("u1", 3, -128, 4),
        ("f4", 2, 1, 4),
    ],
)
@pytest.mark.filterwarnings("ignore:Invalid 'BLANK'")
def test_scales_and_blanks_however_the_file_was_opened(tmp_path, how, kind, scale, zero, blank):
    hdu = image((IMAGE - 1).astype(kind), BUNIT="K_CMB")
    hdu.header.update(BSCALE=scale, BZERO=zero, BLANK=blank)
    if isinstance(how, dict):
        with fits.open(saved(tmp_path / "a.fits", hdu), **how) as hdus:
            maps = BandMaps.read(hdus, NU)
    else:
        maps = BandMaps.read(hdu if how else saved(tmp_path / "a.fits", hdu), NU)
    expected = np.where(blank == IMAGE - 1, np.nan, (IMAGE - 1) * scale + zero)
    assert np.allclose(maps.values.value[0], expected, equal_nan=True)


def test_a_scaled_column_with_nulls(tmp_path):
    numbers = np.arange(48) - 20
    column = fits.Column("T", "J", "K_CMB", null=-17, array=numbers)
    table = fits.BinTableHDU.from_columns([column])
    table.header.update(NSIDE=2, ORDERING="RING")
    assert np.flatnonzero(read(table).mask).tolist() == [3]
    path = saved(tmp_path / "a.fits", table)
    path.write_bytes(
        path.read_bytes().replace(
            b"END".ljust(240),
            b"TSCAL1  = 0.5".ljust(80) + b"TZERO1  = 3".ljust(80) + b"END".ljust(80),
        )
    )
    expected = np.where(numbers == -17, np.nan, numbers / 2 + 3)
    assert np.array_equal(BandMaps.read(path, NU).values.value[0], expected, equal_nan=True)


@pytest.mark.parametrize("patch", [np.s_[:, :1], np.s_[10:14, 20:24], np.s_[3:]])
def test_patches_of_zeros_warn(patch):
    values = np.random.default_rng(0).normal(size=(40, 40))
    values[patch] = 0
    hdu = image(values, BUNIT="K_CMB")
    with pytest.warns(AstroSZWarning, match="blank=0"):
        read(hdu)
    assert np.array_equal(read(hdu, blank=0).mask[0], values == 0)
    assert not read(hdu, blank=False).mask.any()


def test_the_zeros_of_rounded_numbers_and_of_models_do_not_warn():
    rounded = np.random.default_rng(0).normal(0, 1, (100, 100)).round()
    squares = np.sum((np.indices((100, 100)) - 50) ** 2, axis=0)
    for values in rounded, np.exp(-squares), 1.0 * (squares == 0):
        assert not read(image(values, BUNIT="K_CMB")).mask.any()


def test_one_warning_for_all_of_a_file_s_checksums(tmp_path):
    names = ["MAP_90", "RMS_90", "MAP_150", "RMS_150"]
    hdus = [image(IMAGE, name, BUNIT="K_CMB", DATASUM="1") for name in names]
    path = saved(tmp_path / "a.fits", *hdus)
    with warnings.catch_warnings(record=True, action="always") as seen:
        BandMaps.read([path, str(path)], [90, 150] * u.GHz, hdu=[1, 3])
    assert len(seen) == 1
    assert all(name in str(seen[0].message) for name in names)


# HEALPix


@pytest.mark.parametrize(
    ("index", "cards"),
    [
        ("PIXEL", {"INDXSCHM": "EXPLICIT"}),
        ("IPIX", {"OBJECT": "PARTIAL"}),
        (None, {"INDXSCHM": "IMPLICIT", "OBJECT": "PARTIAL", "FIRSTPIX": 40, "LASTPIX": 49}),
    ],
)
def test_partial_healpix_maps(index, cards):
    values = np.arange(1.0, 11)
    columns = {"PIXEL": (np.arange(40, 50), "")} if index else {}
    columns |= {
        "SIGNAL": (values, "K_CMB"),
        "N_OBS": (values - 1, ""),
        "SERROR": (values / 4, ""),
    }
    table = healpix(columns, NSIDE=5, **cards)
    if index:
        table.columns[0].name = index
    maps = read(table)
    assert np.flatnonzero(~maps.mask).tolist() == list(range(41, 50))
    assert np.array_equal(maps.values.value[0, 41:50], 4 * maps.errors.value[0, 41:50])


def test_a_ring_map_of_any_nside_is_cut_out():
    # With 12 x 24^2 pixels of equal area in rings, the height is linear in the pixel's number.
    height = 1 - (np.arange(6912) + 0.5) / 3456
    table = healpix({"T": (height, "K_CMB")}, COORDSYS="C")
    maps = read(table, center=SkyCoord(50, 40, unit="deg"), size=20 * u.deg)
    expected = np.sin(sky_of(maps.wcs, maps.shape).dec.rad)
    assert np.abs(maps.values.value[0] - expected).max() < 0.03
    with pytest.raises(FileFormatError, match="power of 2"):
        read(healpix({"T": (height, "K_CMB")}, "NESTED"))
