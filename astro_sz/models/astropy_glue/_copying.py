"""Copying models quickly. Every fit starts and ends with several copies.

`copy.deepcopy` spends most of its time on strings, numbers and slices, which cannot
change. This passes over those, and hands whatever it does not know back to it.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from astropy import units as u
from astropy.modeling import Model, Parameter

from ..._support import Range, Values

# deepcopy's record of the copies made so far, by the id of each original.
Memo = dict[int, Any]
_Thing = TypeVar("_Thing")

_COPY_HOOKS = ("__reduce__", "__reduce_ex__", "__getstate__", "__setstate__", "__slots__")
_UNITS = (u.Unit, u.PrefixUnit, u.IrreducibleUnit, u.CompositeUnit)
_UNCHANGING = frozenset([type(None), bool, int, float, str, slice, Range, *_UNITS])


def copy_of(model: Model) -> Model:
    """Return what ``model.copy()`` does, for any model, in about a third of the time."""
    return _copied(model, {})


def without_units(model: Model) -> Model:
    """Return a copy with bare parameters, which is what ties are written for."""
    bare = copy_of(model)
    for name in bare.param_names:
        getattr(bare, name)._set_unit(None, force=True)
    return bare


def without_fit_results(model: Model) -> Model:
    """Return a copy that carries nothing from an earlier fit but the values."""
    fresh = copy_of(model)
    for name in ("_cov_matrix", "_stds", "chi2", "dof", "gains", "shifts"):
        fresh.__dict__.pop(name, None)
    for name in fresh.param_names:
        getattr(fresh, name).std = None
    return fresh


def with_values(model: Model, values: Mapping[str, Values]) -> Model:
    """Return a copy with these bare values, of any shape, in the same units."""
    changed = copy_of(model)
    for name, value in values.items():
        getattr(changed, name).value = value
    return changed


def copy_attributes(original: _Thing, memo: Memo) -> _Thing:
    """Return a deep copy of a model or a parameter. It serves as ``__deepcopy__``."""
    twin = memo[id(original)] = object.__new__(type(original))
    attributes = twin.__dict__
    attributes.update(original.__dict__)
    for name, value in original.__dict__.items():
        if type(value) not in _UNCHANGING:
            # astropy fills that cache again when it is next asked for a constraint.
            attributes[name] = {} if name == "_constraints_cache" else _copied(value, memo)
    return twin


def _copied(value: Values, memo: Memo) -> Values:
    """Return a deep copy of anything that a model holds."""
    kind: type = type(value)
    if kind in _UNCHANGING or (kind is tuple and _UNCHANGING.issuperset(map(type, value))):
        return value
    if id(value) in memo:
        return memo[id(value)]
    if kind is dict or kind is defaultdict:
        twin = memo[id(value)] = value.copy()
        for key, item in value.items():
            if type(item) not in _UNCHANGING:
                twin[key] = _copied(item, memo)
        return twin
    if kind is np.ndarray and not value.dtype.hasobject:
        return memo.setdefault(id(value), value.copy("K"))
    if _is_only_attributes(kind):
        return copy_attributes(value, memo)
    return copy.deepcopy(value, memo)


@lru_cache(maxsize=256)
def _is_only_attributes(kind: type) -> bool:
    """Tell whether a class is a model or a parameter without its own way to be copied."""
    return (
        issubclass(kind, (Model, Parameter))
        and getattr(kind, "__deepcopy__", copy_attributes) is copy_attributes
        and all(
            getattr(kind, name, None) is getattr(object, name, None) for name in _COPY_HOOKS
        )
    )
