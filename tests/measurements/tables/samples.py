"""Three measurements, to be saved in many ways."""

import numpy as np
from numpy.testing import assert_allclose

from tests.helpers import MJY_SR

NU = np.array([95.0, 220, 345])
VALUES = np.array([-0.21, 0.03, 0.52])
ERRORS = np.array([0.02, 0.04, 0.08])
ABOVE = np.array([0.03, 0.04, 0.05])
HEAD = "nu [GHz],flux [MJy/sr],err"
IN_MJY = {"unit": "MJy/sr"}
UNNAMED = {"columns": (0, 1, 2), "frequency_unit": "GHz"}


def table(head, *more, values=VALUES, errors=ERRORS, between=","):
    columns = [c for c in (NU, values, errors, *more) if c is not None]
    cells = ([c if isinstance(c, str) else f"{c:.10g}" for c in row] for row in zip(*columns))  # noqa: B905
    return "".join(f"{line}\n" for line in (head, *map(between.join, cells)))


def cells(pattern):
    return [pattern.format(v=v, e=e, a=a) for v, e, a in np.c_[VALUES, ERRORS, ABOVE]]


def in_kjy(head, **options):
    return table(head, values=1e3 * VALUES, errors=1e3 * ERRORS, **options)


def in_hundredths(head):
    return table(head, values=100 * VALUES, errors=100 * ERRORS)


def assert_is_the_data(data, above=ERRORS, limits=(0, 0, 0)):
    assert_allclose(data.frequencies.value, NU, rtol=1e-5)
    assert_allclose(data.values.to_value(MJY_SR), VALUES)
    assert_allclose(data.errors.to_value(MJY_SR), ERRORS)
    assert_allclose(data.errors_above.to_value(MJY_SR), above)
    assert data.upper_limit.tolist() == list(limits)
