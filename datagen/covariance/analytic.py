"""The analytic covariance of the bandpowers: one rule for all six blocks of Li et al. (2021).

Cov(ab, cd) is a sum over the pairings (ac)(bd) and (ad)(bc). Each leg of a pairing has a signal
part and, if its two fields are the same, a noise part; a part is a window and a spectrum. Each
choice of one part per leg gives a term: the coupling kernel of the two windows' cross-spectrum,
times the two spectra, symmetrised in ell and ell'. A term separates in ell and ell', so it is a
product of two matrices of bins by quadrature nodes, and no kernel is formed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from datagen.covariance.estimator import Estimator, Strip
from datagen.covariance.windows import Progress, Windows
from datagen.fields import Field, Pair
from datagen.spectra.bandpowers import Layout, Weights, lookup
from datagen.spectra.masking import Masking, kind_of
from datagen.sphere.coupling import LMIN, Kernel, Quadrature
from mflikeplik.model.binning import Bins
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError


@dataclass(frozen=True, eq=False)
class MapSpectra:
    """The spectra of the maps, as C_ell in muK^2 from ell = 0.

    ``signal`` is CMB and foregrounds times beam and pixel window, for every pair of fields in
    either order. ``noise`` is each field's N_ell, which no beam smooths.
    """

    signal: Mapping[Pair, Array]
    noise: Mapping[Field, Array]


@dataclass(frozen=True, eq=False)
class Correction:
    """The point-source correction: ratios of simulated to analytic signal-only variances.

    Each array has shape (pairs, ell). ``smooth`` is ``measured`` without its sampling noise, and
    its square root scales the TT and EE signal spectra. ``residual`` is the smooth ratio that is
    left after that, and scales the signal-only variance of each pair.
    """

    ell: Array
    pairs: tuple[Pair, ...]
    measured: Array
    smooth: Array
    residual: Array

    def signal_factor(self, pair: Pair, lmax: int) -> Array:
        """What multiplies the signal spectrum of a pair, from ell = 0."""
        if pair[0].channel != pair[1].channel:
            return np.ones(lmax + 1)
        return np.sqrt(np.interp(np.arange(lmax + 1), self.ell, self.smooth[self._row(pair)]))

    def error_factor(self, pair: Pair, bins: Bins) -> Array:
        """What multiplies the signal-only error of each bandpower of a pair."""
        return np.sqrt(np.interp(bins.ell, self.ell, self.residual[self._row(pair)]))

    def _row(self, pair: Pair) -> int:
        return self.pairs.index(pair if pair in self.pairs else (pair[1], pair[0]))


class Parts(NamedTuple):
    """A covariance as the sum of what the signal alone gives, and of the terms with noise."""

    signal: Array
    noise: Array

    @property
    def total(self) -> Array:
        return self.signal + self.noise


def as_masked(
    signal: Mapping[Pair, Array], masking: Masking, windows: Windows
) -> dict[Pair, Array]:
    """The spectra as the masks leave them, over the masks' mean product.

    In the place of the maps' own spectra, they make the formula the improved narrow-kernel
    approximation (Nicola et al. 2020, eq. 2.36), which knows that holes move power between scales.
    """
    return {
        pair: (cl if kind_of(pair) == "TE" else np.maximum(cl, 0)) / windows.overlap(*pair)
        for pair, cl in masking.masked(signal).items()
    }


def covariance_parts(
    layout: Layout, terms: "Terms", weights: Weights, progress: Progress | None = None
) -> Parts:
    """The covariance in muK^4 of the data vector that ``bandpowers`` makes with these weights."""
    slices = layout.slices
    entries = [(name, pair) for name, pairs in layout.pairs.items() for pair in pairs]
    blocks = list(combinations_with_replacement(entries, 2))
    size = sum(map(len, layout.bins.values()))
    half = np.zeros((2, size, size))
    for done, ((name1, pair1), (name2, pair2)) in enumerate(blocks, start=1):
        block = terms.parts(pair1, layout.bins[name1], pair2, layout.bins[name2])
        block *= np.outer(weights[pair1], weights[pair2])
        half[:, slices[name1], slices[name2]] += block / 2 if pair1 == pair2 else block
        if progress:
            progress(done, len(blocks))
    return Parts(*(part + part.T for part in half))


def pair_variances(layout: Layout, terms: "Terms") -> dict[Pair, Array]:
    """The variance of each pair's bandpowers, before they are averaged."""
    return {pair: terms.variance(pair, bins) for pair, bins in layout.pair_bins.items()}


class _Part(NamedTuple):
    """The signal or the noise of one leg. ``factor`` is C_ell for TE, and its root otherwise."""

    kind: str
    window: int
    factor: Array
    is_signal: bool


class _Term(NamedTuple):
    """The factors at ell and at ell', and the kernel as weights of the nodes."""

    left: Array
    right: Array
    weights: Array
    is_signal: bool


class Terms:
    """The covariance of the bandpowers of any two pairs of fields.

    A field that ``fiducial.noise`` leaves out is an error, unless it leaves all out: that gives
    the signal-only covariance. ``uniform_noise`` adds N_ell to the signal and ignores the pixel
    variances, as NaMaster does. ``dtype`` is that of the matrix products.
    """

    def __init__(
        self,
        estimator: Estimator,
        fiducial: MapSpectra,
        *,
        uniform_noise: bool = False,
        correction: Correction | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self._estimator = estimator
        self._signal = fiducial.signal
        self._noise = {(field, field): cl for field, cl in fiducial.noise.items()}
        self._uniform_noise = uniform_noise
        self._correction = correction
        self._legs: dict[Pair, list[_Part]] = {}
        self._scratch = np.empty((2, 0), dtype)

    def variance(self, pair: Pair, bins: Bins) -> Array:
        """The variance of one pair's bandpowers."""
        return np.diag(self.block(pair, bins, pair, bins)).copy()

    def block(self, first: Pair, bins1: Bins, second: Pair, bins2: Bins) -> Array:
        """The covariance of two pairs' bandpowers, of shape (bins1, bins2)."""
        return self.parts(first, bins1, second, bins2).sum(axis=0)

    def parts(self, first: Pair, bins1: Bins, second: Pair, bins2: Bins) -> Array:
        """The same as its two `Parts`."""
        rows, columns = self._estimator.strips(first, bins1), self._estimator.strips(second, bins2)
        quadrature = self._estimator.quadrature(max(rows[-1].lmax, columns[-1].lmax))
        parts = list(self._choices(first, second))
        windows = self._estimator.windows.cl
        xis = quadrature.correlation(np.array([windows[p.window, q.window] for p, q in parts]))
        terms: dict[Kernel, list[_Term]] = defaultdict(list)
        for (p, q), xi in zip(parts, xis, strict=True):
            kernel, factors = _kernel(p.kind, q.kind), _factors(p, q)
            weights = quadrature.weights(kernel, xi) / len(factors)
            terms[kernel] += [_Term(f, g, weights, p.is_signal and q.is_signal) for f, g in factors]

        # A strip has few rows. Those of all terms together make a product that is worth its set-up.
        signal, noise = both = np.zeros((2, len(bins1), len(bins2)))
        for kernel, group in terms.items():
            weights = np.array([term.weights for term in group], self._scratch.dtype)
            left, right = self._buffers((len(bins1), len(bins2)), weights.shape)
            _project(quadrature, kernel, rows, np.array([term.left for term in group]), left)
            _project(quadrature, kernel, columns, np.array([term.right for term in group]), right)
            right *= weights
            for i, term in enumerate(group):
                total = signal if term.is_signal else noise
                total += left[:, i] @ right[:, i].T
        if self._correction:
            signal *= self._correction.error_factor(first, bins1)[:, None]
            signal *= self._correction.error_factor(second, bins2)
        return both

    def kernels(self, first: Pair, second: Pair) -> set[tuple[Kernel, int, int]]:
        """The kernels that a block stands for: the kind of each, and its two windows."""
        return {
            (_kernel(p.kind, q.kind), min(p.window, q.window), max(p.window, q.window))
            for p, q in self._choices(first, second)
        }

    def _choices(self, first: Pair, second: Pair) -> Iterator[tuple[_Part, _Part]]:
        (a, b), (c, d) = first, second
        yield from product(self._leg((a, c)), self._leg((b, d)))
        yield from product(self._leg((a, d)), self._leg((b, c)))

    def _leg(self, pair: Pair) -> list[_Part]:
        if pair not in self._legs:
            self._legs[pair] = self._make_leg(pair)
        return self._legs[pair]

    def _make_leg(self, pair: Pair) -> list[_Part]:
        windows, lmax = self._estimator.windows, self._estimator.lmax
        window = windows.signal_index(*pair)
        signal = _fiducial_cl(self._signal, pair, lmax, "fiducial spectrum")
        if pair[0].channel != pair[1].channel:
            return [_Part("TE", window, signal, True)]
        kind = pair[0].channel * 2
        if self._correction:
            signal *= self._correction.signal_factor(pair, lmax)
        if pair[0] != pair[1] or not self._noise:
            return [_Part(kind, window, np.sqrt(signal), True)]
        noise = _fiducial_cl(self._noise, pair, lmax, "noise spectrum")
        if self._uniform_noise:
            return [_Part(kind, window, np.sqrt(signal + noise), False)]
        return [
            _Part(kind, window, np.sqrt(signal), True),
            _Part(kind, windows.noise_index(pair[0]), np.sqrt(noise), False),
        ]

    def _buffers(self, counts: tuple[int, int], shape: tuple[int, ...]) -> list[Array]:
        """Two arrays (bins, *shape). Mapping fresh memory each time would cost a third more."""
        size = math.prod(shape)
        if self._scratch.shape[1] < max(counts) * size:
            self._scratch = np.empty((2, max(counts) * size), self._scratch.dtype)
        return [self._scratch[i, : n * size].reshape(n, *shape) for i, n in enumerate(counts)]


def _kernel(kind1: str, kind2: str) -> Kernel:
    kinds = {kind1, kind2}
    if "EE" not in kinds:
        return "00"
    return "02" if "TT" in kinds else "++"


def _factors(p: _Part, q: _Part) -> list[tuple[Array, Array]]:
    """Functions f and g such that the spectra of a term are the mean of f(ell) g(ell')."""
    both = p.factor * q.factor
    if p.kind == q.kind == "TE":
        f, g = p.factor, q.factor
    elif "TE" in (p.kind, q.kind):
        f, g = both, (q if p.kind == "TE" else p).factor
    else:
        return [(both, both)]
    return [(f, g), (g, f)]


def _project(
    quadrature: Quadrature, kernel: Kernel, strips: list[Strip], factors: Array, out: Array
) -> None:
    """Fill ``out`` (bins, terms, nodes) from the strips times each of ``factors``."""
    for strip in strips:
        target = out[strip.rows].reshape(-1, out.shape[-1])
        pieces = [
            (ells.start, (matrix[:, None] * factors[:, ells]).reshape(len(target), -1))
            for ells, matrix in strip.spans
        ]
        quadrature.project(kernel, pieces, target)


def _fiducial_cl(cls: Mapping[Pair, Array], pair: Pair, lmax: int, what: str) -> Array:
    cl = np.array(lookup(cls, pair, lmax, what=what), dtype=np.float64)
    cl[:LMIN] = 0
    bad = ~np.isfinite(cl)
    if pair[0].channel == pair[1].channel:
        bad |= cl < 0
    if bad.any():
        ell = int(np.argmax(bad))
        raise InputError(
            f"The {what} of {pair[0]} x {pair[1]} is {cl[ell]:.3g} at ell = {ell}. The covariance "
            "needs finite spectra, and TT and EE that are not negative: check the model."
        )
    return cl
