"""Gives the spectra at a point: interpolated where that is accurate, else from CAMB or CLASS."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.boltzmann.cache import Cache
from mflikeplik.surrogate.boltzmann.calls import Outputs
from mflikeplik.surrogate.boltzmann.solver import Solver
from mflikeplik.surrogate.search.result import Trained

# The error to expect, in tolerances, above which a point goes to the Boltzmann code. A chain seldom
# visits such points, so it can bear more than a caller who wants that one value.
_DOUBT, _DOUBT_IN_A_CHAIN = 2.5, 10.0
_REMEMBERED = 4


class Emulator:
    """A frozen fit beside its code. ``names`` are the run's for the fit's parameters."""

    def __init__(
        self,
        trained: Trained,
        solver: Solver,
        names: Sequence[str],
        tolerance: float,
        log: logging.Logger,
    ) -> None:
        self.trained, self._solver, self._names = trained, solver, names
        self.tolerance, self._log = tolerance, log
        self._recent: list[tuple[bytes, Outputs]] = []
        self._last: tuple[Mapping[str, float], float] = {}, np.inf
        self.true_calls = 0
        #: Set by a sampler for the length of one step, in which it asks `is_far` itself.
        self.in_a_step = False
        #: Set by a sampler, whose calls lie on the posterior and so are worth keeping.
        self.cache: Cache | None = None

    def with_fallback(self, params: Mapping[str, float]) -> Outputs:
        if self.in_a_step:
            return self.by_the_fit(params)
        outputs, doubt = self._predict(params)
        return outputs if doubt < _DOUBT else self.by_the_code(params)

    def by_the_fit(self, params: Mapping[str, float]) -> Outputs:
        """However far the point."""
        outputs, doubt = self._predict(params)
        self._last = dict(params), doubt
        return outputs

    def is_far(self, params: Mapping[str, float]) -> bool:
        last, doubt = self._last
        return not (doubt if params == last else self._predict(params)[1]) < _DOUBT_IN_A_CHAIN

    def by_the_code(self, params: Mapping[str, float]) -> Outputs:
        point = self._point(params)
        if (outputs := dict(self._recent).get(key := point.tobytes())) is None:
            kept = self.cache if self.in_a_step else None
            outputs = kept.call(point).outputs if kept else self._solver(params)
            self.true_calls += 1
            if self.true_calls in (30, 300, 3000):
                self._log.warning(
                    "%d points so far were far from the posterior and went to %s, which is exact "
                    "but slow. For a chain, a lower `tolerance` widens the fit.",
                    *(self.true_calls, self._solver.code.name),
                )
        others = [entry for entry in self._recent if entry[0] != key]
        self._recent = [(key, outputs), *others[:_REMEMBERED]]
        return outputs

    def _point(self, params: Mapping[str, float]) -> Array:
        return np.array([params[name] for name in self._names])

    def _predict(self, params: Mapping[str, float]) -> tuple[Outputs, float]:
        point, fit = self._point(params), self.trained.fit
        outputs, variances = fit.predict(point)
        if fit.towards_failure(point) > 0:
            return outputs, np.inf
        return outputs, self.trained.error.expected(variances) / self.tolerance
