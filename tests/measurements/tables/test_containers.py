"""Masks, covariances and descriptions in binary files and astropy's tables."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

from astro_sz import Photometry
from astro_sz.exceptions import FileFormatError
from tests.helpers import MJY_SR
from tests.measurements.tables.samples import (
    ERRORS,
    NU,
    VALUES,
    assert_is_the_data,
)

CONTAINERS = {
    "fits": {},
    "ascii.ecsv": {},
    "hdf5": {"path": "a/b", "serialize_meta": True},
}


@pytest.mark.parametrize("kind", CONTAINERS)
@pytest.mark.parametrize("method", ["data_mask", "null_value"])
@pytest.mark.parametrize("as_quantities", [False, True])
def test_masks_as_astropy_writes_them(tmp_path, kind, method, as_quantities):
    if kind == "hdf5" and method == "null_value":
        method = None
    mask = [False, True, False]
    flux = MaskedColumn(VALUES, unit=MJY_SR, mask=mask)
    flux = Masked(VALUES * MJY_SR, mask) if as_quantities else flux
    source = (QTable if as_quantities else Table)(
        {"nu": NU * u.GHz, "flux": flux, "err": (ERRORS * MJY_SR).to("kJy/sr")}
    )
    source.write(tmp_path / "t", format=kind, serialize_method=method, **CONTAINERS[kind])
    data = Photometry.read(tmp_path / "t")
    assert data.mask.tolist() == mask
    assert_allclose(data.values.value[::2], VALUES[::2])
    assert_allclose(data.errors.value, ERRORS)


@pytest.mark.parametrize("kind", [*CONTAINERS, "votable", None])
def test_a_covariance_in_one_column_and_a_unit_in_a_description(tmp_path, kind):
    matrix = np.diag(ERRORS**2) + 1e-4 * (1 - np.eye(3))
    source = Table({"nu": NU * u.GHz, "flux": 1e3 * VALUES, "cov": 1e6 * matrix})
    source["flux"].description = "The peak, in kJy/sr"
    if kind:
        source.write(tmp_path / "t", format=kind, **CONTAINERS.get(kind, {}))
    data = Photometry.read(tmp_path / "t" if kind else source)
    assert_is_the_data(data)
    assert_allclose(data.covariance.to_value(MJY_SR**2), matrix)


def test_a_covariance_beside_the_table_is_refused(tmp_path):
    source = Table({"nu": NU * u.GHz, "I": VALUES * MJY_SR, "err": ERRORS})
    hdus = [fits.PrimaryHDU(), fits.table_to_hdu(source), fits.ImageHDU(np.eye(3), name="COV")]
    fits.HDUList(hdus).writeto(tmp_path / "t.fits")
    with pytest.raises(FileFormatError, match="'COV' beside the table"):
        Photometry.read(tmp_path / "t.fits")


@pytest.mark.parametrize(("kind", "null"), [("I6", "-77"), ("F8.2", "-77.")])
def test_the_null_of_an_ascii_table_in_fits(tmp_path, kind, null):
    columns = [
        fits.Column("nu", "F8.2", "GHz", array=NU),
        fits.Column("flux", kind, "Jy/sr", null=null, array=[4, -77, 0]),
        fits.Column("err", "F8.2", array=[1, 1, 1]),
    ]
    fits.TableHDU.from_columns(columns).writeto(tmp_path / "t.fits")
    assert Photometry.read(tmp_path / "t.fits").mask.tolist() == [False, True, False]


def test_the_null_of_an_ipac_table_is_a_number(read):
    head = "|nu    |flux  |err   |\n|double|double|double|\n|GHz   |Jy/sr |Jy/sr |\n"
    head += "|null  |-77   |null  |\n"
    data = read(f"{head} 95     4      1\n 220    -77.00 1\n")
    assert data.mask.tolist() == [False, True]
