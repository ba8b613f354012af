"""Measures the true covariance of sums of bandpowers, from their gradients on simulated skies.

A sum f is a quadratic form in the sky s, whose spectra are C. For any two, exactly,

    Cov(f, g) = E[grad f . C grad g] / 2

With W_a for masking map a and Q for f's weights on the masked spectrum of the pair (a, c), the
gradient is the sum of W_a Q W_c s + W_c Q W_a s over the pairs. Every mode of the sky is a sample
of that mean, and it needs no more of s than its spectra. So the modes have random phases and a
fixed modulus, and the scatter of the masked sky's own spectra is divided out.

Red noise is one more Gaussian field in s, which each map sees through its mask times its depth.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from datagen.covariance.analytic import TwinPairs
from datagen.covariance.model_sky import ModelSky
from datagen.covariance.probes.harmonic_masks import HarmonicMasks
from datagen.covariance.probes.scaling import scaling_matrix
from datagen.covariance.probes.sums import Pattern, Sums
from datagen.fields import Field, MapId, Pair, as_e, holder, is_noise, pair_as_e
from datagen.spectra.bandpowers import Layout, lookup
from datagen.spectra.masking import Masking
from datagen.sphere.coupling import LMIN
from datagen.sphere.harmonics import (
    Alm,
    add_scaled,
    alm_size,
    cross_spectra,
    random_phase_alm,
    real_modes,
)
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array

# What acts on a pair's masked spectra as some weights (n, bins) act on its bandpowers.
Rows = Callable[[Pair, Bins, Array], list[Array]]

# The edges of the ranges of multipoles whose noise is followed into the variances.
LOW_EDGES = np.array([2, 3, 4, 6, 8, 12, 16, 22, 30])

_ALIKE = 0.01  # Splits whose beams differ by less share their sky and its transforms.
_NEGLECTED = 2e-3  # The share of a variance that may come from beyond a probe's last multipole.
# It is less where bands are nearly alike: this times the error of their most precise combination.
_NEGLECTED_IF_ALIKE = 0.05
_RUNGS_PER_OCTAVE = 4
# A bin's gradient is folded into this many numbers. Correlations then scatter by 0.003 on one sky.
FOLDED = 2**16


class Probe(NamedTuple):
    """One stored piece of work: some nodes of one kind and pattern, on one batch of skies.

    With ``only``, it takes just that one of the columns of `Sums`.
    """

    kind: str
    pattern: Pattern
    batch: int
    nodes: tuple[int, ...]
    only: int | None = None

    @property
    def skies(self) -> range:
        """Each batch doubles the number of skies."""
        return range(2**self.batch // 2, 2**self.batch)

    @property
    def name(self) -> str:
        name = f"{self.kind}_{self.pattern}_{self.batch}_{''.join(map(str, self.nodes))}"
        return name if self.only is None else f"{name}_{self.only}"


class BinProbe(NamedTuple):
    """One stored piece of work: every bin by itself, on some skies."""

    skies: range

    @property
    def name(self) -> str:
        return f"bins_{self.skies.start}_{self.skies.stop}"


class _Side(NamedTuple):
    """A term W_a Q W_c s of a gradient. Q is ``filters``, from ell = 0.

    A second filter acts with E and B exchanged on both sides.
    """

    outer: Field
    inner: Field
    filters: Array


class Prober:
    """Runs probes on the `TwinPairs`s of pairs of each spectrum.

    ``signal`` holds the spectra of the groups' signals and noises, BB too if there is any.
    ``masking`` and ``masks`` hold their masks, and ``transfer`` the beams of the signals.
    ``analytic`` is the formula's covariance, which shows how nearly alike the bands are. With
    ``exact_beams``, splits share a sky only if their beams are equal.
    """

    def __init__(
        self,
        layout: Layout,
        sums: Sums,
        groups: Mapping[Spectrum, Sequence[TwinPairs]],
        rows: Rows,
        masking: Masking,
        masks: HarmonicMasks,
        signal: Mapping[Pair, Array],
        transfer: Mapping[Pair, Array],
        *,
        analytic: Array,
        exact_beams: bool = False,
        dtype: DTypeLike = np.float32,
    ) -> None:
        self._layout, self._sums, self._groups, self._rows = layout, sums, groups, rows
        self._masking, self._masks, self._transfer = masking, masks, transfer
        self._lmax, self._analytic, self._dtype = masking.lmax, analytic, dtype
        ends = {f for own in groups.values() for group in own for p in group.weights for f in p}
        ends = set(map(as_e, ends))
        channels = "TEB" if any(field.channel == "E" for field in ends) else "T"
        sources = _sources(sorted(ends), layout, transfer, 0 if exact_beams else _ALIKE)
        self._sky = ModelSky(sources, channels, signal, self._lmax)
        spectra = self._sky.spectra([field for end in sorted(ends) for field in _with_b(end)])
        self._expected = masking.masked(
            {pair: cl for pair, cl in spectra.items() if pair in signal}
        )
        self._sides: dict[tuple[str, Pattern], dict[int, list[_Side]]] = {}
        self._limits: dict[tuple[str, int], int] = {}
        self._seen: tuple[object, Alm, dict[Field, Alm]] | None = None

    def run(self, probe: Probe, *, seed: int = 0) -> Array:
        """The covariance of the columns ``sums.of(probe.kind, probe.nodes)``.

        It is followed, along the first axis, by what the noise in each range of `LOW_EDGES` adds
        to it through one of its two legs.
        """
        places = self._sums.of(probe.kind, probe.nodes) if probe.only is None else [probe.only]
        columns = [self._sides_of(probe.kind, probe.pattern)[place] for place in places]
        limits = [self._limit(probe.kind, self._sums.columns[place].node) for place in places]
        fields = sorted({side.inner for sides in columns for side in sides})
        gram, power = np.zeros((len(LOW_EDGES), len(places), len(places))), np.zeros(len(places))
        for index in probe.skies:
            masked = self._masked_sky((seed, index), max(limits), sorted({*map(as_e, fields)}))
            gram += self._products(
                [self._gradient(s, masked, n) for s, n in zip(columns, limits, strict=True)], limits
            )
            seen = cross_spectra([masked[as_e(field)][_place(field)] for field in fields])
            power += [self._power(s, fields, seen, n) for s, n in zip(columns, limits, strict=True)]
        zero = np.zeros(self._lmax + 1)
        expected = np.array([[self._expected.get((a, b), zero) for b in fields] for a in fields])
        mean = [self._power(s, fields, expected, n) for s, n in zip(columns, limits, strict=True)]
        scale = scaling_matrix(np.sqrt(mean / power), gram[0], gram[0])
        return scale @ gram @ scale.T

    def run_bins(self, probe: BinProbe, *, seed: int = 0) -> Array:
        """The covariance of the whole data vector."""
        total = np.zeros((self._layout.size, self._layout.size))
        for index in probe.skies:
            total += self._every_bin((seed, index))
        return total / len(probe.skies)

    def _sides_of(self, kind: str, pattern: Pattern) -> dict[int, list[_Side]]:
        """The terms of each column's gradient."""
        if (kind, pattern) not in self._sides:
            sides: dict[int, list[_Side]] = {}
            for spectrum in (name for name in self._layout.bins if name.kind == kind):
                places = [i for i, c in enumerate(self._sums.columns) if c.spectrum == spectrum]
                vectors = self._sums.vectors[pattern][self._layout.slices[spectrum], places].T
                sides |= dict(zip(places, self._sides_for(spectrum, vectors), strict=True))
            self._sides[kind, pattern] = sides
        return self._sides[kind, pattern]

    def _sides_for(self, spectrum: Spectrum, vectors: Array) -> list[list[_Side]]:
        """The terms of the gradients of some sums (n, bins) of one spectrum."""
        sides: list[list[_Side]] = [[] for _ in vectors]
        modes = 2 * np.arange(self._lmax + 1) + 1
        for example, weights in self._groups[spectrum]:
            wanted = np.vstack([vectors * weight for weight in weights.values()])
            rows = np.stack(self._rows(example, self._layout.bins[spectrum], wanted), axis=1)
            for pair, own in zip(weights, np.split(rows / modes, len(weights)), strict=True):
                for terms, filters in zip(sides, own * self._own_beam(pair), strict=True):
                    terms += [_Side(*pair, filters), _Side(*pair[::-1], filters)]
        return sides

    def _every_bin(self, seed: tuple[int, int]) -> Array:
        """grad f . C grad g / 2 for all pairs of bins, on one sky.

        No gradient is kept. Each is multiplied, mode by mode, by a second sky, whose square stands
        for C. That sky's phases are random, so distant modes can be added up before the products
        are taken, with no bias (the count sketch of Charikar et al. 2002).
        """
        rng = np.random.default_rng([*seed, self._lmax, 1])
        second = random_phase_alm(self._sky.cl, rng, dtype=self._dtype).conj()
        second[:, : self._lmax + 1] *= 0.5**0.5  # Every m but 0 stands for -m as well.
        size = min(second.shape[1], FOLDED)
        folded = np.empty((self._layout.size, size), np.complex128)
        for spectrum, at in self._layout.slices.items():
            each = self._sides_for(spectrum, np.eye(at.stop - at.start))
            masked = self._masked_sky(seed, self._lmax, sorted({as_e(s.inner) for s in each[0]}))
            for place, sides in enumerate(each, start=at.start):
                product = np.zeros(math.ceil(second.shape[1] / size) * size, np.complex128)
                for row, alm in self._gradient(sides, masked, self._lmax).items():
                    product[: len(alm)] += alm * second[row]
                folded[place] = product.reshape(-1, size).sum(axis=0)
        parts = folded.view(np.float64)
        return parts @ parts.T

    def _own_beam(self, pair: Pair) -> Array:
        """A pair's beam over that of its sources. So near 1, it may act after the masks."""
        pair = pair_as_e(pair)
        a, b = (holder(self._sky.source(field)) for field in pair)
        own, shared = (
            lookup(self._transfer, p, self._lmax)
            for p in ((holder(pair[0]), holder(pair[1])), (a, b))
        )
        return np.clip(own / shared, 0.5, 2)

    def _limit(self, kind: str, node: int) -> int:
        """How far the sky must go. Spectra of a kind share it, so that what they share cancels."""
        if "B" in kind:  # Masks leak E into it from all multipoles.
            return self._lmax
        if (kind, node) not in self._limits:
            modes, sides = 2 * np.arange(self._lmax + 1) + 1, self._sides_of(kind, "broad")
            needed, kept = LMIN, 1 - self._neglected(kind, node)
            for place in self._sums.of(kind, (node,)):
                share = np.zeros(self._lmax + 1)
                for outer, inner, filters in sides[place][:8]:
                    filtered = filters[0] ** 2 * self._expected[inner, inner]
                    spread = self._masking.masked({(outer, outer): filtered})[outer, outer]
                    row = self._sky.row(outer)
                    share += np.cumsum(np.abs(modes * spread * self._sky.cl[row, row]))
                needed = max(needed, int(np.searchsorted(share, kept * share[-1])))
                inside = np.flatnonzero(self._sums.triangles[:, place])[-1]
                ends = np.concatenate([bins.lmax for bins in self._layout.bins.values()])
                needed = max(needed, int(1.1 * ends[inside]))
            self._limits[kind, node] = min(needed, self._lmax)
        return self._limits[kind, node]

    def _neglected(self, kind: str, node: int) -> float:
        vectors = self._sums.vectors["broad"][:, self._sums.of(kind, (node,))]
        matrix = vectors.T @ self._analytic @ vectors
        errors = np.sqrt(np.diag(matrix))
        least = abs(np.linalg.eigvalsh(matrix / np.outer(errors, errors))[0])
        return min(_NEGLECTED, _NEGLECTED_IF_ALIKE * least**0.5)

    def _masked_sky(
        self, seed: tuple[int, int], lmax: int, fields: list[Field]
    ) -> dict[Field, Alm]:
        """T, or E and B, of one sky under each field's mask. The last sky is kept.

        Its limit is rounded up, so that probes which reach about as far share it.
        """
        rung = np.floor(_RUNGS_PER_OCTAVE * np.log2(self._lmax / lmax))
        lmax = max(lmax, round(self._lmax / 2 ** (rung / _RUNGS_PER_OCTAVE)))
        if self._seen is None or self._seen[0] != (seed, lmax):
            self._seen = None
            rng = np.random.default_rng([*seed, lmax])
            sky = random_phase_alm(self._sky.cl[..., : lmax + 1], rng, dtype=self._dtype)
            self._seen = (seed, lmax), sky, {}
        _, sky, masked = self._seen
        for row, group in self._by_row([field for field in fields if field not in masked]).items():
            alms = self._masks.each_masked(sky[row : row + len(_with_b(group[0]))], group)
            masked |= dict(zip(group, alms, strict=True))
        return masked

    def _by_row(self, fields: Sequence[Field]) -> dict[int, list[Field]]:
        groups = defaultdict(list)
        for field in fields:
            groups[self._sky.row(field)].append(field)
        return groups

    def _gradient(
        self, sides: list[_Side], masked: Mapping[Field, Alm], lmax: int
    ) -> dict[int, Alm]:
        """By the row of the sky that it is taken by."""
        filtered: dict[Field, Alm] = {}
        for outer, inner, filters in sides:
            source = masked[as_e(inner)]
            if as_e(outer) not in filtered:
                shape = len(_with_b(outer)), alm_size(lmax)
                filtered[as_e(outer)] = np.zeros(shape, source.dtype)
            for flip, factor in enumerate(filters):
                total = filtered[as_e(outer)][_place(outer) ^ flip]
                add_scaled(total, source[_place(inner) ^ flip], factor)
        gradient: dict[int, Alm] = {}
        for row, group in self._by_row(list(filtered)).items():
            alms = self._masks.masked([(field, filtered.pop(field)) for field in group])
            gradient |= dict(enumerate(alms, start=row))
        return gradient

    def _products(self, gradients: list[dict[int, Alm]], limits: list[int]) -> Array:
        """grad f . C grad g / 2 for all pairs of gradients, and the parts of it as in `run`."""
        order = np.argsort(limits, kind="stable")[::-1].tolist()
        rows = np.array([row for i in order for row in gradients[i]])
        noises = np.array([is_noise(self._sky.components[row]) for row in rows])
        total = np.zeros((len(LOW_EDGES), len(rows), len(rows)))
        for ells, modes in real_modes([alm for i in order for alm in gradients[i].values()]):
            live, count = rows[: modes.shape[1]], modes.shape[1]
            terms = modes @ modes.swapaxes(1, 2) * self._sky.cl[..., ells][np.ix_(live, live)].T
            total[0, :count, :count] += terms.sum(axis=0)
            for ell in range(max(ells.start, LMIN), min(ells.stop, LOW_EDGES[-1])):
                part = np.searchsorted(LOW_EDGES, ell, side="right")
                total[part, :count, :count] += terms[ell - ells.start] * noises[:count]
        gather = np.eye(len(limits))[[i for i in order for _ in gradients[i]]]
        return gather.T @ total @ gather

    def _power(self, sides: list[_Side], fields: list[Field], seen: Array, lmax: int) -> float:
        """A control variate for a column's variance: it follows that, and its mean is known.

        ``seen`` has the spectra of the masked ``fields``.
        """
        filters: dict[Field, Array] = defaultdict(lambda: np.zeros((len(fields), lmax + 1)))
        for outer, inner, own in sides:
            filters[outer][fields.index(inner)] += own[0, : lmax + 1]
        total = np.zeros(lmax + 1)
        for a, left in filters.items():
            through = np.einsum("il,ijl->jl", left, seen[..., : lmax + 1])
            for b in (b for b in filters if (a, b) in self._expected):
                total += np.sum(through * filters[b], axis=0) * self._expected[a, b][: lmax + 1]
        return float((2 * np.arange(lmax + 1) + 1) @ total)


def _place(field: Field) -> int:
    """That of a field among the coefficients of its map: T alone, or E and B."""
    return int(field.channel == "B")


def _with_b(field: Field) -> list[Field]:
    return [field] if field.channel == "T" else [field, Field(field.map, "B")]


def _sources(
    fields: Sequence[Field], layout: Layout, transfer: Mapping[Pair, Array], alike: float
) -> dict[MapId, MapId]:
    """The first split's signal stands for the others of its band, unless their beams differ."""
    sources: dict[MapId, MapId] = {}
    firsts = {field.map.freq: field.map for field in fields[::-1] if not is_noise(field)}
    for field in fields:
        sources.setdefault(field.map, field.map if is_noise(field) else firsts[field.map.freq])
        if not is_noise(field):
            last = layout.span(field.map.freq)[1]
            first = Field(firsts[field.map.freq], field.channel)
            own, other = (lookup(transfer, (f, f), last) for f in (field, first))
            if np.abs(np.sqrt(own / other) - 1).max() > alike:
                sources[field.map] = field.map
    return sources
