"""Samples of the posterior as a fit gives it. They cost no call of the code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mflikeplik.jumps.blocks import Jumps, Tally, walk_share
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.code.calls import Outputs
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.search.gaussian import Gaussian, approximate
from mflikeplik.surrogate.search.target import Target

_STEPS = 1000
_KEPT = 150
_GOOD_ACCEPTANCE, _LONGEST = 0.45, 4
# While the fit is poor, leaving the range of its calls by this many such ranges costs one sigma.
_LEASH = 3.0


@dataclass(frozen=True, eq=False)
class Draws:
    """Samples of the sampled parameters, and the code's varied parameters at each."""

    samples: Array
    points: Array


class Explorer:
    """The posterior with ``fit`` for the code. ``names`` are the run's for the fit's parameters."""

    def __init__(self, target: Target, fit: Fit, names: Sequence[str], *, leashed: bool) -> None:
        self._target, self._fit, self._names, self._leashed = target, fit, names, leashed
        self._low, self._high = fit.points.min(axis=0), fit.points.max(axis=0)

    def _answer(self, params: Mapping[str, float]) -> Outputs:
        point = np.array([params[name] for name in self._names])
        return {} if self._fit.towards_failure(point) > 0.5 else self._fit.predict(point)[0]

    def _point(self) -> Array:
        """The code's parameters in the last evaluation, if that was not rejected."""
        params = self._target.theory.current_state["params"]
        return np.array([params[name] for name in self._names])

    def _logp(self, sample: Array) -> float:
        value = self._target.logp(sample)
        if self._leashed and value > -np.inf:
            point = self._point()
            beyond = np.maximum(np.maximum(self._low - point, point - self._high), 0)
            value -= np.sum((beyond / (_LEASH * (self._high - self._low) + 1e-300)) ** 2) / 2
        return value

    def gaussian(self, starts: Sequence[Gaussian]) -> Gaussian:
        """The posterior's mean and covariance, from the first start that the fit allows."""
        self._target.use(self._answer)
        for start in starts:
            if self._logp(start.mean) > -np.inf:
                return approximate(self._logp, start, self._target.bounds, iterations=12)
        raise InputError(
            "A likelihood is zero at the `ref` point, or the code fails beside it. Move `ref` to "
            "where the run starts with the code itself."
        )

    def draws(self, gaussian: Gaussian, temperature: float, rng: np.random.Generator) -> Draws:
        """A short chain of random steps and long jumps, which follows any shape.

        It goes on for longer, and walks more, if the jumps show that the shape is not Gaussian.
        """
        self._target.use(self._answer)
        slow, size = self._target.slow, len(gaussian.mean)
        blocks = [block for block in (range(slow), range(slow, size)) if block]
        shares = [0.6, 0.4][: len(blocks)]
        jumps = Jumps(gaussian.mean, temperature * gaussian.covariance, blocks, shares)
        sample, value = gaussian.mean, self._logp(gaussian.mean)
        chain: list[tuple[Array, Array]] = []
        point, jumped = self._point(), Tally()
        while len(chain) < _STEPS * min(max(_GOOD_ACCEPTANCE / jumped.acceptance, 1), _LONGEST):
            walks = rng.random() < walk_share(jumped.acceptance)
            trial, log_ratio = (jumps.walk if walks else jumps.propose)(sample, rng)
            found = self._logp(trial)
            accept = (found - value) / temperature + log_ratio > -rng.exponential()
            if accept:
                sample, value, point = trial, found, self._point()
            if not walks:
                jumped.count(accept)
            chain.append((sample, point))
        rows = np.linspace(len(chain) // 10, len(chain) - 1, _KEPT).astype(int)
        return Draws(*(np.array([chain[row][part] for row in rows]) for part in (0, 1)))
