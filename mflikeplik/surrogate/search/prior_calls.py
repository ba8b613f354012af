"""Spreads a few Boltzmann code calls over the prior, to reveal modes far from the known peak."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.boltzmann.cache import Cache
from mflikeplik.surrogate.boltzmann.calls import Call
from mflikeplik.surrogate.search.cobaya_posterior import Target
from mflikeplik.surrogate.search.start import familiar, is_usual

_PER_PARAMETER, _MOST = 12, 48


class PriorSurvey:
    """A Halton sequence in those sampled parameters that are not the standard models' own.

    It depends on their priors alone, so a later run finds the same calls in the cache.
    """

    def __init__(self, target: Target, cache: Cache, sample: Array) -> None:
        """``sample`` is any that the priors allow."""
        translate = cache.solver.code.theory.translate_param
        self._target, self._names = target, cache.names
        self._columns = [not is_usual(translate(name)) for name in cache.names]
        self._free = np.flatnonzero(~np.array(familiar(target, translate)[: target.slow], bool))
        size, (low, high) = len(self._free), target.ranges[self._free].T
        unit = qmc.Halton(max(size, 1), seed=0).random(min(_PER_PARAMETER * size, _MOST))
        self._values = low + (high - low) * unit
        self._keys = {self._key(point) for point in self._points(sample)}

    def __bool__(self) -> bool:
        return bool(self._keys)

    def holds(self, call: Call) -> bool:
        return self._key(call.point) in self._keys

    def missing(self, calls: Sequence[Call], centre: Array) -> list[Array]:
        """The points not yet called, with the other parameters as in the sample ``centre``."""
        made = {self._key(call.point) for call in calls}
        points = {self._key(point): point for point in self._points(centre)}
        return [point for key, point in points.items() if key not in made]

    def _key(self, point: Array) -> bytes:
        return point[self._columns].tobytes()

    def _points(self, centre: Array) -> list[Array]:
        samples = np.tile(centre, (len(self._values), 1))
        samples[:, self._free] = self._values
        allowed = filter(None, map(self._target.params, samples))
        return [np.array([params[name] for name in self._names]) for params in allowed]
