from functools import partial

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

from astro_sz import Bandpass
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.tables.curves import CLEAN, NU, RESPONSE, assert_is_the_curve, read_saved, rows


@pytest.fixture
def read(tmp_path):
    return partial(read_saved, tmp_path)


def write_rimo(path, names, unit):
    hdus = [
        fits.PrimaryHDU(),
        fits.table_to_hdu(Table({"NOISE": [1.0], "FWHM": [2.0]})),
    ]
    for name in names:
        axis = (NU * u.GHz).to(unit or u.GHz, u.spectral()).astype("f4")
        table = Table(
            {
                "WAVENUMBER": axis if unit else axis.value,
                "TRANSMISSION": RESPONSE.astype("f4"),
                "UNCERTAINTY": RESPONSE,
                "FLAG": RESPONSE > 9,
            }
        )
        hdus.append(fits.BinTableHDU(table, name=f"BANDPASS_{name}"))
    fits.HDUList(hdus).writeto(path)
    return path


def test_planck_hfi_rimo(tmp_path):
    path = write_rimo(tmp_path / "hfi.fits", ["F100", "F143"], "1/cm")
    for name in (100, "100", "f100", "BANDPASS_F100"):
        band = Bandpass.read(path, band=name)
        assert_is_the_curve(band)
        assert (band.nominal, band.reference_index) == (100 * u.GHz, -1)
    assert Bandpass.read(path, band=100, reference_index=0).reference_index == 0
    for name in (None, 217):
        with pytest.raises(FileFormatError, match="band=.*BANDPASS_F100, BANDPASS_F143"):
            Bandpass.read(path, band=name)


def test_planck_lfi_holds_gigahertz_and_is_rayleigh_jeans(tmp_path):
    nu = np.array([62.0, 66, 70, 74, 78])
    table = Table({"WAVENUMBER": nu, "TRANSMISSION": nu**2, "UNCERTAINITY": 0 * nu})
    fits.BinTableHDU(table, name="BANDPASS_070-18M").writeto(tmp_path / "rimo.fits")
    table.write(tmp_path / "copy.txt", format="ascii.basic")
    np.savetxt(tmp_path / "LFI_BANDPASS_F070.txt", np.c_[nu, nu**2])
    for source in (*tmp_path.iterdir(), Table.read(tmp_path / "rimo.fits")):
        band = Bandpass.read(source)
        assert (band.nominal, band.reference_index) == (70.4 * u.GHz, -1)
        assert_allclose([band.frequency.value, band.response / band.response[0]], [nu, nu**0])
        plain = Bandpass.read(source, convention="intensity", reference_index=0)
        assert_allclose([plain.reference_index, *plain.response], [0, *nu**2])


def test_act_hdf5_is_cut_and_rayleigh_jeans(tmp_path):
    with h5py.File(tmp_path / "act.h5", "w") as file:
        for name in ("PA5_f090", "PA6_f090"):
            file[f"{name}/frequencies"] = np.r_[10, NU, 300]
            file[f"{name}/mean_band"] = np.r_[5, RESPONSE * (NU / 90) ** 2, 5]
            file[f"{name}/upper_systematic"] = np.ones(7)
            file[f"{name}/integration_bounds"] = [70, 125]
    assert_is_the_curve(Bandpass.read(tmp_path / "act.h5", band="pa5_f090"))


def test_arguments_settle_what_the_file_does_not(read):
    several = "nu,f090,f150\n" + rows("{},{},1")
    assert_is_the_curve(read(several, unit="GHz", columns=("NU", "f090")))
    assert_is_the_curve(read(several, unit=u.GHz, band="f090"))
    assert_is_the_curve(read("freq_GHz,90,150\n" + rows("{},{},1"), band=90))
    assert_is_the_curve(read(rows("7 {1} {0}"), unit="GHz", columns=(2, 1)))
    assert_is_the_curve(read(CLEAN + "3000,0.2\n", limits=[4, 2] * u.mm))
    assert_is_the_curve(read("band,nu_GHz,T\n" + rows("a,{},1") + rows("b,{},{}"), band="b"))
    assert_is_the_curve(read(CLEAN, unit="ghz"))


def test_a_photon_label_is_reported(read):
    with pytest.warns(AstroSZWarning, match="convention="):
        assert_is_the_curve(read("# DETECTOR photon\n" + CLEAN))


@pytest.mark.parametrize(
    ("label", "convention"),
    [
        ("# ytype: qe\n", "photon"),
        ("# convention: Rayleigh-Jeans\n", "rayleigh-jeans"),
        ("# The response to an RJ source\n", "rayleigh-jeans"),
    ],
)
def test_other_labels_of_a_convention_are_reported(read, label, convention):
    with pytest.warns(AstroSZWarning, match=f"convention='{convention}'"):
        assert_is_the_curve(read(label + CLEAN))
    assert_is_the_curve(read(label + CLEAN, convention="intensity"))


def test_masked_samples_are_left_out_and_flagged_ones_reported(read):
    body = rows("{},{},0").replace("90.0", "88,7,1\n90.0")
    assert_is_the_curve(read("nu_GHz,T,mask\n" + body))
    with pytest.warns(AstroSZWarning, match="flags 1 of the samples"):
        assert read("nu_GHz,T,flag\n" + body).response.max() == 7
    with pytest.raises(FileFormatError, match="line 2.*a limit"):
        read(CLEAN.replace(",0.0\n", ",<0.01\n"))


@pytest.mark.parametrize(
    ("comment", "message"),
    [
        ("The attenuator was set in dB steps", "read as a ratio"),
        ("The synthesiser shows its frequency in MHz", "read in GHz"),
        ("A mask with 1 for valid samples came with the scan", "read as 1 = bad"),
        ("The gain of -0.01 is no bad sample", "read as a number"),
    ],
)
def test_a_sentence_only_warns(read, comment, message):
    with pytest.warns(AstroSZWarning, match=message):
        assert_is_the_curve(read(f"# {comment}\nnu,T,mask\n" + rows("{},{},0"), unit="GHz"))
