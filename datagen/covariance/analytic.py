"""The analytic covariance of the bandpowers: one rule for all six blocks of Li et al. (2021).

Cov(ab, cd) is a sum over the pairings (ac)(bd) and (ad)(bc). Each field is its signal plus its
noise. A "leg" is a Wick contraction of two signals, or of two correlated noises; it has a mask
product and a spectrum. Each choice of two legs gives a term: the coupling kernel of the two mask
products, times the two spectra, symmetrised in ell and ell'. A term separates in ell and ell', so
it is a product of two matrices of bins by quadrature nodes, and no kernel is formed.

B is treated as a second field like E, uncorrelated with T and E. What the mask leaks from E is in
its spectrum, but the correlations which that brings are left to the probes.

Splits with one mask and one beam are twins: they have the same signal. Their weights are added
before any term is computed, so that n splits cost n^2 terms and not n^4.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from datagen.covariance.estimator import Estimator, Strip
from datagen.covariance.mask_products import MaskProducts, Progress
from datagen.fields import Field, Pair, as_e, holder, is_noise, kind_of, noise_of, pair_as_e
from datagen.spectra.bandpowers import Layout, Weights, lookup
from datagen.spectra.masking import Masking
from datagen.sphere.coupling import LMIN, Kernel, Quadrature
from mflikeplik.model.binning import Bins
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_AT_ONCE = 16  # The terms that are projected together: more would only take memory.


@dataclass(frozen=True, eq=False)
class MapSpectra:
    """The spectra of the maps, as C_ell in muK^2 from ell = 0.

    ``signal`` is CMB and foregrounds times beam and pixel window, for every pair of fields in
    either order. ``noise`` is each field's N_ell, which no beam smooths, and ``shared`` the
    cross-spectrum of the noise of two fields, where there is any. ``modes`` is the share of each
    multipole's modes that a filter leaves in a field, where it removes any.
    """

    signal: Mapping[Pair, Array]
    noise: Mapping[Field, Array]
    shared: Mapping[Pair, Array] = field(default_factory=dict)
    modes: Mapping[Field, Array] = field(default_factory=dict)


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
        if kind_of(pair) not in ("TT", "EE"):
            return np.ones(lmax + 1)
        return np.sqrt(np.interp(np.arange(lmax + 1), self.ell, self.smooth[self._row(pair)]))

    def error_factor(self, pair: Pair, bins: Bins) -> Array:
        """What multiplies the signal-only error of each bandpower of a pair."""
        return np.sqrt(np.interp(bins.ell, self.ell, self.residual[self._row(pair)]))

    def _row(self, pair: Pair) -> int:
        return self.pairs.index(pair if pair in self.pairs else (pair[1], pair[0]))


class Parts(NamedTuple):
    """A covariance as the sum of what the signal alone gives, and of the terms with noise.

    Red noise that the probes draw counts as signal here.
    """

    signal: Array
    noise: Array

    @property
    def total(self) -> Array:
        return self.signal + self.noise


def as_masked(
    signal: Mapping[Pair, Array], masking: Masking, windows: MaskProducts
) -> dict[Pair, Array]:
    """The spectra as the masks leave them, over the masks' mean product.

    In the place of the maps' own spectra, they make the formula the improved narrow-kernel
    approximation (Nicola et al. 2020, eq. 2.36), which knows that holes move power between scales.
    """
    return {
        pair: (cl if kind_of(pair) == "TE" else np.maximum(cl, 0))
        / (windows.overlap(*pair) or np.inf)
        for pair, cl in masking.masked(signal).items()
    }


def covariance_parts(
    layout: Layout, terms: "Terms", weights: Weights, progress: Progress | None = None
) -> Parts:
    """The covariance in muK^4 of the data vector that ``bandpowers`` makes with these weights."""
    slices = layout.slices
    entries = [
        (name, group)
        for name, pairs in layout.pairs.items()
        for group in terms.pooled({pair: weights[pair] for pair in pairs})
    ]
    blocks = list(combinations_with_replacement(entries, 2))
    half = np.zeros((2, layout.size, layout.size))
    for done, ((name1, one), (name2, other)) in enumerate(blocks, start=1):
        total = half[:, slices[name1], slices[name2]]
        for first, second, block in terms.between(
            one, layout.bins[name1], other, layout.bins[name2]
        ):
            block *= one.weights[first][:, None] / (2 if one is other else 1)
            block *= other.weights[second]
            total[int(any(map(is_noise, first)))] += block
        if progress:
            progress(done, len(blocks))
    return Parts(*(part + part.T for part in half))


def pair_variances(layout: Layout, terms: "Terms") -> dict[Pair, Array]:
    """The variance of each pair's bandpowers, before they are averaged."""
    variances: dict[Pair, Array] = {}
    for name, pairs in layout.pairs.items():
        bins = layout.bins[name]
        total = np.zeros((len(pairs), len(bins)))
        for group in terms.pooled(dict(zip(pairs, np.eye(len(pairs)), strict=True))):
            for first, second, block in terms.between(group, bins, group, bins):
                total[group.weights[first] * group.weights[second] > 0] += np.diag(block)
        variances |= dict(zip(pairs, total, strict=True))
    return variances


def combination_covariances(terms: "Terms", bins: Bins, shares: Mapping[Pair, Array]) -> Array:
    """The covariance (n, bins, bins) of each of n sums of the bandpowers of some pairs.

    ``shares`` has each pair's coefficient in each sum.
    """
    factors, blocks = [], []
    for one, other in combinations_with_replacement(terms.pooled(shares), 2):
        for first, second, block in terms.between(one, bins, other, bins):
            factors.append(one.weights[first] * other.weights[second] / (2 if one is other else 1))
            blocks.append(block)
    half = np.tensordot(factors, blocks, (0, 0))
    return half + half.swapaxes(1, 2)


class TwinPairs(NamedTuple):
    """Pairs that are twins of ``example``, and so share its estimator.

    ``weights`` has the sum of their weights for each product of a signal or noise with another.
    """

    example: Pair
    weights: dict[Pair, Array]


def twin_of(field: Field, twins: Mapping[Field, Field]) -> Field:
    """The field whose signal stands for this one's. B follows E."""
    return Field(twins.get(as_e(field), field).map, field.channel)


def pooled(
    weights: Mapping[Pair, Array], twins: Mapping[Field, Field], noisy: Collection[Field]
) -> list[TwinPairs]:
    """Write each field as the signal of its twin, plus its own noise if it is ``noisy``."""
    groups: dict[Pair, TwinPairs] = {}
    for pair, weight in weights.items():
        a, b = (twin_of(field, twins) for field in pair)
        sums = groups.setdefault((a, b), TwinPairs(pair, {})).weights
        ends = (
            [twin, noise_of(own)] if as_e(own) in noisy else [twin]
            for own, twin in zip(pair, (a, b), strict=True)
        )
        for first, second in product(*ends):
            sums[first, second] = sums.get((first, second), 0) + weight
    return list(groups.values())


class _Leg(NamedTuple):
    """``factor`` is C_ell for TE. Otherwise it is its root, and C_ell has this ``sign``.

    ``modes`` is the share of the modes that both its ends have, unless that is all.
    """

    kind: str
    window: int
    factor: Array
    sign: float = 1.0
    modes: Array | None = None


class _Choice(NamedTuple):
    """One term: a product of each group, and the two legs that join them."""

    first: Pair
    second: Pair
    p: _Leg
    q: _Leg


class Terms:
    """The terms of the covariance of the bandpowers of any two pairs of fields.

    A field that ``fiducial.noise`` leaves out is an error, unless it leaves all out: that gives
    the signal-only covariance. ``uniform_noise`` gives N_ell the signal's window and ignores the
    pixel variances, as NaMaster does. ``dtype`` is that of the matrix products. ``windows`` are
    by default the estimator's, which may lack those of shared noise.
    """

    def __init__(
        self,
        estimator: Estimator,
        fiducial: MapSpectra,
        *,
        twins: Mapping[Field, Field] | None = None,
        windows: MaskProducts | None = None,
        uniform_noise: bool = False,
        correction: Correction | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self._estimator, self._windows = estimator, windows or estimator.windows
        self._signal, self._twins = fiducial.signal, twins or {}
        self._noise = {(own, own): cl for own, cl in fiducial.noise.items()} | {**fiducial.shared}
        self._noisy = set(self._windows.fields if fiducial.noise else ())
        self._partners = {own: [own] for own in self._noisy}
        for a, b in fiducial.shared:
            self._partners[a].append(b)
            self._partners[b].append(a)
        self._uniform_noise, self._modes = uniform_noise, fiducial.modes
        self._correction = correction
        self._legs: dict[Pair, _Leg] = {}
        self._scratch = np.empty((2, 0), dtype)

    def pooled(self, weights: Mapping[Pair, Array]) -> list[TwinPairs]:
        return pooled(weights, self._twins, self._noisy)

    def variance(self, pair: Pair, bins: Bins) -> Array:
        """The variance of one pair's bandpowers."""
        return np.diag(self.block(pair, bins, pair, bins)).copy()

    def block(self, first: Pair, bins1: Bins, second: Pair, bins2: Bins) -> Array:
        """The covariance of two pairs' bandpowers, of shape (bins1, bins2)."""
        one, other = (self.pooled({pair: np.ones(1)})[0] for pair in (first, second))
        return np.sum([block for *_, block in self.between(one, bins1, other, bins2)], axis=0)

    def kernels(self, first: Pair, second: Pair) -> set[tuple[Kernel, int, int]]:
        """The kernels that a block stands for: the kind of each, and its two windows."""
        one, other = (self.pooled({pair: np.ones(1)})[0] for pair in (first, second))
        return {
            (_kernel(p.kind, q.kind), min(p.window, q.window), max(p.window, q.window))
            for _, _, p, q in self._choices(one, other)
        }

    def between(
        self, one: TwinPairs, bins1: Bins, other: TwinPairs, bins2: Bins
    ) -> Iterator[tuple[Pair, Pair, Array]]:
        """Each term (bins1, bins2) without its weights, after its product in either group."""
        rows = self._estimator.strips(self._twin_pair(one), bins1)
        columns = self._estimator.strips(self._twin_pair(other), bins2)
        quadrature = self._estimator.quadrature(max(rows[-1].lmax, columns[-1].lmax))
        by_kernel: dict[Kernel, list[_Choice]] = defaultdict(list)
        for choice in self._choices(one, other):
            by_kernel[_kernel(choice.p.kind, choice.q.kind)].append(choice)
        for kernel, choices in by_kernel.items():
            for start in range(0, len(choices), _AT_ONCE):
                batch = choices[start : start + _AT_ONCE]
                blocks = self._blocks(quadrature, kernel, batch, rows, columns)
                for (first, second, _, _), block in zip(batch, blocks, strict=True):
                    if self._correction and not any(map(is_noise, first)):
                        block *= self._correction.error_factor(one.example, bins1)[:, None]
                        block *= self._correction.error_factor(other.example, bins2)
                    yield first, second, block

    def _blocks(
        self,
        quadrature: Quadrature,
        kernel: Kernel,
        choices: list[_Choice],
        rows: list[Strip],
        columns: list[Strip],
    ) -> Array:
        """A strip has few rows. Those of many terms make a product that is worth its set-up."""
        xis = quadrature.correlation(
            np.array(
                [self._windows.cl[p.window, q.window] * p.sign * q.sign for *_, p, q in choices]
            )
        )
        factors = [_factors(p, q) for *_, p, q in choices]
        owners = [index for index, own in enumerate(factors) for _ in own]
        shares = np.array([[1 / len(factors[index])] for index in owners])
        weights = (shares * quadrature.weights(kernel, xis)[owners]).astype(self._scratch.dtype)
        counts = rows[-1].rows.stop, columns[-1].rows.stop
        left, right = self._buffers(counts, weights.shape)
        _project(quadrature, kernel, rows, np.array([f for own in factors for f, _ in own]), left)
        _project(
            quadrature, kernel, columns, np.array([g for own in factors for _, g in own]), right
        )
        right *= weights
        blocks = np.zeros((len(choices), *counts))
        for term, index in enumerate(owners):
            blocks[index] += left[:, term] @ right[:, term].T
        return blocks

    def _twin_pair(self, group: TwinPairs) -> Pair:
        a, b = (twin_of(own, self._twins) for own in group.example)
        return a, b

    def _choices(self, one: TwinPairs, other: TwinPairs) -> Iterator[_Choice]:
        c, d = self._twin_pair(other)
        for a, b in one.weights:
            for x, y in product(self._joined(a, c), self._joined(b, d)):
                if (x, y) in other.weights:
                    yield _Choice((a, b), (x, y), self._leg((a, x)), self._leg((b, y)))
            for x, y in product(self._joined(b, c), self._joined(a, d)):
                if (x, y) in other.weights:
                    yield _Choice((a, b), (x, y), self._leg((b, x)), self._leg((a, y)))

    def _joined(self, end: Field, twin: Field) -> list[Field]:
        """What a signal or a noise is correlated with, in the fields that have this twin."""
        if not is_noise(end):
            return [twin] if (end.channel == "B") == (twin.channel == "B") else []
        partners = (Field(own.map, end.channel) for own in self._partners[as_e(holder(end))])
        return [noise_of(own) for own in partners if twin_of(own, self._twins) == twin]

    def _leg(self, pair: Pair) -> _Leg:
        if pair not in self._legs:
            make = self._noise_leg if is_noise(pair[0]) else self._signal_leg
            ends = holder(pair[0]), holder(pair[1])
            shares = [self._modes[own] for own in pair_as_e(ends) if own in self._modes]
            self._legs[pair] = make(ends)._replace(modes=np.min(shares, axis=0) if shares else None)
        return self._legs[pair]

    def _signal_leg(self, pair: Pair) -> _Leg:
        window, lmax = self._windows.signal_index(*pair), self._estimator.lmax
        signal = _fiducial_cl(self._signal, pair, lmax, "fiducial spectrum")
        if pair[0].channel != pair[1].channel:
            return _Leg("TE", window, signal)
        if self._correction:
            signal *= self._correction.signal_factor(pair, lmax)
        return _Leg(kind_of(pair_as_e(pair)), window, np.sqrt(signal))

    def _noise_leg(self, pair: Pair) -> _Leg:
        """Shared noise may be negative. It is taken to have one sign, that of most of it."""
        index = self._windows.signal_index if self._uniform_noise else self._windows.noise_index
        pair = pair_as_e(pair)
        lmax, kind = self._estimator.lmax, kind_of(pair)
        if pair[0] == pair[1]:
            noise = _fiducial_cl(self._noise, pair, lmax, "noise spectrum")
            return _Leg(kind, index(*pair), np.sqrt(noise))
        shared = lookup(self._noise, pair, lmax) * (np.arange(lmax + 1) >= LMIN)
        sign = (
            -1.0 if np.sum(shared / np.maximum(self._noise[pair[0], pair[0]], 1e-300)) < 0 else 1.0
        )
        return _Leg(kind, index(*pair), np.sqrt(np.maximum(sign * shared, 0)), sign)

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


def _factors(p: _Leg, q: _Leg) -> list[tuple[Array, Array]]:
    """Functions f and g such that the spectra of a term are the mean of f(ell) g(ell').

    Legs that keep shares F and G of the modes have spectra that are lower by F and G. But the
    variance is lower only by the share that is in both, the smaller of the two.
    """
    scale = 1.0 if p.modes is None or q.modes is None else np.maximum(p.modes, q.modes) ** -0.5
    both = p.factor * q.factor * scale
    if p.kind == q.kind == "TE":
        f, g = p.factor * scale, q.factor * scale
    elif "TE" in (p.kind, q.kind):
        f, g = both, (q if p.kind == "TE" else p).factor * scale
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
