"""The covariance of sums of bandpowers, from their gradients at one sky or a few.

A sum f is a quadratic form in the sky s, whose spectra are C. For any two, exactly,

    Cov(f, g) = E[grad f . C grad g] / 2

With W_a for masking map a and Q for f's weights on the masked spectrum of the pair (a, c), the
gradient is the sum of W_a Q W_c s + W_c Q W_a s over the pairs. Every mode of the sky is a sample
of that mean, and it needs no more of s than its spectra. So the modes have random phases and a
fixed modulus, and the scatter of the masked sky's own spectra is divided out.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from datagen.covariance.model_sky import ModelSky, first_splits
from datagen.covariance.probes.grids import Grids
from datagen.covariance.probes.sums import Pattern, Sums
from datagen.fields import Field, MapId, Pair
from datagen.spectra.bandpowers import Layout, Weights, binning_rows, lookup
from datagen.spectra.decoupling import Decoupler
from datagen.sphere.coupling import LMIN
from datagen.sphere.harmonics import (
    Alm,
    cross_spectra,
    cut_alm,
    random_phase_alm,
    real_modes,
    scale_alm,
)
from mflikeplik.support.arrays import Array

_ALIKE = 0.01  # Splits whose beams differ by less share their sky and its transforms.
_NEGLECTED = 2e-3  # The share of a variance that may come from beyond a probe's last multipole.
_RUNGS_PER_OCTAVE = 4


class Probe(NamedTuple):
    """One stored piece of work: some nodes of one kind and pattern, on one batch of skies."""

    kind: str
    pattern: Pattern
    batch: int
    nodes: tuple[int, ...]

    @property
    def skies(self) -> range:
        """Each batch doubles the number of skies."""
        return range(2**self.batch // 2, 2**self.batch)

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.pattern}_{self.batch}_{''.join(map(str, self.nodes))}"


class _Side(NamedTuple):
    """A term W_a Q W_c s of a gradient. Q is ``filters`` (T or E, and perhaps B), from ell = 0."""

    outer: Field
    inner: Field
    filters: Array


class Prober:
    """``signal`` holds the maps' spectra, BB too if there is any, and ``transfer`` their beams."""

    def __init__(
        self,
        layout: Layout,
        sums: Sums,
        weights: Weights,
        decoupler: Decoupler,
        grids: Grids,
        signal: Mapping[Pair, Array],
        transfer: Mapping[Pair, Array],
        *,
        dtype: DTypeLike = np.float32,
    ) -> None:
        self._layout, self._sums, self._weights = layout, sums, weights
        self._decoupler, self._grids, self._transfer = decoupler, grids, transfer
        self._lmax, self._dtype = decoupler.masking.lmax, dtype
        channels = "TEB" if any(field.channel == "E" for field in layout.fields) else "T"
        self._sky = ModelSky(_sources(layout, transfer), channels, signal, self._lmax)
        fields = [field for name in layout.fields for field in _with_b(name)]
        self._expected = decoupler.masking.masked(self._sky.spectra(fields))
        self._sides: dict[tuple[str, Pattern], dict[int, list[_Side]]] = {}
        self._limits: dict[tuple[str, int], int] = {}
        self._seen: tuple[object, Alm, dict[Field, Alm]] | None = None

    def run(self, probe: Probe, *, seed: int = 0) -> Array:
        """The signal-only covariance of the columns ``sums.of(probe.kind, probe.nodes)``."""
        places = self._sums.of(probe.kind, probe.nodes)
        columns = [self._sides_of(probe.kind, probe.pattern)[place] for place in places]
        limits = [self._limit(probe.kind, self._sums.columns[place].node) for place in places]
        fields = sorted({side.inner for sides in columns for side in sides})
        gram, power = np.zeros((len(places),) * 2), np.zeros(len(places))
        for index in probe.skies:
            masked = self._masked_sky((seed, index), max(limits), fields)
            gradients = [self._gradient(s, masked, n) for s, n in zip(columns, limits, strict=True)]
            gram += self._products(gradients, limits)
            cl = cross_spectra([masked[field][0] for field in fields])
            pairs = product(enumerate(fields), repeat=2)
            seen = {(a, b): cl[i, j] for (i, a), (j, b) in pairs}
            power += [self._power(sides, seen, n) for sides, n in zip(columns, limits, strict=True)]
        mean = [self._power(s, self._expected, n) for s, n in zip(columns, limits, strict=True)]
        scale = np.sqrt(mean / power)
        return gram * np.outer(scale, scale)

    def _sides_of(self, kind: str, pattern: Pattern) -> dict[int, list[_Side]]:
        """The terms of each column's gradient."""
        if (kind, pattern) not in self._sides:
            layout = self._layout
            sides: dict[int, list[_Side]] = defaultdict(list)
            modes = 2 * np.arange(self._lmax + 1) + 1
            for spectrum in (name for name in layout.bins if name.kind == kind):
                places = [i for i, c in enumerate(self._sums.columns) if c.spectrum == spectrum]
                vectors = self._sums.vectors[pattern][layout.slices[spectrum], places]
                for pair in layout.pairs[spectrum]:
                    binning = binning_rows(self._transfer, pair, layout.bins[spectrum], self._lmax)
                    rows = self._decoupler.rows(pair, vectors.T * self._weights[pair] @ binning)
                    filters = np.stack(rows, axis=1) * self._own_beam(pair) / modes
                    for place, own in zip(places, filters, strict=True):
                        sides[place] += [_Side(*pair, own), _Side(*pair[::-1], own)]
            self._sides[kind, pattern] = sides
        return self._sides[kind, pattern]

    def _own_beam(self, pair: Pair) -> Array:
        """A pair's beam over that of its sources. So near 1, it may act after the masks."""
        sources = self._sky.source(pair[0]), self._sky.source(pair[1])
        own, shared = (lookup(self._transfer, p, self._lmax) for p in (pair, sources))
        return np.clip(own / shared, 0.5, 2)

    def _limit(self, kind: str, node: int) -> int:
        """How far the sky must go. Spectra of a kind share it, so that what they share cancels."""
        if (kind, node) not in self._limits:
            masking, needed = self._decoupler.masking, LMIN
            modes, sides = 2 * np.arange(self._lmax + 1) + 1, self._sides_of(kind, "broad")
            for place in self._sums.of(kind, (node,)):
                for outer, inner, filters in sides[place][:2]:
                    filtered = filters[0] ** 2 * self._expected[inner, inner]
                    spread = masking.masked({(outer, outer): filtered})[outer, outer]
                    row = self._sky.row(outer)
                    share = np.cumsum(np.abs(modes * spread * self._sky.cl[row, row]))
                    end = np.searchsorted(share, (1 - _NEGLECTED) * share[-1])
                    needed = max(needed, int(end))
                inside = np.flatnonzero(self._sums.triangles[:, place])[-1]
                ends = np.concatenate([bins.lmax for bins in self._layout.bins.values()])
                needed = max(needed, int(1.1 * ends[inside]))
            rung = max(0, np.floor(_RUNGS_PER_OCTAVE * np.log2(self._lmax / needed)))
            self._limits[kind, node] = round(self._lmax / 2 ** (rung / _RUNGS_PER_OCTAVE))
        return self._limits[kind, node]

    def _masked_sky(
        self, seed: tuple[int, int], lmax: int, fields: list[Field]
    ) -> dict[Field, Alm]:
        """T, or E and B, of one sky under each field's mask. The last sky is kept."""
        if self._seen is None or self._seen[0] != (seed, lmax):
            self._seen = None
            rng = np.random.default_rng([*seed, lmax])
            sky = random_phase_alm(self._sky.cl[..., : lmax + 1], rng, dtype=self._dtype)
            self._seen = (seed, lmax), sky, {}
        _, sky, masked = self._seen
        for row, group in self._by_row([field for field in fields if field not in masked]).items():
            alms = self._grids.each_masked(sky[row : row + len(_with_b(group[0]))], group)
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
            alm = cut_alm(masked[inner][: len(filters)], lmax)
            if outer not in filtered:
                filtered[outer] = np.zeros((len(_with_b(outer)), alm.shape[1]), alm.dtype)
            for total, part, factor in zip(filtered[outer], alm, filters, strict=False):
                total += scale_alm(part, factor)
        gradient: dict[int, Alm] = {}
        for row, group in self._by_row(list(filtered)).items():
            alms = self._grids.masked([(field, filtered[field]) for field in group])
            gradient |= dict(enumerate(alms, start=row))
        return gradient

    def _products(self, gradients: list[dict[int, Alm]], limits: list[int]) -> Array:
        """grad f . C grad g / 2, for all pairs of gradients."""
        order = np.argsort(limits, kind="stable")[::-1].tolist()
        owners = [i for i in order for _ in gradients[i]]
        rows = np.array([row for i in order for row in gradients[i]])
        stacks = [
            real_modes(np.array([gradients[i].pop(row) for i in group for row in [*gradients[i]]]))
            for _, group in groupby(order, key=limits.__getitem__)
        ]
        total = np.zeros((len(rows),) * 2)
        for ell in range(max(limits) + 1):
            modes = np.vstack([m for stack in stacks if (m := next(stack, None)) is not None])
            live = rows[: len(modes)]
            total[: len(live), : len(live)] += (
                modes @ modes.T * self._sky.cl[..., ell][live][:, live]
            )
        gather = np.eye(len(limits))[owners]
        return gather.T @ total @ gather

    def _power(self, sides: list[_Side], seen: Mapping[Pair, Array], lmax: int) -> float:
        """What follows a column's variance from sky to sky, and has a mean that is known."""
        ells = slice(lmax + 1)
        total = sum(
            (a.filters[0] * b.filters[0] * self._expected[a.outer, b.outer])[ells]
            * seen[a.inner, b.inner][ells]
            for a, b in product(sides, repeat=2)
        )
        return float((2 * np.arange(lmax + 1) + 1) @ total)


def _with_b(field: Field) -> list[Field]:
    return [field] if field.channel == "T" else [field, Field(field.map, "B")]


def _sources(layout: Layout, transfer: Mapping[Pair, Array]) -> dict[MapId, MapId]:
    """The first split stands for the others of its frequency, unless their beams differ."""
    sources = first_splits([field.map for field in layout.fields])
    for field in layout.fields:
        last = max(bins.last for name, bins in layout.bins.items() if field.map.freq in name[1:])
        first = Field(sources[field.map], field.channel)
        own, other = (lookup(transfer, (f, f), last) for f in (field, first))
        if np.abs(np.sqrt(own / other) - 1).max() > _ALIKE:
            sources[field.map] = field.map
    return sources
