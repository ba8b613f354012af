"""One set of maps under two sets of masks, as one analysis whose data vector is their difference.

The maps of the second analysis take a prime. They have the sky of the first, and its noise too.
"""

from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from datagen.covariance.estimator import Estimator, Strip
from datagen.covariance.settings import CovarianceSettings
from datagen.fields import Field, MapId, Pair
from datagen.spectra.bandpowers import Weights, lookup
from datagen.sphere.harmonics import Map
from datagen.workspace.errors import Errors, SkyAndNoise
from datagen.workspace.geometry import Geometry
from mflikeplik.model.binning import Bins
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

IN_THE_DIFFERENCE = "In the difference between the masks: "  # before each warning about it
_PRIME = "'"


def _primed(field: Field) -> Field:
    return Field(MapId(field.map.freq, field.map.split + _PRIME), field.channel)


def _plain(field: Field) -> Field:
    return Field(MapId(field.map.freq, field.map.split.removesuffix(_PRIME)), field.channel)


def _primed_pair(pair: Pair) -> Pair:
    return _primed(pair[0]), _primed(pair[1])


class _Joined(Geometry):
    """Each pair is decoupled as in its own analysis."""

    def __init__(self, first: Geometry, second: Geometry) -> None:
        self._sides = first, second
        fields, layout = first.fields + [_primed(field) for field in second.fields], first.layout
        pairs = {name: (*own, *map(_primed_pair, own)) for name, own in layout.pairs.items()}
        transfer = {}
        for a, b in combinations_with_replacement(fields, 2):
            beams = [
                lookup(self.side(f).transfer, (_plain(a), _plain(b)), first.accuracy.lmax)
                for f in (a, b)
            ]
            transfer[a, b] = np.sqrt(beams[0] * beams[1])
        made: dict[Field, Map] = {}
        own = {}
        for field in fields:
            masks = self.side(field).masks
            twin = masks.twin(_plain(field))
            key = twin if field == _plain(field) else _primed(twin)
            own[field] = made[key] if key in made else made.setdefault(key, masks[twin])
        joined = first.masks.like(own)
        super().__init__(
            replace(layout, pairs=pairs),
            first.accuracy,
            transfer,
            first.cleaning,
            lambda: joined,
            lambda: lambda field: self.side(field).variances(_plain(field)),
            modes={**first.modes, **{_primed(f): own for f, own in second.modes.items()}},
        )

    def side(self, field: Field) -> Geometry:
        return self._sides[field != _plain(field)]

    def rows(self, pair: Pair, bins: Bins, weights: Array | None = None) -> list[Array]:
        return self.side(pair[0]).rows((_plain(pair[0]), _plain(pair[1])), bins, weights)

    @cached_property
    def twins(self) -> dict[Field, Field]:
        first, second = (side.twins for side in self._sides)
        return first | {_primed(field): _primed(twin) for field, twin in second.items()}

    @cached_property
    def estimator(self) -> Estimator:
        return _JoinedEstimator(self)


class _JoinedEstimator(Estimator):
    def __init__(self, joined: _Joined) -> None:
        super().__init__(joined.windows, joined.transfer, lmax=joined.accuracy.lmax)
        self._joined = joined

    def strips(self, pair: Pair, bins: Bins) -> list[Strip]:
        return self._joined.side(pair[0]).estimator.strips((_plain(pair[0]), _plain(pair[1])), bins)


def difference_errors(
    first: tuple[Geometry, Weights, SkyAndNoise],
    second: tuple[Geometry, Weights, SkyAndNoise],
    settings: CovarianceSettings,
) -> tuple[Errors, Weights]:
    """The errors of the first data vector less the second, and the weights that make that."""
    (one, weights, model), (other, other_weights, other_model) = first, second
    for what, is_same in {
        "maps": one.fields == other.fields and one.masks.grids == other.masks.grids,
        "spectra and bins": (list(one.layout.bins.items()), one.layout.pairs)
        == (list(other.layout.bins.items()), other.layout.pairs),
        "`accuracy`": one.accuracy == other.accuracy,
        "`remove_below`": one.lowest == other.lowest,
    }.items():
        if not is_same:
            raise InputError(f"The two analyses differ in their {what}. Give both the same.")
    joined = _Joined(one, other)
    if all(joined.masks.twin(_primed(field)) == joined.masks.twin(field) for field in one.fields):
        raise InputError("The two analyses have the same masks. Give them different ones.")

    noise = {**model.noise, **{_primed(field): cl for field, cl in other_model.noise.items()}}
    shared = {
        (field, _primed(field)): np.sqrt(cl * noise[_primed(field)])
        for field, cl in model.noise.items()
    }
    # One correlation between bands serves both, or the whole would be no possible spectrum.
    for a, b in dict.fromkeys([*model.shared, *other_model.shared]):
        own = [m for m in (model, other_model) if (a, b) in m.shared]
        correlation = np.mean(
            [m.shared[a, b] / np.maximum(np.sqrt(m.noise[a] * m.noise[b]), 1e-300) for m in own],
            axis=0,
        )
        for x, y in [(a, b), (a, _primed(b)), (_primed(a), b), _primed_pair((a, b))]:
            shared[x, y] = correlation * np.sqrt(noise[x] * noise[y])
    both = SkyAndNoise(model.sky, noise, shared, sorted({*model.red, *other_model.red}))
    signed = weights | {_primed_pair(pair): -weight for pair, weight in other_weights.items()}
    return Errors(joined, both, settings), signed
