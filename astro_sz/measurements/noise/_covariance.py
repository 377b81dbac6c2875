"""The covariance N of all the pixels of some maps, as something to multiply by.

Stacks of maps have the axes (stack, band, row, column), and are 0 in blank pixels. Inside,
the pixels come first, so that the bands of a mode mix by one small product of matrices.
"""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..._geometry import Modes
from ..._support import AnyArray, Array, Mask, Values
from ..maps._planes import Planes
from ._model import NoiseModel, interpolated
from ._on_maps import noise_model_of, sky_power

# The CMB's acoustic scale lies within this many radians. The FFT's margin holds it, unless
# the map is so small that it has none of those scales.
_CORRELATED_ANGLE, _MOST_MARGIN = math.radians(3), 300


class PixelCovariance:
    """N = D C D + S over the pixels that are not blank, on a sky that is not periodic."""

    def __init__(self, planes: Planes, model: NoiseModel) -> None:
        self._planes, self._model = planes, model
        self.valid: Mask = ~np.isnan(planes.values)
        depth = 1.0 if model.depth is None else np.asarray(model.depth, dtype=float)
        self.depth = np.where(self.valid, depth, 0.0)
        self._is_even = bool((self.depth[self.valid] == 1).all())
        self._factors: dict[type, tuple[AnyArray, ...]] = {}
        # The instrument's covariance in one pixel, if its pixels are independent.
        self._white = None
        if (model.power == model.power[..., :1]).all():
            self._white = model.power[..., 0] / abs(np.linalg.det(planes.steps))

    @property
    def variances(self) -> Array | None:
        """The variance of each value, if they are all independent."""
        if self._white is None or self._model.sky or np.triu(self._white, 1).any():
            return None
        return np.diag(self._white)[:, None, None] * self.depth**2

    def times(self, stack: Array) -> Array:
        """Return N times each of a stack of maps."""
        result = np.zeros(stack.shape)
        if self._white is not None:
            mixed = np.einsum("ab,kbyx->kayx", self._white, stack * self.depth, optimize=True)
            result += mixed * self.depth
        for spectra, scale in self._circulants:
            result += _convolved(stack * scale, spectra, self._box) * scale
        return result

    def matrix(self) -> Array:
        """Return N as a matrix over the valid values, in their order in the maps."""
        bands, rows, columns = np.nonzero(self.valid)
        height, width = self._planes.shape
        lags = (rows * (2 * width - 1) + columns).astype(np.int32)
        result = np.zeros((bands.size, bands.size))
        blocks = [slice(*bands.searchsorted([b, b + 1])) for b in range(len(self.valid))]
        middle = (height - 1) * (2 * width - 1) + width - 1
        parts = self._correlations()
        if self._white is not None:
            point = np.zeros((*self._white.shape, 2 * height - 1, 2 * width - 1))
            point[..., height - 1, width - 1] = self._white
            parts.append(({pair: point[pair] for pair in self._pairs}, self.depth))
        for by_pair, scale in parts:
            factors = scale[self.valid]
            for (a, b), correlation in by_pair.items():
                down, across = blocks[a], blocks[b]
                block = correlation.ravel()[middle + lags[down, None] - lags[across]]
                result[down, across] += block * np.outer(factors[down], factors[across])
                result[across, down] = result[down, across].T
        return result

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return a stack of realisations of the noise."""
        planes, model = self._planes, self._model
        area = abs(np.linalg.det(planes.steps))

        def amplitudes(variances: Array) -> AnyArray:
            return rng.standard_normal(2 * variances.size).view(complex) * np.sqrt(
                variances.clip(0)
            )

        if self._white is not None:
            normal = rng.standard_normal((count, *self.valid.shape))
            result = np.einsum("ab,kbyx->kayx", _roots(self._white[None])[0], normal)
        else:
            modes, ell, weights = self._instrument_modes(for_lags=False)
            roots = np.moveaxis(_roots(np.moveaxis(model.power, -1, 0)), 0, -1)
            result = np.zeros((count, *self.valid.shape))
            for independent in np.moveaxis(roots, 1, 0):
                sizes = interpolated(model.ell, independent, ell)
                for maps in result:
                    drawn = amplitudes(weights)
                    maps += [
                        modes.image(drawn * size) if size.any() else 0 * maps[0]
                        for size in sizes
                    ]
        result *= self.depth
        if model.sky:
            modes, ell, seen = self._sky_modes(for_lags=False)
            for maps in result:
                fields = np.array(
                    [amplitudes(modes.weights * f.at(ell) / area) for f in model.sky]
                )
                spectra = np.transpose([field.spectrum for field in model.sky])
                maps += [
                    modes.image(own @ fields * r) for own, r in zip(spectra, seen, strict=True)
                ]
        return result * self.valid

    def approximate_inverse(self, stack: Array, dtype: type = float) -> Array:
        """Return about N^-1 times each of a stack, as if it had mirrored edges and no holes."""
        if dtype not in self._factors:
            self._factors[dtype] = self._cosine_factors(dtype)
        inverse_depth, (*damping, weights) = self._inverse_depth, self._factors[dtype]
        # The sky is not scaled by the depth, so it is filtered out first.
        inner = _in_cosines(stack, damping[0], self.valid) if damping else stack
        inner = _in_cosines(inner, weights, inverse_depth, inverse_depth)
        return _in_cosines(inner, damping[0].mT, 1.0, self.valid) if damping else inner

    def whitened(self, maps: AnyArray) -> AnyArray:
        """Return numbers whose products are those of maps under `approximate_inverse`.

        It takes half of that method's transforms, in single precision, for one set of maps.
        """
        from scipy import fft

        def in_cosines(pixels: AnyArray, matrices: AnyArray) -> AnyArray:
            modes = fft.dctn(pixels, axes=(1, 2), norm="ortho", overwrite_x=True)
            return np.einsum("abyx,byx->ayx", matrices, modes)

        inverse_depth, *damping, roots = self._whitening
        inner = maps.astype(np.float32)
        if damping:
            inner = in_cosines(inner, damping[0])
            inner = fft.idctn(inner, axes=(1, 2), norm="ortho", overwrite_x=True)
        inner *= inverse_depth
        return in_cosines(inner, roots)

    @cached_property
    def _whitening(self) -> list[AnyArray]:
        """The factors that `whitened` applies, with the bands' axes first."""
        *damping, weights = self._cosine_factors(float)
        matrices = [m.transpose(2, 3, 0, 1) for m in (*damping, np.linalg.cholesky(weights).mT)]
        return [np.ascontiguousarray(x, np.float32) for x in (self._inverse_depth, *matrices)]

    @cached_property
    def _inverse_depth(self) -> Array:
        return np.divide(1, self.depth, out=np.zeros(self.depth.shape), where=self.valid)

    def _cosine_factors(self, dtype: type) -> tuple[AnyArray, ...]:
        """Return the matrices, for each cosine mode, that `approximate_inverse` applies."""
        planes, model = self._planes, self._model
        ell = _lattice_multipoles(
            planes.steps, *(np.arange(n) * np.pi / n for n in planes.shape)
        )
        # The mean of a map holds the power of all the scales that are larger than it.
        ell[0, 0] = min(ell[0, 1:].min(initial=np.inf), ell[1:, 0].min(initial=np.inf)) / 2
        knots = np.geomspace(ell[0, 0], ell.max(), 300)
        area = abs(np.linalg.det(planes.steps))
        own = np.moveaxis(model.at(knots), -1, 0) / area
        total = own + np.moveaxis(sky_power(planes, model.sky, knots), -1, 0) / area
        tables = [_inverse(total)]
        if model.sky and not self._is_even:
            roots = np.linalg.cholesky(own), np.linalg.cholesky(total)
            tables = [roots[0] @ np.linalg.inv(roots[1]), _inverse(own)]
        # The nearest knot is near enough for a preconditioner.
        nearest = np.rint(np.log(ell / knots[0]) / np.log(knots[1] / knots[0])).astype(np.intp)
        return tuple(table.astype(dtype)[nearest] for table in tables)

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(len(self.valid)), 2))

    @cached_property
    def _box(self) -> tuple[int, ...]:
        """The shape of a periodic box in which no two pixels meet the long way round."""
        from scipy.fft import next_fast_len

        return tuple(next_fast_len(2 * n - 1, real=True) for n in self._planes.shape)

    @cached_property
    def _circulants(self) -> list[tuple[AnyArray, Array]]:
        """For each stationary part, its matrices in the modes of the box, and its scale."""
        from scipy.fft import rfft2

        count, (height, width) = len(self.valid), self._planes.shape
        is_real = not any(np.iscomplexobj(one.values) for one in self._planes.filters if one)
        shape = (self._box[0], self._box[1] // 2 + 1, count, count)
        result = []
        for by_pair, scale in self._correlations():
            spectra = np.zeros(shape, float if is_real else complex)
            for (a, b), correlation in by_pair.items():
                placed = np.pad(
                    correlation,
                    [(0, n - m) for n, m in zip(self._box, correlation.shape, strict=True)],
                )
                power = rfft2(np.roll(placed, (1 - height, 1 - width), axis=(0, 1)))
                power = power.real if is_real else power
                spectra[..., a, b], spectra[..., b, a] = power, power.conj()
            result.append((spectra, scale))
        return result

    def _correlations(self) -> list[tuple[dict[tuple[int, int], Array], Array]]:
        """For each stationary part, each pair's covariance at every lag, and its scale."""
        planes, model = self._planes, self._model
        parts: list[tuple[dict[tuple[int, int], Array], Array]] = []
        area = abs(np.linalg.det(planes.steps))
        if self._white is None:
            modes, ell, weights = self._instrument_modes(for_lags=True)
            pairs = [pair for pair in self._pairs if model.power[pair].any()]
            tables = interpolated(model.ell, model.power[*np.transpose(pairs)], ell)
            centred = weights * modes.phases(modes.origin)
            images = [modes.image(centred * power) for power in tables]
            parts.append((dict(zip(pairs, images, strict=True)), self.depth))
        if model.sky:
            modes, ell, seen = self._sky_modes(for_lags=True)
            centred = modes.weights * modes.phases(modes.origin) / area
            powers = [centred * field.at(ell) for field in model.sky]
            by_pair = {}
            for a, b in self._pairs:
                sizes = [field.spectrum[a] * field.spectrum[b] for field in model.sky]
                by_pair[a, b] = modes.image(np.dot(sizes, powers) * seen[a] * seen[b].conj())
            if parts and self._is_even:
                for pair, correlation in parts.pop()[0].items():
                    by_pair[pair] += correlation
            parts.append((by_pair, self.valid.astype(float)))
        return parts

    def _instrument_modes(self, *, for_lags: bool) -> tuple[Modes, Array, Array]:
        """Return the modes that the pixels hold, their multipoles, and their weights."""
        steps = self._planes.steps
        modes = self._modes(np.full(2, np.pi), for_lags)
        weights = modes.weights * _held(modes.rows) * _held(modes.columns)
        return modes, np.hypot(*modes.wave_vectors(steps)), weights / abs(np.linalg.det(steps))

    def _sky_modes(self, *, for_lags: bool) -> tuple[Modes, Array, list[AnyArray]]:
        """Return the modes that the beams pass, their multipoles, and each band's response."""
        planes = self._planes
        last = min(max(field.ell[-1] for field in self._model.sky), planes.band_limit())
        modes = self._modes(last * np.linalg.norm(planes.steps, axis=0), for_lags)
        vectors = modes.wave_vectors(planes.steps)
        seen = [planes.response(band, *vectors) for band in range(len(self.valid))]
        return modes, np.hypot(*vectors), seen

    def _modes(self, limits: Array, for_lags: bool) -> Modes:
        """Return modes that span the map, or all the lags between its pixels."""
        shape, pixel = (
            np.array(self._planes.shape),
            abs(np.linalg.det(self._planes.steps)) ** 0.5,
        )
        margin = min(_CORRELATED_ANGLE / pixel, _MOST_MARGIN) if self._model.sky else 0
        margin = max(margin, shape.max() / 2)
        extent = 2 * shape - 1 if for_lags else shape
        return Modes(extent.tolist(), shape - 1, limits, 1 / pixel, margin, is_cut=False)


def require_noise(planes: Planes) -> None:
    """Refuse maps whose noise is unknown."""
    if not planes.has_noise:
        raise ValueError(
            "The maps have no noise. Pass errors= when you make or read them, or give them a "
            "spectrum, as in maps.with_noise(spectrum=maps.noise_spectrum())."
        )


def drawn_noise(planes: Planes, rng: np.random.Generator) -> Array:
    """Return a realisation of the noise of maps in memory."""
    require_noise(planes)
    return PixelCovariance(planes, noise_model_of(planes)).draw(rng, 1)[0]


def _roots(matrices: Array) -> Array:
    """Return R with R R^T equal to each covariance, which may be singular."""
    sigma = np.sqrt(np.einsum("nbb->nb", matrices))
    scale = np.divide(1, sigma, out=0 * sigma, where=sigma > 0)
    values, vectors = np.linalg.eigh(matrices * scale[:, None] * scale[..., None])
    # The symmetric root changes smoothly from one matrix to the next.
    return sigma[..., None] * (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT


def _lattice_multipoles(steps: Array, rows: Array, columns: Array) -> Array:
    """Return the multipole of each mode, from its radians per row and per column."""
    metric = np.linalg.inv(steps.T @ steps)
    squares = metric[0, 0] * rows[:, None] ** 2 + metric[1, 1] * columns**2
    return np.sqrt(squares + 2 * metric[0, 1] * np.outer(rows, columns))


def _held(radians: Array) -> Array:
    """Return 1 for the modes that pixels hold. The two at the limit are one mode."""
    return np.heaviside(np.round(np.pi - np.abs(radians), 9), 0.5)


def _inverse(matrices: Array) -> Array:
    """Invert covariances whose bands differ in size by many powers of ten."""
    sigma = np.sqrt(np.einsum("nbb->nb", matrices))
    scale = sigma[:, None] * sigma[..., None]
    return np.linalg.inv(matrices / scale) / scale


def _mixed(matrices: AnyArray, modes: AnyArray) -> AnyArray:
    """Multiply modes (row, column, band, stack) by their matrices (row, column, band, band)."""
    if matrices.shape[-1] == 1:
        return np.multiply(modes, matrices, out=modes)
    if np.iscomplexobj(matrices):
        return matrices @ modes
    return (matrices @ modes.view(matrices.dtype)).view(modes.dtype)


def _convolved(stack: Array, spectra: AnyArray, box: tuple[int, ...]) -> Array:
    from scipy import fft

    height, width = stack.shape[-2:]
    # The rows of the padding are empty going in, and not wanted coming out.
    modes = fft.rfft(stack.transpose(2, 3, 1, 0), box[1], axis=1)
    modes = _mixed(spectra, fft.fft(modes, box[0], axis=0, overwrite_x=True))
    modes = fft.ifft(modes, axis=0, overwrite_x=True)[:height]
    return fft.irfft(modes, box[1], axis=1)[:, :width].transpose(3, 2, 0, 1)


def _in_cosines(stack: Array, matrices: AnyArray, before: Values, after: Values = 1.0) -> Array:
    """Apply matrices to cosine modes, in their precision, between two factors on the pixels."""
    from scipy import fft

    pixels_first = np.empty(stack.shape[2:] + stack.shape[1::-1], matrices.dtype)
    np.multiply(stack, before, out=pixels_first.transpose(3, 2, 0, 1), casting="same_kind")
    modes = _mixed(
        matrices, fft.dctn(pixels_first, axes=(0, 1), norm="ortho", overwrite_x=True)
    )
    result = fft.idctn(modes, axes=(0, 1), norm="ortho", overwrite_x=True)
    return np.multiply(result.transpose(3, 2, 0, 1), after, dtype=float, order="C")
