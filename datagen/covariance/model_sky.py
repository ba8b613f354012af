"""The fiducial signal's C_ell between all maps, as a matrix per multipole for drawing skies."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, product

import numpy as np

from datagen.fields import Field, MapId, Pair, exchanged, kind_of
from datagen.spectra.bandpowers import lookup
from datagen.sphere.coupling import LMIN
from mflikeplik.model.spectrum import Band, Spectrum
from mflikeplik.support.arrays import Array

# The calibrated C_ell of the sky in muK^2: TT, EE, BB and TE, for each two bands in either order.
Sky = Mapping[Spectrum, Array]


def sky_cl(sky: Sky, pair: Pair) -> Array:
    """The spectrum of two fields, without beams."""
    if kind_of(pair) in ("TB", "EB"):
        return np.zeros_like(next(iter(sky.values())))
    a, b = pair if pair[1].channel != "T" else pair[::-1]
    return sky[Spectrum(a.channel + b.channel, a.map.freq, b.map.freq)]


def signal_of(
    sky: Sky, transfer: Mapping[Pair, Array], lowest: Mapping[Band, int] | None = None
) -> dict[Pair, Array]:
    """The signal in the maps for each pair of T and E in ``transfer``, in both orders.

    BB goes with EE, and has its beam. A band holds nothing below its ``lowest`` multipole.
    """
    signal = {}
    for pair, beam in transfer.items():
        if "B" in kind_of(pair):
            continue
        for a, b in [pair, exchanged(pair)] if kind_of(pair) == "EE" else [pair]:
            cl = sky_cl(sky, (a, b))[: len(beam)] * beam
            cl[: max(lowest[a.map.freq], lowest[b.map.freq]) if lowest else 0] = 0
            signal[a, b] = signal[b, a] = cl
    return signal


class ModelSky:
    """The ``channels`` of each source, which is a map whose signal stands for that of others too.

    ``sources`` gives each map its source. A spectrum that ``signal`` lacks, such as TB, is zero.
    ``cl`` has shape (n, n, lmax + 1), in the order of ``components``.
    """

    def __init__(
        self, sources: Mapping[MapId, MapId], channels: str, signal: Mapping[Pair, Array], lmax: int
    ) -> None:
        self.sources = sources
        self.components = [Field(name, c) for name in sorted({*sources.values()}) for c in channels]
        cl = np.zeros((lmax + 1, len(self.components), len(self.components)))
        for (i, a), (j, b) in product(enumerate(self.components), repeat=2):
            if (a, b) in signal or (b, a) in signal:
                cl[LMIN:, i, j] = lookup(signal, (a, b), lmax, what="fiducial spectrum")[LMIN:]
        # Beams of pairs need not factorise, so this nearly singular matrix can dip below zero.
        values, vectors = np.linalg.eigh(cl)
        deficit = vectors * np.minimum(values, 0)[:, None, :] @ vectors.swapaxes(1, 2)
        self.cl = np.moveaxis(cl - deficit, 0, -1)

    def source(self, field: Field) -> Field:
        """The component that a field sees."""
        return Field(self.sources[field.map], field.channel)

    def row(self, field: Field) -> int:
        """Its place in ``cl``."""
        return self.components.index(self.source(field))

    def spectra(self, fields: Sequence[Field]) -> dict[Pair, Array]:
        """The spectrum of each pair of these fields."""
        pairs = combinations_with_replacement(fields, 2)
        return {(a, b): self.cl[self.row(a), self.row(b)] for a, b in pairs}


def first_splits(maps: Sequence[MapId]) -> dict[MapId, MapId]:
    """The first map of each band as the source of all its splits."""
    return {name: min(other for other in maps if other.freq == name.freq) for name in maps}
