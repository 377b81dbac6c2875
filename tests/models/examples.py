"""One of each sky model, with no parameter or keyword at its default."""

import astropy.units as u

import astro_sz as sz

_OBSERVER = {"T_cmb": 2.726 * u.K, "doppler": 1.001}

# These are in the file of the first ASDF tags, in this order.
FIRST_EXAMPLES = [
    sz.IsothermalSZ(0.012, 9 * u.keV, -0.004, 2e-4, **_OBSERVER),
    sz.DispersionSZ(
        0.012,
        9 * u.keV,
        -0.02,
        0.3,
        0.2,
        0.1,
        3e-3,
        2e-3,
        1e-3,
        1e-4,
        2e-4,
        **_OBSERVER,
    ),
    sz.TwoTempSZ(0.012, 6 * u.keV, 25 * u.keV, 0.3, 0.004, 2e-4, **_OBSERVER),
    sz.ThermalSZ(2e-4, 12 * u.keV, 0.3, 0.2, 0.1, **_OBSERVER),
    sz.ModifiedBlackBody(
        3 * u.mJy, 25 * u.K, 1.7, nu_ref=500 * u.um, redshift=0.4, beam=1 * u.arcmin
    ),
    sz.PointSource(40 * u.kJy / u.sr, -0.9, nu_ref=90 * u.GHz),
    sz.CMBAnisotropy(70 * u.uK, T_cmb=2.726 * u.K),
    sz.Calibration(1.1),
]
LATER_EXAMPLES = [
    sz.IsothermalSZ(0.2, 9 * u.keV, -0.004, 2e-4, second_scattering=(0.8, 0.1), **_OBSERVER),
    sz.MomentSZ(2e-4, 5e-5, 4e-5, 3e-5, -2e-5, pivot=8 * u.keV, **_OBSERVER),
    sz.NonThermalSZ(2e-3, 2.2, 0.3, 40, **_OBSERVER),
    sz.ScatteredBackground(
        0.012, 9 * u.keV, background=sz.ModifiedBlackBody() + sz.PointSource()
    ),
]
EXAMPLES = FIRST_EXAMPLES + LATER_EXAMPLES


def arguments_of(model):
    parameters = {name: getattr(model, name) for name in model.param_names}
    values = {name: p.value if p.unit is None else p.quantity for name, p in parameters.items()}
    return {**values, **model._keywords}
