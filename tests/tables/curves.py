"""One small curve, to be saved in many ways."""

import numpy as np
from numpy.testing import assert_allclose

from astro_sz import Bandpass

NU = np.array([80.0, 85.5, 90.0, 95.25, 100.0])
RESPONSE = np.array([0.0, 0.5, 1.0, 0.75, -0.01])
CLEAN = "frequency [GHz],response\n" + "".join(
    f"{a},{b}\n" for a, b in zip(NU, RESPONSE, strict=True)
)


def rows(pattern, order=1):
    items = list(enumerate(zip(NU, RESPONSE, strict=True)))[::order]
    return "".join(pattern.format(a, b, i=i, mm=299.792458 / a) + "\n" for i, (a, b) in items)


def read_saved(folder, content, **options):
    path = folder / "band.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Bandpass.read(path, **options)


def assert_is_the_curve(band):
    assert_allclose(band.frequency.value, NU, rtol=1e-6)
    assert_allclose(band.response, RESPONSE, rtol=1e-6)
