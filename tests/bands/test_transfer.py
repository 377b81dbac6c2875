"""Transfer functions, in one and two dimensions."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from matplotlib import pyplot
from numpy.testing import assert_allclose

from astro_sz import BandMaps, TransferFunction
from astro_sz.bands import filter_of
from astro_sz.exceptions import FileFormatError
from tests.bands.test_beam import rows
from tests.helpers import real_file

K = np.array([0.002, 0.01, 0.05, 0.2])  # cycles per arcsecond
ELL = K * 360 * 3600
FACTORS = np.array([0.1, 0.7, 0.9, 0.96])
PIXEL = [4, 6] * u.arcsec


def high_pass(ell):
    return -np.expm1(-((ell / 15000) ** 2))


def multipoles_of(shape, transform=np.fft.fftfreq):
    """Along the rows and the columns of an image of PIXEL."""
    height, width = PIXEL.to_value(u.rad)
    return 2 * np.pi * np.fft.fftfreq(shape[0], height)[:, None], 2 * np.pi * transform(
        shape[1], width
    )


def image(shape=(96, 80), **options):
    return high_pass(np.hypot(*multipoles_of(shape, **options)))


@pytest.mark.parametrize(
    "scale", [ELL, K / u.arcsec, 60 * K / u.arcmin, K * u.cycle / u.arcsec, ELL * u.one]
)
def test_it_is_linear_and_keeps_its_end_values(scale):
    transfer = TransferFunction(scale[::-1], 100 * FACTORS[::-1] * u.percent)
    assert_allclose(transfer([0, 0.006, 0.04, 3] / u.arcsec), [0.1, 0.4, 0.85, 0.96])
    assert transfer(ELL[1]) == pytest.approx(0.7)


@pytest.mark.parametrize("shape", [(96, 80), (95, 81)])
def test_a_round_image_is_its_radial_function(shape):
    ell = np.array([0, 9000, 20000, 60000, 1e7])
    assert_allclose(
        TransferFunction.from_image(image(shape), PIXEL)(ell), high_pass(ell), atol=0.01
    )


@pytest.mark.parametrize("shape", [(12, 10), (11, 9)])
def test_an_image_filters_a_map_as_numpy_does(shape):
    along_rows, along_columns = multipoles_of(shape)
    # A filter of each row alone, and a shift.
    factors = high_pass(along_columns / 3) * np.exp(-1e-5j * along_rows)
    numbers = filter_of(TransferFunction.from_image(factors, PIXEL))
    # Rows are stacked to the north, and columns to the west.
    on_map = numbers.on_map(np.array([[0, -3.0], [2.0, 0]]))
    east, north = np.broadcast_arrays(-along_columns, along_rows)
    assert_allclose(on_map.at(east, north), factors, atol=1e-12)
    # A quarter turn puts the old north in the east.
    assert_allclose(on_map.turned(90).at(north, -east), factors, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TransferFunction(K, FACTORS), "no unit.*k / u.arcsec"),
        (lambda: TransferFunction(K / u.rad, FACTORS), "ends at ell = 1.2"),
        (lambda: TransferFunction(u.arcsec / K, FACTORS), "cycles per angle"),
        (lambda: TransferFunction(ELL, 100 * FACTORS), "per cent"),
        (lambda: TransferFunction(ELL, 0 * FACTORS), "reaches 0"),
        (lambda: TransferFunction(ELL, -FACTORS), "negative.*dB"),
        (lambda: TransferFunction(ELL, FACTORS * u.Jy), "no unit"),
        (lambda: TransferFunction(ELL, FACTORS * np.nan), "finite"),
        (lambda: TransferFunction(ELL, FACTORS[1:]), "one length"),
        (lambda: TransferFunction(ELL, FACTORS)(-1), "negative"),
        (lambda: TransferFunction.from_image(FACTORS, PIXEL), "image of at least"),
        (
            lambda: TransferFunction.from_image(np.broadcast_to(1.0, (5000, 5000)), PIXEL),
            "at most",
        ),
        (lambda: TransferFunction.from_image(image() * np.nan, PIXEL), "Put 0"),
        (lambda: TransferFunction.from_image(image(), 4), "needs a unit"),
        (lambda: TransferFunction.from_image(image(), [1, 2, 3] * u.arcsec), "one or two"),
        (lambda: TransferFunction.from_image(1j * image(), PIXEL), "conjugate"),
        (lambda: TransferFunction.from_image(image(transform=np.fft.rfftfreq), PIXEL), "whole"),
        (lambda: TransferFunction.from_image(np.fft.fftshift(image()), PIXEL), "fftshift"),
        (
            lambda: TransferFunction.from_image(np.fft.fftshift(image((95, 81))), PIXEL),
            "fftshift",
        ),
        (lambda: TransferFunction.from_image(np.fft.fftshift(1 - image()), PIXEL), "fftshift"),
        (
            lambda: BandMaps(90 * u.GHz, np.ones((1, 2)), unit="y", transfer="a.txt"),
            "must be a",
        ),
    ],
)
def test_what_is_no_transfer_function_is_refused(make, message):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=message):
        make()


def test_a_low_pass_and_a_notch_in_the_right_order_are_taken():
    along_rows, along_columns = multipoles_of((96, 80))
    ell = np.hypot(along_rows, along_columns)
    for cut in (30000, 1e5, 1.4e5):
        for factors in (ell < cut, (ell < cut) * high_pass(along_columns)):
            assert TransferFunction.from_image(factors * 1.0, PIXEL)(20000) > 0.4


def as_nika2(path):
    table = Table({"k": K / u.arcsec, "tf_2mm": FACTORS / 2, "tf_1mm": FACTORS})
    fits.table_to_hdu(table).writeto(path / "tf.fits")
    return path / "tf.fits"


def as_arrays(path):
    np.savez(path / "tf.npz", tf_150GHz=FACTORS, ell=ELL)
    return path / "tf.npz"


def as_text(text):
    def write(path):
        (path / "tf.txt").write_text(text)
        return path / "tf.txt"

    return write


AS_MUSTANG = as_text(
    "  # Ang. Scale (k)     Transmission     Uncertainty\n" + rows(K, FACTORS, K + 0.1)
)


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (as_nika2, {"column": "tf_1mm"}),
        (as_nika2, {"column": 2, "unit": "1/arcsec"}),
        (as_arrays, {}),
        (AS_MUSTANG, {"unit": "cycles per arcsec"}),
        (as_text(rows(K, FACTORS, K / 5)), {"unit": u.cycle / u.arcsec}),
        (as_text(rows(ELL, FACTORS / 2, FACTORS)), {"unit": "ell", "column": 2}),
        (as_text("k [1/arcmin],T [%]\n" + rows(60 * K, 100 * FACTORS, between=",")), {}),
        (as_text("# k in arcsec^-1\n" + rows(K, FACTORS)), {}),
    ],
)
def test_a_teams_table(tmp_path, write, options):
    assert_allclose(TransferFunction.read(write(tmp_path), **options)(ELL), FACTORS)


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (as_nika2, {}, "'tf_2mm', 'tf_1mm'.*column="),
        (as_nika2, {"column": 0}, "is the scale"),
        (as_nika2, {"column": "tf_3mm"}, "no column"),
        (as_nika2, {"column": 1, "unit": "ell"}, "Leave unit= out"),
        (AS_MUSTANG, {}, "no unit.*unit="),
        (AS_MUSTANG, {"unit": "ell"}, "taken as multipoles"),
        (AS_MUSTANG, {"unit": "arcsec"}, "cycles per angle"),
        (as_text(rows(ELL, FACTORS, 0.9 * FACTORS)), {"unit": "ell"}, "column="),
        (as_text("ell tf_squared\n" + rows(ELL, FACTORS)), {}, "square"),
    ],
)
def test_a_table_that_leaves_something_open(tmp_path, write, options, message):
    with pytest.raises(FileFormatError, match=f"tf.*{message}"):
        TransferFunction.read(write(tmp_path), **options)


def test_real_transfer_functions():
    in_cycles = TransferFunction.read(
        real_file("beams", "nika2_transfer_function.fits"), column=1
    )
    in_ell = TransferFunction.read(real_file("beams", "nk2_tf.npz"))
    ell = np.geomspace(1600, 3e5, 50)
    assert_allclose(in_cycles(ell), in_ell(ell), rtol=1e-6)
    path = real_file("beams", "xfer_Function_3p0_21Aonly_PCA5_0f08Filtering.txt")
    mustang = TransferFunction.read(path, unit="1/arcsec")
    assert_allclose(mustang([0, 0.0076, 1] / u.arcsec), [0, 0.7519, 0.9481])


def test_the_plot_has_multipoles_below_and_wavelengths_above():
    axes = TransferFunction(ELL, FACTORS).plot()
    TransferFunction.from_image(image(), PIXEL).plot(axes)
    (ell, table), (modes, ring) = (
        line.get_data() for line in axes.lines if len(line.get_xdata()) > 2
    )
    assert_allclose(table, np.interp(ell, ELL, FACTORS))
    assert_allclose(ring, high_pass(modes), atol=0.02)
    axes.figure.canvas.draw()
    (top,) = axes.child_axes
    assert_allclose(sorted(top.get_xlim()), sorted(21600 / np.array(axes.get_xlim())))
    pyplot.close("all")
