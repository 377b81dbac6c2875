"""Electrons with a power law in momentum."""

from __future__ import annotations

from functools import partial

import numpy as np
from astropy import units as u

from ..._support import Array, Dual, QuantityLike, Range, Values, blocks
from ...engine import (
    ELECTRON_KEV,
    INDEX_RANGE,
    MOMENTUM_RANGE,
    MOMENTUM_SPECTRA,
    PowerLaw,
    are_floats,
    scalar_power_law_weights,
)
from ...units import T_CMB
from .._formula import Derived, JointLimit
from ..astropy_glue._base_classes import CheckedParameter
from ._base import optical_depth
from ._derived import OpticalDepthModel

_ORDERED = Range(0.0, remedy="p_max must be at least p_min.")
_LAWS_PER_BLOCK = 4096
# The error in x^3 Delta n / tau where the signal has died away.
_ERROR = 1e-13


def _shape(default: float, valid: Range, description: str) -> CheckedParameter:
    """A parameter of the distribution's shape. Few data can measure it, so it is fixed."""
    return CheckedParameter(
        default=default,
        fixed=True,
        bounds=(valid.low, valid.high),
        valid=valid,
        description=description,
    )


class NonThermalSZ(OpticalDepthModel):
    r"""The SZ signal of electrons with a power law in momentum, in MJy/sr.

    .. math::

        \Delta I = I_0 x^3 \tau\,(T_0[n] - n), \qquad
        f(p) \propto p^{-\mathrm{index}}, \quad p_\mathrm{min} < p < p_\mathrm{max}

    It suits radio lobes and cavities (Enßlin & Kaiser 2000). The electrons are isotropic
    and at rest as a whole. Only ``tau`` is free by default.

    Parameters
    ----------
    tau : float or array
        The optical depth of these electrons. The default is 1e-4.
    index : float or array
        The slope of the power law, from -2 to 10. The default is 2.5.
    p_min, p_max : float or array
        The range of :math:`p = \beta\gamma`, from 0.01 to 1e6. The defaults are 1 and 1000.
        Equal ones are electrons of one momentum.
    T_cmb : `~astropy.units.Quantity`
        The temperature of the CMB, in K.
    doppler : float
        The observer's Doppler factor toward the cluster: see `observer_doppler`.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import NonThermalSZ
    >>> lobe = NonThermalSZ(1e-3, index=2.5, p_min=0.1, p_max=10)
    >>> print(f"{lobe.pseudo_temperature:.2f}, {lobe.null():.0f}")
    19.77 keV, 241 GHz
    """

    tau = optical_depth(1e-4)
    index = _shape(2.5, INDEX_RANGE, "The number of electrons per momentum goes as p^-index")
    p_min = _shape(1.0, MOMENTUM_RANGE, "The lowest momentum, beta gamma")
    p_max = _shape(1e3, MOMENTUM_RANGE, "The highest momentum, beta gamma")

    _spectra = MOMENTUM_SPECTRA

    def __init__(
        self,
        tau: QuantityLike | None = None,
        index: QuantityLike | None = None,
        p_min: QuantityLike | None = None,
        p_max: QuantityLike | None = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        **kwargs: object,
    ) -> None:
        values = dict(zip(self.param_names, (tau, index, p_min, p_max), strict=True))
        super().__init__(values, T_cmb, doppler, kwargs)

    @property
    def pseudo_temperature(self) -> u.Quantity:
        r"""Pressure over density, :math:`m_e c^2 \langle p^2/\gamma\rangle/3`, in keV."""
        values = self._native_values()
        self._check(values)
        return self._mean_kT(*values) * u.keV

    def _joint_limits(self, *values: Values) -> list[JointLimit]:
        return [("p_max - p_min", _ORDERED, values[3] - values[2])]

    def _derived(self) -> list[Derived]:
        return [*super()._derived(), Derived("pseudo_temperature", u.keV, self._mean_kT)]

    def _mean_kT(self, *values: Values) -> Values:
        # `PowerLaw` takes no duals, so its own derivatives go through the chain rule.
        shape = [Dual.of(value) for value in values[1:]]
        arrays = np.broadcast_arrays(*(dual.value for dual in shape))
        varies = any(dual.slopes for dual in shape)
        results = np.empty((4 if varies else 1, *arrays[0].shape))
        for block in blocks(arrays[0].shape, _LAWS_PER_BLOCK):
            law = PowerLaw(*(np.ravel(array[block]) for array in arrays))
            weights = np.array([law.weights, *(law.jacobian() if varies else [])])
            pressure = law.momenta**2 / np.hypot(1, law.momenta) * (ELECTRON_KEV / 3)
            results[:, *block] = (pressure @ weights).reshape(results[:, *block].shape)
        total = Dual(results[0], {})
        for dual, slope in zip(shape, results[1:], strict=False):
            total = total + dual.through(0.0, slope)
        return total if varies else total.value

    def _error_floor(self, hertz: Array, *values: Values) -> Values:
        return _ERROR * self._intensity * np.abs(values[0]) * np.ones(hertz.shape)

    def _moments(self, *values: Values) -> Array:
        tau, *shape = values
        if are_floats(values):
            return tau * scalar_power_law_weights(*shape)
        return tau * PowerLaw(*shape).weights

    def _jacobian(self, hertz: Array, *values: Values) -> Array:
        if are_floats(values):
            return self._signal_of_each(hertz, _moment_jacobian(*values)[..., 0])
        rows = [self._signal(hertz, partial(_moment_row, i), values) for i in range(4)]
        return np.array(rows)


def _moment_jacobian(tau: Values, *shape: Values) -> Array:
    """Return the derivatives of the moments by tau, index, p_min and p_max."""
    law = PowerLaw(*shape)
    return np.array(np.broadcast_arrays(law.weights, *(tau * row for row in law.jacobian())))


def _moment_row(row: int, *values: Values) -> Array:
    return _moment_jacobian(*values)[row]
