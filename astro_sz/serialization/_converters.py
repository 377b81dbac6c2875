"""Converting models, scenes, bands and noise to and from ASDF trees."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from asdf.extension import Converter, SerializationContext
from asdf_astropy.converters.transform.core import TransformConverterBase
from astropy import units as u
from astropy.modeling import Model

from .. import gas, models
from .._support import has_unit, warn
from ..bands import (
    Bandpass,
    Beam,
    Observed,
    TransferFunction,
    as_beam,
    as_transfer,
    band_from_record,
    band_record,
    beam_from_record,
    beam_record,
    beam_shape,
    filter_from_record,
    filter_of,
    filter_record,
)
from ..measurements import NoiseSpectrum, spectrum_from_record, spectrum_record
from ..models import CheckedModel, FixedY, arguments_of, components, y_constraints
from ..scenes import Cluster, Source
from ..units import as_quantity

if TYPE_CHECKING:
    from astropy.cosmology import FLRW

URI = "asdf://astro_sz"
# A mapping in a file's tree, which its schema has checked.
Node = dict[str, Any]

_MODELS = {
    "isothermal_sz": models.IsothermalSZ,
    "dispersion_sz": models.DispersionSZ,
    "two_temp_sz": models.TwoTempSZ,
    "thermal_sz": models.ThermalSZ,
    "moment_sz": models.MomentSZ,
    "non_thermal_sz": models.NonThermalSZ,
    "scattered_background": models.ScatteredBackground,
    "modified_black_body": models.ModifiedBlackBody,
    "point_source": models.PointSource,
    "cmb_anisotropy": models.CMBAnisotropy,
    "calibration": models.Calibration,
    "beta_profile": gas.BetaProfile,
    "gnfw_pressure": gas.GNFWPressure,
    "polytropic_temperature": gas.PolytropicTemperature,
    "vikhlinin_density": gas.VikhlininDensity,
    "vikhlinin_temperature": gas.VikhlininTemperature,
    "universal_pressure": gas.UniversalPressure,
    "binned_profile": gas.BinnedProfile,
}


def converters() -> list[Converter]:
    """Return one converter for each tag."""
    found = [_ModelConverter(name, kind) for name, kind in _MODELS.items()]
    return [
        *found,
        _ObservedConverter("observed", Observed),
        _SceneConverter("cluster", Cluster),
        _SceneConverter("source", Source),
        _RecordConverter("bandpass", Bandpass, band_record, _band_of_any_version),
        _RecordConverter(
            "beam",
            Beam,
            lambda beam: beam_record(beam_shape(beam)),
            lambda node: as_beam(beam_from_record(node)),
        ),
        _RecordConverter(
            "transfer_function",
            TransferFunction,
            lambda transfer: filter_record(filter_of(transfer)),
            lambda node: as_transfer(filter_from_record(node)),
        ),
        _RecordConverter("noise_spectrum", NoiseSpectrum, _spectrum_node, spectrum_from_record),
    ]


class _OneTag:
    """What a converter of one class under one tag, in all its versions, tells asdf."""

    def __init__(self, name: str, kind: type) -> None:
        self._tag, self._kind = f"{URI}/tags/{name}-1.*", kind

    @property
    def tags(self) -> list[str]:
        return [self._tag]

    @property
    def types(self) -> list[type]:
        return [self._kind]


class _TransformConverter(_OneTag, TransformConverterBase):
    """asdf-astropy's base class stores the name, and the flags and bounds that are set."""

    def to_yaml_tree(self, model: Model, tag: str, ctx: SerializationContext) -> Node:
        node = super().to_yaml_tree(model, tag, ctx)
        # The class has them, and a copy on the instance would not pickle.
        node.pop("input_units_equivalencies", None)
        # Older releases of asdf-astropy leave out the bounds (0, None).
        if bounds := {k: list(v) for k, v in model.bounds.items() if v != (None, None)}:
            node["bounds"] = bounds
        return node


class _ModelConverter(_TransformConverter):
    def to_yaml_tree_transform(
        self, model: CheckedModel, tag: str, ctx: SerializationContext
    ) -> Node:
        _warn_of_losses(model)
        parameters, keywords = arguments_of(model)
        node: Node = {"parameters": parameters, "keywords": _given(keywords)}
        if "cosmology" in keywords:
            node["keywords"]["cosmology"] = _cosmology_node(keywords["cosmology"])
        if on_y := y_constraints(model):
            node["compton_y"] = on_y
        if len(model) > 1:
            node.update(n_models=len(model), model_set_axis=model.model_set_axis)
        return node

    def from_yaml_tree_transform(
        self, node: Node, tag: str, ctx: SerializationContext
    ) -> Model:
        values = {
            name: value if hasattr(value, "unit") else np.array(value)
            for name, value in node["parameters"].items()
        }
        layout = {key: node[key] for key in ("n_models", "model_set_axis") if key in node}
        keywords = dict(node["keywords"])
        if "cosmology" in keywords:
            keywords["cosmology"] = _cosmology_from_node(keywords["cosmology"])
        model = self._kind(**values, **keywords, **layout)
        _clear_constraints(model)
        for kind, constraint in node.get("compton_y", {}).items():
            getattr(model, kind)["compton_y"] = constraint
        return model


class _ObservedConverter(_TransformConverter):
    def to_yaml_tree_transform(
        self, model: Observed, tag: str, ctx: SerializationContext
    ) -> Node:
        sky = model.sky
        _warn_of_foreign_losses(sky)
        keywords = {
            "bands": model.bands,
            "unit": model.unit,
            "beam": model.beam,
            "T_cmb": model.T_cmb,
            "quadrature": model.quadrature,
        }
        return {"sky": sky, "keywords": _given(keywords)}

    def from_yaml_tree_transform(
        self, node: Node, tag: str, ctx: SerializationContext
    ) -> Observed:
        model = Observed(node["sky"], **node["keywords"])
        _clear_constraints(model)
        return model


class _SceneConverter(_TransformConverter):
    def to_yaml_tree_transform(
        self, model: Cluster | Source, tag: str, ctx: SerializationContext
    ) -> Node:
        _warn_of_losses(model)
        parameters, given = arguments_of(model)
        keywords: Node = _given(given)
        if (center := keywords.get("center")) is not None:
            keywords["center"] = [float(center.ra.deg), float(center.dec.deg)]
        shape: Any = keywords.get("shape")
        if hasattr(shape, "header"):
            keywords.update(image=keywords.pop("shape").data, header=shape.header.tostring())
        elif isinstance(shape, np.ndarray):
            keywords["image"] = keywords.pop("shape")
        parts = {name: _part_of(model, name, part) for name, part in keywords.items()}
        return {"parameters": parameters, "keywords": parts}

    def from_yaml_tree_transform(
        self, node: Node, tag: str, ctx: SerializationContext
    ) -> Model:
        from astropy.coordinates import SkyCoord
        from astropy.io import fits

        keywords = dict(node["keywords"])
        if "center" in keywords:
            keywords["center"] = SkyCoord(*keywords["center"], unit="deg")
        if "image" in keywords:
            keywords["shape"] = np.array(keywords.pop("image"))
        if "header" in keywords:
            header = fits.Header.fromstring(keywords.pop("header"))
            keywords["shape"] = fits.ImageHDU(keywords["shape"], header)
        model = self._kind(**keywords)
        _clear_constraints(model)
        if set(node["parameters"]) != set(model.param_names):
            raise ValueError(
                f"The file gives a {self._kind.__name__} the parameters "
                f"{list(node['parameters'])}, but its parts have {model.param_names}."
            )
        for name, value in node["parameters"].items():
            setattr(model, name, value)
        return model


def _part_of(model: Cluster | Source, name: str, part: object) -> object:
    """Return a keyword of a cluster or a source as ASDF can hold it."""
    if isinstance(part, Model):
        # It is a copy. Its ties and priors are the whole model's, which has warned of them.
        fixes_y = any(isinstance(tie, FixedY) for tie in model.tied.values())
        for parameter in (getattr(part, own) for own in part.param_names):
            parameter.prior = None
            if not (fixes_y and isinstance(parameter.tied, FixedY)):
                parameter.tied = False
        return part
    if callable(part):
        raise TypeError(
            f"ASDF cannot store a function, which this {type(model).__name__} has as {name}. "
            "Use a model in its place, such as a BinnedProfile of the function's values."
        )
    return u.Quantity(as_quantity(part)) if has_unit(part) else part


class _RecordConverter(_OneTag, Converter):
    """For what is stored as the same record as in FITS."""

    def __init__(
        self,
        name: str,
        kind: type,
        to_record: Callable[[Any], Node],
        from_record: Callable[[Node], object],
    ) -> None:
        super().__init__(name, kind)
        self._to_record, self._from_record = to_record, from_record

    def to_yaml_tree(self, thing: object, tag: str, ctx: SerializationContext) -> Node:
        return _given(self._to_record(thing))

    def from_yaml_tree(self, node: Node, tag: str, ctx: SerializationContext) -> object:
        return self._from_record(node)


def _band_of_any_version(node: Node) -> Bandpass:
    if "keywords" not in node:
        return band_from_record(node)
    # Versions 1.0 and 1.1 hold Quantities, and of a beam only its size.
    record = dict(node["keywords"], response=node["response"])
    record["frequency_hz"] = node["frequency"].to_value(u.Hz, u.spectral())
    record["nominal_hz"] = record["nominal"].to_value(u.Hz, u.spectral())
    if "beam" in record:
        record["beam"] = {"size": record["beam"].value, "unit": record["beam"].unit}
    return band_from_record(record)


def _spectrum_node(spectrum: NoiseSpectrum) -> Node:
    node = spectrum_record(spectrum)
    for term in node["terms"]:
        if "model" in term:
            _warn_of_foreign_losses(term["model"])
    return node


def _cosmology_node(cosmology: FLRW) -> Node:
    """Return a cosmology's class and arguments. asdf-astropy has no tag for one."""
    arguments = cosmology.to_format("mapping", cosmology_as_str=True)
    del arguments["meta"]
    if "zp" in arguments:  # ASDF does not know astropy's unit of redshift
        arguments["zp"] = float(arguments["zp"].value)
    return _given(arguments)


def _cosmology_from_node(node: Node) -> FLRW:
    from astropy.cosmology import Cosmology

    return Cosmology.from_format(dict(node), format="mapping")


def _given(keywords: Node) -> Node:
    given = {name: value for name, value in keywords.items() if value is not None}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in given.items()}


def _clear_constraints(model: Model) -> None:
    """Drop the defaults, so that a freed or unbounded parameter comes back so."""
    for name in model.param_names:
        parameter = getattr(model, name)
        parameter.fixed, parameter.bounds = False, (None, None)


def _warn_of_foreign_losses(sky: Model) -> None:
    """Warn for astropy's own components, whose converters drop ties and priors silently."""
    for leaf in components(sky):
        if not isinstance(leaf, CheckedModel):
            _warn_of_losses(leaf)


def _warn_of_losses(model: Model) -> None:
    if known := [name for name in model.param_names if getattr(model, name).prior is not None]:
        _warn_of_loss("prior", known, model)
    if tied := [
        name for name, tie in model.tied.items() if tie and not isinstance(tie, FixedY)
    ]:
        _warn_of_loss("tie", tied, model)


def _warn_of_loss(kind: str, names: list[str], model: Model) -> None:
    warn(
        f"ASDF cannot store the {kind} on {', '.join(names)} of {type(model).__name__}. "
        f"The value is stored; set the {kind} again after reading."
    )
