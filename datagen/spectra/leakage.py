"""The leakage template: what asymmetric beams move from one spectrum into another."""

import numpy as np

from datagen.fields import Pair
from datagen.inputs.beams import Beams
from datagen.inputs.fiducial_sky import Fiducial
from datagen.spectra.bandpowers import Layout, Weights, average
from mflikeplik.model.spectrum import B_KINDS, Spectrum
from mflikeplik.support.arrays import Array


def pair_leakage(pair: Pair, beams: Beams, fiducial: Fiducial) -> Array:
    """The C_ell that the other spectra add to this pair's, once its beam is divided out.

    It is not calibrated, since the likelihood calibrates its templates.
    """
    length = min(len(beams.transfer(pair)), fiducial.lmax + 1)
    total, bands = np.zeros(length), (pair[0].map.freq, pair[1].map.freq)
    for source, share in beams.leakage(pair).items():
        total += share[:length] * fiducial.sky(source, *bands)[:length]
    return total


def leakage_template(
    layout: Layout, weights: Weights, beams: Beams, fiducial: Fiducial, lmax: int | None = None
) -> dict[Spectrum, Array]:
    """The leakage C_ell of each spectrum, averaged over its pairs as its bandpowers are."""
    pairs = (pair for pairs in layout.pairs.values() for pair in pairs)
    cls = {pair: pair_leakage(pair, beams, fiducial) for pair in pairs}
    return average(layout, cls, weights, lmax)


def leakage_into_b(layout: Layout, weights: Weights, beams: Beams, fiducial: Fiducial) -> Array:
    """The calibrated leakage in the bandpowers of BB, EB and TB, and zero in all others.

    No likelihood models those spectra, so it is subtracted and not carried as a template.
    """
    vector = np.zeros(layout.size)
    for name, at in layout.slices.items():
        for a, b in layout.pairs[name] if name.kind in B_KINDS and beams.has_leakage else ():
            cl = fiducial.gain(a) * fiducial.gain(b) * pair_leakage((a, b), beams, fiducial)
            vector[at] += weights[a, b] * layout.bins[name].apply(cl)
    return vector
