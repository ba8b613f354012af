"""From the spectra of pairs of maps to the data vector: which pairs, with which weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from datagen.fields import Field, MapId, Pair, pair_as_e
from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.model.spectrum import Band, Spectrum
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

# For each pair, its share of every bin of its spectrum. The shares of one bin add up to 1.
Weights = dict[Pair, Array]


class Bandpowers(NamedTuple):
    """The data vector, binned C_ell in muK^2, and the weight of each pair of fields in it."""

    values: Array
    weights: Weights


@dataclass(frozen=True, eq=False)
class Layout:
    """The spectra of the data vector, in order, with the bins and the pairs of fields of each.

    Only maps of different splits are paired, so that noise does not bias the spectra; where a band
    has just one split, its known noise is subtracted. A TE pair has T first. ``grid`` holds the
    bins from the lowest that any spectrum uses to the highest. With ``te_apart``, the two channels
    of TE, TB and EB belong to the first and the second band, and otherwise both are averaged.
    """

    bins: dict[Spectrum, Bins]
    pairs: dict[Spectrum, tuple[Pair, ...]]
    grid: Bins
    te_apart: bool = False

    @classmethod
    def create(
        cls,
        maps: Sequence[MapId],
        bins: Bins,
        ranges: Mapping[Spectrum, tuple[int, int]],
        *,
        te_apart: bool = False,
    ) -> "Layout":
        """The layout for the spectra in ``ranges``, each with the bins wholly in its range."""
        if not ranges:
            raise InputError("No spectrum is asked for. Give a multipole range for at least one.")
        kept = {spectrum: bins.within(*limits) for spectrum, limits in ranges.items()}
        for spectrum, (lmin, lmax) in ranges.items():
            if not len(kept[spectrum]):
                raise InputError(
                    f"No bin of {spectrum} lies wholly within {lmin} <= ell <= {lmax}. "
                    "Widen its range or change the binning."
                )
        first = min(int(used.lmin[0]) for used in kept.values())
        if first < 2:
            raise InputError(f"The first bin starts at ell = {first}. Start at 2 or above.")
        grid = bins.within(first, max(used.last for used in kept.values()))
        pairs = {spectrum: _cross_split_pairs(maps, spectrum, te_apart) for spectrum in kept}
        return cls(kept, pairs, grid, te_apart)

    @property
    def lmax(self) -> int:
        """The highest multipole of any bin."""
        return self.grid.last

    def span(self, *bands: Band) -> tuple[int, int]:
        """The first and last multipoles of some bands' bins; or of all, if those have none."""
        own = [bins for name, bins in self.bins.items() if set(name.bands) & set(bands)]
        own = own or [self.grid]
        return min(int(bins.lmin[0]) for bins in own), max(bins.last for bins in own)

    @property
    def size(self) -> int:
        """The length of the data vector."""
        return sum(map(len, self.bins.values()))

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        """The fields that enter any spectrum."""
        return tuple(sorted({field for pair in self.pair_bins for field in pair}))

    @cached_property
    def pair_bins(self) -> dict[Pair, Bins]:
        """Every pair, with the bins of its spectrum."""
        return {pair: self.bins[name] for name, pairs in self.pairs.items() for pair in pairs}

    @cached_property
    def slices(self) -> dict[Spectrum, slice]:
        """Where each spectrum lies in the data vector."""
        return slices_of(self.bins)


def flat_weights(layout: Layout) -> Weights:
    """Equal weights for the pairs of each spectrum, as in Li et al. (2021)."""
    ones = {pair: np.ones(len(bins)) for pair, bins in layout.pair_bins.items()}
    return inverse_variance_weights(layout, ones)


def inverse_variance_weights(layout: Layout, variances: Mapping[Pair, Array]) -> Weights:
    """Weights that go as one over the variance of each pair's bandpowers, as in Plik."""
    weights: Weights = {}
    for pairs in layout.pairs.values():
        total = sum(1 / variances[pair] for pair in pairs)
        weights |= {pair: 1 / variances[pair] / total for pair in pairs}
    return weights


def average(
    layout: Layout, cls: Mapping[Pair, Array], weights: Weights, lmax: int | None = None
) -> dict[Spectrum, Array]:
    """The weighted mean over the pairs of each spectrum, unbinned, to ``lmax`` or the layout's.

    A multipole has the weights of its bin; outside the spectrum's range, those of the end bins.
    """
    means, lmax = {}, lmax or layout.lmax
    for spectrum, pairs in layout.pairs.items():
        index = np.searchsorted(layout.bins[spectrum].lmax[:-1], np.arange(lmax + 1))
        terms = [weights[pair][index] * lookup(cls, pair, lmax) for pair in pairs]
        means[spectrum] = np.sum(terms, axis=0)
    return means


def bandpowers(
    layout: Layout, spectra: Mapping[Pair, Array], transfer: Mapping[Pair, Array], weights: Weights
) -> Array:
    """The data vector, binned C_ell in muK^2, from decoupled spectra.

    ``transfer`` is what multiplies the sky's spectrum in each pair: beam and pixel window.
    """
    parts = []
    for spectrum, pairs in layout.pairs.items():
        bins = layout.bins[spectrum]
        terms = [weights[pair] * pair_bandpowers(spectra, transfer, pair, bins) for pair in pairs]
        parts.append(np.sum(terms, axis=0))
    return np.concatenate(parts)


def pair_bandpowers(
    spectra: Mapping[Pair, Array], transfer: Mapping[Pair, Array], pair: Pair, bins: Bins
) -> Array:
    """The bandpowers of one pair, corrected for its beam and pixel window."""
    return bins.apply(lookup(spectra, pair, bins.last) * inverse_transfer(transfer, pair, bins))


def binning_rows(transfer: Mapping[Pair, Array], pair: Pair, bins: Bins, lmax: int) -> Array:
    """`pair_bandpowers` as a matrix of shape (bins, lmax + 1)."""
    matrix = bins.matrix(lmax)
    matrix[:, : bins.last + 1] *= inverse_transfer(transfer, pair, bins)
    return matrix


def inverse_transfer(transfer: Mapping[Pair, Array], pair: Pair, bins: Bins) -> Array:
    """One over a pair's transfer function, from ell = 0 to the last bin; zero below the first."""
    first = int(bins.lmin[0])
    used = beam_of(transfer, pair, bins.last)[first:]
    if not np.all(used > 0):
        raise InputError(
            f"The beam of {pair[0]} x {pair[1]} is not positive at ell = "
            f"{first + np.argmin(used > 0)}. Check the beam, or end the bins below that."
        )
    return np.concatenate([np.zeros(first), 1 / used])


def beam_of(transfer: Mapping[Pair, Array], pair: Pair, lmax: int) -> Array:
    """A pair's transfer function. B has that of E, unless it is given its own."""
    has_own = pair in transfer or pair[::-1] in transfer
    return lookup(transfer, pair if has_own else pair_as_e(pair), lmax, what="beam")


def lookup(cls: Mapping[Pair, Array], pair: Pair, lmax: int, *, what: str = "spectrum") -> Array:
    """The entry for a pair of fields, stored in either order, from ell = 0 to ``lmax``."""
    for key in (pair, (pair[1], pair[0])):
        if key in cls:
            if len(cls[key]) <= lmax:
                raise InputError(
                    f"The {what} of {pair[0]} x {pair[1]} ends at ell = {len(cls[key]) - 1}, but "
                    f"is needed to {lmax}. Extend it, or lower the highest multipole."
                )
            return cls[key][: lmax + 1]
    raise InputError(f"There is no {what} for {pair[0]} x {pair[1]}.")


def _cross_split_pairs(
    maps: Sequence[MapId], spectrum: Spectrum, te_apart: bool
) -> tuple[Pair, ...]:
    x, y = spectrum.kind[0], spectrum.kind[1]
    orders = [spectrum.bands] if x == y or te_apart else [spectrum.bands, spectrum.bands[::-1]]
    is_lone = len({name.split for name in maps if name.freq in spectrum.bands}) == 1
    pairs = [
        (Field(first, x), Field(second, y))
        for first, second in product(maps, maps)
        if (first.split != second.split or is_lone)
        and (first.freq, second.freq) in orders
        and not (x == y and first.freq == second.freq and second < first)
    ]
    if not pairs:
        raise InputError(
            f"{spectrum} needs maps at {spectrum.freq1} and {spectrum.freq2} from two "
            f"different splits, and the maps are {', '.join(map(str, maps))}. Add the missing "
            "maps, or leave this spectrum out."
        )
    return tuple(pairs)
