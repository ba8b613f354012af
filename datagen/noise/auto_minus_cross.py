"""The noise as the auto-spectrum less the cross-spectra, which is the way of Li et al. (2021)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from datagen.fields import Field, Pair
from datagen.inputs.beams import Beams
from datagen.noise.fit import fit_noise
from datagen.noise.result import Noise
from datagen.noise.settings import NoiseSettings
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError, blame

_FAINT_BEAM = 1e-6  # Below this a measured beam is mostly round-off, and the signal is gone.


def from_autos(
    fields: Sequence[Field], spectra: Mapping[Pair, Array], beams: Beams, settings: NoiseSettings
) -> dict[str, Any]:
    """The arrays of a `Noise`, with a fit to `measure_noise` of each field."""
    noise = Noise()
    for field in fields:
        with blame(f"The noise of {field}"):
            noise.fits[field] = fit_noise(measure_noise(spectra, beams, field), settings)
    return noise.arrays


def measure_noise(spectra: Mapping[Pair, Array], beams: Beams, field: Field) -> Array:
    """N_ell of one field: its auto-spectrum less the mean of those with its other splits.

    ``spectra`` are decoupled, with the beam still in, under either order of their fields. Each
    cross-spectrum is given the beam of the auto-spectrum first.
    """
    crosses = {
        other: cl
        for pair, cl in spectra.items()
        for one, other in (pair, pair[::-1])
        if one == field != other
        and (other.map.freq, other.channel) == (field.map.freq, field.channel)
    }
    if not crosses:
        raise InputError(f"The noise of {field} needs a second split at the same frequency.")
    auto = spectra[field, field]
    signals = [cl * beam_ratio(beams, (field, other), len(cl) - 1) for other, cl in crosses.items()]
    return auto - np.mean(signals, axis=0)


def beam_ratio(beams: Beams, pair: Pair, lmax: int) -> Array:
    """The beam of the first field's auto-spectrum over the pair's, held where it grows faint."""
    transfer = beams.transfer((pair[0], pair[0]))[: lmax + 1]
    held = np.minimum(np.arange(lmax + 1), np.flatnonzero(transfer > _FAINT_BEAM)[-1])
    return transfer[held] / beams.transfer(pair)[held]
