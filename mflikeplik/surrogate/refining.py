"""Trains a finished chain's emulator on more points, where a best fit or a profile needs them."""

from collections.abc import Mapping, Sequence

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.boltzmann.calls import Call, Outputs
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.load_or_train import Training
from mflikeplik.surrogate.search.next_calls import best_points


class RefinedFit:
    """Puts the fit or the code in a model. Samples are in the order of that model's parameters."""

    def __init__(self, training: Training) -> None:
        self._target, self._cache = training.target, training.cache
        self._trained, self.tolerance = training.emulator.trained, training.emulator.tolerance
        self.error = self._trained.error.chi2
        self.is_gaussian = training.landscape.jumps is None
        self.code = self._cache.identity.code
        #: How many points have gone to the code, or to its cache.
        self.calls = 0
        self.reset()

    def reset(self) -> None:
        self._new: dict[bytes, Call] = {}
        self._use(self._trained.fit)

    def answer(self) -> None:
        """From now on the fit answers, except where the code was seen to fail."""
        self._target.use(self._by_the_fit)

    def answer_by_the_code(self) -> None:
        self._target.use(lambda params: self._call(self._point(params)).outputs)

    def refine(self, around: Sequence[Array]) -> None:
        """With samples ``around``, some of those are called too, and the kernel is learnt anew."""
        fit, first = self._fit, self._trained.fit
        if len(points := np.array(self._points(around))):
            count = len(fit.names) // 2 + 1
            for point in best_points(fit, None, points, points[:0], points[:0], count):
                self._call(point)
        new = [
            c for c in self._new.values() if all(np.isfinite(v).all() for v in c.outputs.values())
        ]
        self._use(
            Fit(
                fit.names,
                [*first.calls, *first.failures, *new],
                fit.frame,
                asked={
                    key for key, product in self._cache.solver.products.items() if product.asked
                },
                hubble_range=fit.hubble_range,
                hyper=fit.hyper,
                frozen=not len(points),
                stationary=True,
            )
        )

    def error_at(self, sample: Array) -> float:
        """That of the chain's own fit in chi2: infinite outside the prior."""
        points = self._points([sample])
        trained = self._trained
        return trained.error.expected(trained.fit.predict(points[0])[1]) if points else np.inf

    def _use(self, fit: Fit) -> None:
        def answer(params: Mapping[str, float]) -> Outputs:
            point = self._point(params)
            return {} if fit.towards_failure(point) > 0.5 else fit.predict(point)[0]

        self._fit, self._by_the_fit = fit, answer

    def _point(self, params: Mapping[str, float]) -> Array:
        return np.array([params[name] for name in self._cache.names])

    def _points(self, samples: Sequence[Array]) -> list[Array]:
        allowed = (self._target.params(sample[self._target.order]) for sample in samples)
        return [self._point(params) for params in allowed if params]

    def _call(self, point: Array) -> Call:
        if (key := point.tobytes()) not in self._new:
            self._new[key] = self._cache.call(point)
            self.calls += 1
        return self._new[key]
