"""Type aliases shared by the whole package. ``help`` prints these names in signatures."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
FilePath: TypeAlias = str | PathLike[str]
# A column's name, or its position from 0.
ColumnKey: TypeAlias = str | int
UnitLike: TypeAlias = str | u.UnitBase
# Numbers, with or without a unit.
QuantityLike: TypeAlias = u.Quantity | float | NDArray[Any] | Sequence["QuantityLike"]

# An array of any library: NumPy, astropy, dask, h5py, unyt, pint, pynbody or xarray.
# They share no base class.
AnyArray: TypeAlias = Any

# A float or an array of floats. Formulae take either, which a union cannot
# express without a cast at every operator.
Values: TypeAlias = Any
# What a file keeps of an object: text, numbers, arrays, lists and further records.
Record: TypeAlias = dict[str, Any]
