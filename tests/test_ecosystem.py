"""Our models in specutils's fitters and in astropy's per-pixel fits."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from types import SimpleNamespace

import astropy.units as u
import dask
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter, parallel_fit_dask
from astropy.nddata import StdDevUncertainty
from astropy.tests.helper import assert_quantity_allclose
from numpy.testing import assert_allclose
from specutils import Spectrum
from specutils.fitting import fit_continuum, fit_generic_continuum, fit_lines

import astro_sz as sz
from astro_sz.exceptions import AstroSZWarning
from tests.helpers import MJY_SR

BANDS = sz.instrument_bands("planck")
NU = u.Quantity([band.nominal for band in BANDS])
WRAPPERS = {
    "sky": lambda sky: sky,
    "observed": lambda sky: sz.Observed(sky, BANDS, unit="uK_RJ"),
}


def cluster_and_dust(kT):
    return sz.ThermalSZ(2e-4, kT * u.keV) + sz.ModifiedBlackBody(fixed={"temperature": True})


@pytest.mark.parametrize("unit", ["GHz", "um"])
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_specutils_fits(wrap, unit):
    flux = wrap(cluster_and_dust(12))(NU)
    flux[3] *= 100
    spectrum = Spectrum(
        flux=flux,
        spectral_axis=NU.to(unit, u.spectral()),
        uncertainty=StdDevUncertainty(1e-2 * abs(flux)),
        mask=np.arange(9) == 3,
    )
    guess = wrap(cluster_and_dust(5))
    lines = fit_lines(spectrum, guess, weights="unc")
    for found in (lines, fit_continuum(spectrum, guess)):
        assert_quantity_allclose(found.kT_0.quantity, 12 * u.keV, rtol=1e-4)
        assert_quantity_allclose(found(spectrum.spectral_axis)[4:], flux[4:], rtol=1e-4)
    data = sz.Photometry.from_spectrum(
        spectrum, **({"bands": BANDS, "unit": "uK_RJ"} if flux.unit == u.uK else {})
    )
    expected = sz.forecast(cluster_and_dust(12), data)["kT_0", "kT_0"] ** 0.5
    assert lines.stds["kT_0"] == pytest.approx(expected, rel=1e-4)


def test_what_the_docs_say_specutils_gets_wrong():
    truth, guess = sz.ThermalSZ(2e-4, 12 * u.keV), sz.ThermalSZ()

    def spectrum(error):
        return Spectrum(flux=truth(NU), spectral_axis=NU, uncertainty=StdDevUncertainty(error))

    error = np.full(9, 1e-3) * MJY_SR
    same, other = spectrum(error), spectrum(error.to(u.kJy / u.sr))
    right = fit_lines(same, guess, weights="unc").stds["kT"]
    assert fit_lines(other, guess, weights="unc").stds["kT"] == pytest.approx(
        1e3 * right, rel=0.1
    )
    ours = sz.Posterior(guess, sz.Photometry.from_spectrum(other)).maximize()
    assert ours.stds["kT"] == pytest.approx(right, rel=1e-4)
    assert fit_generic_continuum(same, model=guess).kT.value > 2 * 12


@pytest.mark.parametrize(
    ("wrapper", "scheduler"),
    [("sky", "synchronous"), ("observed", "synchronous"), ("observed", "processes")],
)
def test_per_pixel_fits_return_maps(wrapper, scheduler):
    tau = np.array([[0.01, 0.02, np.nan], [0.005, 0.012, 0.008]])
    kT, beta = np.array([[4, 8, 12], [16, 20, 6]]) * u.keV, np.array([-2e-3, 0, 3e-3])
    wrap = WRAPPERS[wrapper]
    cube = wrap(sz.IsothermalSZ(tau, kT, beta))(NU[:, None, None])
    mask = np.zeros(cube.shape, dtype=bool)
    mask[4, 1, 1], cube[4, 1, 1] = True, 7 * cube.unit
    maps = parallel_fit_dask(
        model=wrap(sz.IsothermalSZ()),
        fitter=TRFLSQFitter(),
        data=cube,
        weights=np.full(cube.shape, 1e4 / np.nanmax(cube.value)),
        mask=mask,
        world=(NU,),
        fitting_axes=0,
        chunk_n_max=3,
        scheduler=scheduler,
    )
    hole = np.where(np.isnan(tau), np.nan, 1)
    assert_allclose(maps.tau.value, tau, rtol=1e-5)
    assert_quantity_allclose(maps.kT.quantity, kT * hole, rtol=1e-5)
    sky = getattr(maps, "sky", maps)
    assert_allclose(sky.radial_velocity.to_value("km/s"), -299792.458 * beta * hole, atol=0.01)
    assert_quantity_allclose(maps(NU[:4, None, None]), cube[:4], rtol=1e-5)
    assert "kT" in repr(sky) + str(sky)


class Unshared(TRFLSQFitter):
    """Gives each fit a fitter of its own, so that threads share only the model."""

    def __call__(self, *arguments, **keywords):
        return TRFLSQFitter()(*arguments, **keywords)


def fit_optical_depths(tau, fitter, scheduler, wrap=WRAPPERS["sky"]):
    cube = wrap(sz.IsothermalSZ(tau, 8 * u.keV))(NU[:, None])
    with warnings.catch_warnings():  # restores the handler that astropy's threads mislay
        maps = parallel_fit_dask(
            model=wrap(sz.IsothermalSZ()),
            fitter=fitter,
            data=cube,
            weights=np.full(cube.shape, 1e4 / cube.value.max()),
            world=(NU,),
            fitting_axes=0,
            chunk_n_max=1,
            scheduler=scheduler,
        )
    return maps.tau.value


@pytest.mark.filterwarnings("ignore:parallel_fit_dask is not safe in threads")
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_our_models_can_be_fitted_in_threads(wrap):
    tau = np.linspace(0.002, 0.02, 24)
    assert_allclose(fit_optical_depths(tau, Unshared(), "threads", wrap), tau, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:parallel_fit_dask is not safe in threads")
def test_astropys_threads_still_share_a_fitter():
    """Once this fails, astropy has mended it, and our warning can go."""
    both_done = Barrier(2, timeout=60)

    class Unlucky(TRFLSQFitter):
        """Holds each thread between storing its answer and reading it back."""

        def __setattr__(self, name, value):
            super().__setattr__(name, value)
            if name == "fit_info" and value is not None:
                both_done.wait()

    with ThreadPoolExecutor(2) as pool:
        first, second = fit_optical_depths(np.array([0.005, 0.02]), Unlucky(), pool)
    assert first == second


def assert_warns_of_threads(scheduler, wrap=WRAPPERS["sky"]):
    # Warnings are errors here, so this also shows that it comes before any fit.
    with pytest.raises(AstroSZWarning, match="not safe in threads"):
        fit_optical_depths(np.array([0.01]), TRFLSQFitter(), scheduler, wrap)


@pytest.mark.parametrize("scheduler", ["threads", "threading", "default", dask.threaded.get])
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_parallel_fit_in_threads_warns(wrap, scheduler):
    assert_warns_of_threads(scheduler, wrap)


class InProcessClient:
    """Stands in for ``Client(processes=False)``, which needs a network to name itself."""

    asynchronous = False
    scheduler = SimpleNamespace(address="inproc://127.0.0.1/1/1")

    def get(self, *_, **__):
        pytest.fail("It computed")


def test_pools_and_clients_of_threads_warn_too():
    with ThreadPoolExecutor(2) as pool:
        assert_warns_of_threads(pool)
        with dask.config.set(scheduler=pool):
            assert_warns_of_threads("default")
    assert_warns_of_threads(InProcessClient())


def test_other_schedulers_draw_no_warning(client):
    tau = np.array([0.005, 0.02])
    assert_allclose(fit_optical_depths(tau, TRFLSQFitter(), client), tau, rtol=1e-5)
    with dask.config.set(scheduler="synchronous"):
        assert_allclose(fit_optical_depths(tau, TRFLSQFitter(), "default"), tau, rtol=1e-5)


def test_per_pixel_fits_of_a_product():
    truth = sz.ThermalSZ(fixed={"compton_y": True}) * sz.Calibration()
    model, gain = sz.Observed(truth, BANDS), np.array([0.9, 1.2])
    cube = model(NU)[:, None] * gain
    maps = parallel_fit_dask(
        model=model,
        fitter=TRFLSQFitter(),
        data=cube,
        weights=np.full(cube.shape, 1e4),
        world=(NU,),
        fitting_axes=0,
        scheduler="synchronous",
    )
    assert_allclose(maps.sky.gain_1.value, gain)
    assert_quantity_allclose(maps.sky(NU[:, None]), truth(NU)[:, None] * gain)


def test_a_pixel_masked_in_every_band_needs_nan():
    """With ``mask=`` alone, astropy returns the first guess, as the docs say."""
    cube = sz.IsothermalSZ(kT=9 * u.keV)(NU)[:, None] * [1, np.nan]
    maps = parallel_fit_dask(
        model=sz.IsothermalSZ(),
        fitter=TRFLSQFitter(),
        data=cube,
        mask=np.ones(cube.shape, dtype=bool),
        world=(NU,),
        fitting_axes=0,
        scheduler="synchronous",
    )
    assert_allclose(maps.kT.value, [5, np.nan])
