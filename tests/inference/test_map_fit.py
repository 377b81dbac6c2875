"""The result of fitting maps: its file and its plot."""

import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from astropy_healpix import HEALPix
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import astro_sz as sz
from astro_sz import BandMaps, MapFit, fit_maps
from astro_sz.exceptions import FileFormatError
from tests.helpers import DATA

from .test_fit_maps import (
    BANDS,
    COVARIANCE,
    ERRORS,
    KT,
    LINEAR,
    ON_BOUND,
    SKY_WCS,
    TOO_FEW,
    TRUTH,
    VALUES,
    band_maps,
    dust,
    observed,
)


def stored_fit():
    clean = observed(TRUTH, KT.shape, 0 * COVARIANCE)
    clean[:, 0, 0] = np.nan
    return fit_maps(sz.IsothermalSZ() + dust(), band_maps(clean))


def images(fit, names, **options):
    axes = fit.plot(names, axes=Figure().subplots(len(names), 2), **options)
    return [ax.images[0] for ax in axes[::2]]


@pytest.mark.parametrize("version", [1, 2, "fresh"])
def test_files_open_whole(tmp_path, version):
    path = DATA / "formats" / f"map_fit_v{version}.fits"
    if version == "fresh":
        stored_fit().write(path := tmp_path / "fit.fits")
    fit = MapFit.read(path)
    assert fit.param_names == ("tau_0", "kT_0", "beta_par_0", "amplitude_1")
    assert list(fit.stds)[4:] == ["compton_y_0", "radial_velocity_0"]
    assert_allclose(fit["kT_0"].to_value(u.keV).flat[1:], KT.flat[1:], rtol=1e-4)
    assert_allclose(fit["radial_velocity_0"][1].to_value(u.km / u.s), -599.585, rtol=1e-4)
    assert fit.flags.flat[:2].tolist() == [TOO_FEW, 0]
    assert fit.wcs.pixel_to_world(1, 2).separation(SKY_WCS.pixel_to_world(1, 2)).arcsec < 1e-6
    assert images(fit, ["kT_0"])[0].get_array().mask.sum() == 1
    with pytest.raises(ValueError, match="does not hold its sky"):
        fit.to_model()

    with fits.open(path, checksum=True) as hdus:  # as any other program sees it
        assert [hdu.name for hdu in hdus[1:5]] == ["TAU_0", "TAU_0_STD", "KT_0", "KT_0_STD"]
        assert hdus["AMPLITUDE_1"].header["BUNIT"] == "MJy sr-1"
        assert hdus[0].header["NAME2"] == '"kT_0"'
        assert (
            u.Unit(hdus["RADIAL_VELOCITY_0_STD"].header["BUNIT"], format="fits") == u.km / u.s
        )
        assert_array_equal(hdus["KT_0_STD"].data, fit.stds["kT_0"].value)
        assert_array_equal(hdus["CHI2"].data, fit.chi2)
        assert WCS(hdus["CHI2"].header).wcs.compare(fit.wcs.wcs)


@pytest.mark.parametrize(
    "sky",
    [
        sz.ThermalSZ(),
        sz.IsothermalSZ(fixed={"tau": True}),
        dust() + sz.ThermalSZ(fixed={"kT": True}),
        sz.NonThermalSZ() + sz.ThermalSZ(fixed={"kT": True}),
    ],
)
def test_version_1_tells_parameters_from_derived_quantities(tmp_path, sky):
    fit, path = fit_maps(sky, band_maps(VALUES[:, 0])), tmp_path / "fit.fits"
    fit.write(path)
    with fits.open(path, "update") as hdus:
        hdus[0].header["FORMATV"] = 1
        del hdus[0].header["NDERIVED"], hdus["FAILED"]
    assert MapFit.read(path).param_names == fit.param_names


@pytest.mark.parametrize("shape", [(), (12,), (2, 3, 2)])
def test_any_shape_and_unit_come_back(tmp_path, shape):
    values = VALUES.reshape(6, *shape) if shape else VALUES[:, 0, 0]
    fit = fit_maps(LINEAR + sz.CMBAnisotropy(), BandMaps(BANDS, values, ERRORS, unit="MJy/sr"))
    fit.write(tmp_path / "fit.fits")
    back = MapFit.read(tmp_path / "fit.fits")
    assert (back.shape, back.wcs, repr(back)) == (shape, None, repr(fit))
    for name in fit.stds:
        assert_array_equal(back[name], fit[name])
        assert_array_equal(back.stds[name], fit.stds[name])


def test_healpix_is_written_as_tables_and_drawn(tmp_path):
    pixels = HEALPix(1, "nested", "galactic")
    fit = fit_maps(
        LINEAR, BandMaps(BANDS, VALUES.reshape(6, 12), ERRORS, unit="MJy/sr", wcs=pixels)
    )
    fit.write(tmp_path / "fit.fits")
    back = MapFit.read(tmp_path / "fit.fits")
    back.write(tmp_path / "again.fits")
    table, header = fits.getdata(tmp_path / "again.fits", "Y1_0", header=True)
    assert (header["ORDERING"], header["COORDSYS"]) == ("NESTED", "G")
    assert_array_equal(table["Y1_0"], fit["y1_0"].value)
    assert_array_equal(back["amplitude_1"], fit["amplitude_1"])
    assert images(back, ["y1_0"])[0].get_array().shape == (400, 800)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda hdus: hdus.pop(3), "lacks some"),
        (lambda hdus: hdus.pop(), "lacks some"),
        (lambda hdus: hdus.insert(1, hdus.pop(2)), "out of order"),
        (
            lambda hdus: hdus.insert(1, hdus.pop(4)) or hdus.insert(1, hdus.pop(4)),
            "out of order",
        ),
        (lambda hdus: hdus["KT_0"].header.set("BUNIT", "eV"), "different units"),
        (lambda hdus: hdus[0].header.set("NDERIVED", 9), "NDERIVED"),
        (lambda hdus: hdus[0].header.set("FORMATV", 3), "Upgrade"),
        (lambda hdus: hdus[0].header.set("CONTENT", "astro_sz Chain"), "not written by"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, message):
    with fits.open(DATA / "formats" / "map_fit_v2.fits") as hdus:
        damage(hdus)
        hdus.writeto(tmp_path / "fit.fits")
    with pytest.raises(FileFormatError, match=message):
        MapFit.read(tmp_path / "fit.fits")


@pytest.mark.parametrize(
    "use", [MapFit.plot, MapFit.to_model, lambda fit: fit.write("no.fits")]
)
def test_a_lazy_fit_that_is_too_large_is_not_computed(use):
    fit = fit_maps(LINEAR, band_maps(da.ones((6, 20_000, 15_000), chunks=(6, 5000, 5000))))
    with (
        dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed")),
        pytest.raises(ValueError, match="the limit is 16 GiB"),
    ):
        use(fit)


@pytest.fixture(scope="module")
def cluster():
    """A cluster of 9 keV in a field where noise puts kT on its bounds."""
    y = 4e-4 * np.exp(-(np.hypot(*np.indices((30, 30)) - 15) ** 2) / 40)
    return fit_maps(sz.ThermalSZ(), band_maps(observed(sz.ThermalSZ(y, 9 * u.keV), y.shape)))


def test_y_is_shown_where_only_the_temperature_failed(cluster, tmp_path):
    cluster.write(tmp_path / "fit.fits")
    assert np.count_nonzero(cluster.flags & ON_BOUND) > 100
    for fit in (cluster, MapFit.read(tmp_path / "fit.fits")):
        y, kT = (image.get_array() for image in images(fit, ["compton_y", "kT"]))
        assert not np.ma.getmaskarray(y)[cluster.flags == ON_BOUND].any()
        assert_array_equal(kT.mask, cluster.flags != 0)


def test_colours_follow_the_pixels_that_are_well_measured(cluster):
    y, kT = images(cluster, ["compton_y", "kT"])
    assert kT.get_array().max() > 100
    assert 7 < kT.get_clim()[0] < 9 < kT.get_clim()[1] < 12
    assert y.get_clim()[1] == pytest.approx(4e-4, rel=0.01)


def test_a_cut_in_signal_to_noise(cluster):
    snr = {name: abs(cluster[name] / std) for name, std in cluster.stds.items()}
    (own,), (by_y,) = (images(cluster, ["kT"], min_snr=cut) for cut in (5, {"compton_y": 50}))
    assert_array_equal(~own.get_array().mask, (snr["kT"] >= 5) & (cluster.flags == 0))
    assert_array_equal(~by_y.get_array().mask, (snr["compton_y"] >= 50) & (cluster.flags == 0))
    with pytest.raises(KeyError, match="no fitted 'y'"):
        cluster.plot(min_snr={"y": 3})


def test_the_plot_shows_velocities_by_default():
    axes = stored_fit().plot(axes=Figure().subplots(4, 2))
    titles = [ax.get_title() for ax in axes[4:6]]
    assert titles == ["radial_velocity_0", "error of radial_velocity_0"]
