"""Converting models and bandpasses to and from ASDF trees."""

import warnings
from typing import Any

import numpy as np
from asdf.extension import Converter
from asdf_astropy.converters.transform.core import TransformConverterBase
from astropy import units as u
from astropy.modeling import Model

from .. import gas, models
from ..bands import Bandpass, Observed
from ..bands._shared import channel_of
from ..exceptions import AstroSZWarning
from ..models._shared import CheckedModel, arguments_of, components

URI = "asdf://astro_sz"

_MODELS = {
    "isothermal_sz": models.IsothermalSZ,
    "dispersion_sz": models.DispersionSZ,
    "two_temp_sz": models.TwoTempSZ,
    "thermal_sz": models.ThermalSZ,
    "modified_black_body": models.ModifiedBlackBody,
    "point_source": models.PointSource,
    "cmb_anisotropy": models.CMBAnisotropy,
    "calibration": models.Calibration,
    "beta_profile": gas.BetaProfile,
    "polytropic_temperature": gas.PolytropicTemperature,
    "vikhlinin_density": gas.VikhlininDensity,
    "vikhlinin_temperature": gas.VikhlininTemperature,
}


def converters() -> list[Any]:
    """Return one converter for each tag."""
    found = [_ModelConverter(name, kind) for name, kind in _MODELS.items()]
    return [*found, _ObservedConverter("observed", Observed), _BandpassConverter()]


class _TransformConverter(TransformConverterBase):
    """The base class stores the name, and the flags and bounds that are set."""

    def __init__(self, name: str, kind: type) -> None:
        self._tag, self._kind = f"{URI}/tags/{name}-1.0.0", kind

    @property
    def tags(self) -> list[str]:
        return [self._tag]

    @property
    def types(self) -> list[type]:
        return [self._kind]

    def to_yaml_tree(self, model: Model, tag: str, ctx: Any) -> dict[str, Any]:
        node = super().to_yaml_tree(model, tag, ctx)
        # The class has them, and a copy on the instance would not pickle.
        node.pop("input_units_equivalencies", None)
        # Older releases of asdf-astropy leave out the bounds (0, None).
        if bounds := {k: list(v) for k, v in model.bounds.items() if v != (None, None)}:
            node["bounds"] = bounds
        return node


class _ModelConverter(_TransformConverter):
    def to_yaml_tree_transform(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        _warn_of_ties(model)
        parameters, keywords = arguments_of(model)
        node: dict[str, Any] = {"parameters": parameters, "keywords": _given(keywords)}
        if len(model) > 1:
            node.update(n_models=len(model), model_set_axis=model.model_set_axis)
        return node

    def from_yaml_tree_transform(self, node: Any, tag: str, ctx: Any) -> Model:
        values = {
            name: value if hasattr(value, "unit") else np.array(value)
            for name, value in node["parameters"].items()
        }
        layout = {key: node[key] for key in ("n_models", "model_set_axis") if key in node}
        model = self._kind(**values, **node["keywords"], **layout)
        _clear_constraints(model)
        return model


class _ObservedConverter(_TransformConverter):
    def to_yaml_tree_transform(self, model: Observed, tag: str, ctx: Any) -> dict[str, Any]:
        sky = model.sky
        for leaf in components(sky):
            if not isinstance(leaf, CheckedModel):
                _warn_of_ties(leaf)
        keywords = {
            "bands": model.bands and list(model.bands),
            "unit": model.unit,
            "beam": model.beam,
            "T_cmb": model.T_cmb,
            "quadrature": model.quadrature,
        }
        return {"sky": sky, "keywords": _given(keywords)}

    def from_yaml_tree_transform(self, node: Any, tag: str, ctx: Any) -> Observed:
        model = Observed(node["sky"], **node["keywords"])
        _clear_constraints(model)
        return model


class _BandpassConverter(Converter):
    tags = (f"{URI}/tags/bandpass-1.0.0",)
    types = (Bandpass,)

    def to_yaml_tree(self, band: Bandpass, tag: str, ctx: Any) -> dict[str, Any]:
        channel = channel_of(band)
        keywords = {
            "nominal": channel.nominal * u.Hz,
            "reference_index": band.reference_index,
            "beam": band.beam,
            "name": band.name,
        }
        return {
            "frequency": channel.hertz * u.Hz,
            "response": band.response,
            "keywords": _given(keywords),
        }

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Bandpass:
        return Bandpass(node["frequency"], np.array(node["response"]), **node["keywords"])


def _given(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not None}


def _clear_constraints(model: Model) -> None:
    """Drop the defaults, so that a freed or unbounded parameter comes back so."""
    for name in model.param_names:
        parameter = getattr(model, name)
        parameter.fixed, parameter.bounds = False, (None, None)


def _warn_of_ties(model: Model) -> None:
    if tied := [name for name in model.param_names if model.tied[name]]:
        warnings.warn(
            f"ASDF cannot store the tie on {', '.join(tied)} of {type(model).__name__}. "
            "The value is stored; set the tie again after reading.",
            AstroSZWarning,
            stacklevel=2,
        )
