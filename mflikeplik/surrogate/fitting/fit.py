"""The trained interpolator: predicts CAMB or CLASS outputs at a point, and their uncertainty."""

from collections.abc import Collection, Sequence

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.boltzmann.calls import Call, Outputs
from mflikeplik.surrogate.boltzmann.products import parameter_key
from mflikeplik.surrogate.fitting.failure_boundary import FailureBoundary
from mflikeplik.surrogate.fitting.kernel import KernelGeometry
from mflikeplik.surrogate.fitting.regression import Regression, learn
from mflikeplik.surrogate.fitting.variables import Encoding, Frame

_MAX_CALLS = 500  # More would slow each step, and those furthest away add nothing.
_H0 = parameter_key("H0")
_H0_MARGIN = 1.05


class Fit:
    """The fit to some calls, whose points follow ``names``, for the posterior ``frame``.

    ``asked`` are the outputs that matter. The code rejects a model whose H0 is outside
    ``hubble_range``. ``hyper`` has a row for each group of outputs; unless ``frozen``, it is only
    where learning starts. With ``stationary``, learning may add that part to a kernel.
    """

    def __init__(
        self,
        names: Sequence[str],
        calls: Sequence[Call],
        frame: Frame,
        *,
        asked: Collection[str],
        hubble_range: tuple[float, float] | None = None,
        hyper: Sequence[Array] = (),
        frozen: bool = False,
        stationary: bool = False,
    ) -> None:
        self.names, self.frame, self.hubble_range = tuple(names), frame, hubble_range
        self._sigma, self._whitening = frame.sigma, frame.whitening
        self.calls = self._nearest([call for call in calls if call.outputs])
        self.points = np.array([call.point for call in self.calls])
        self._x = x = self.coordinates(self.points)
        outputs = [call.outputs for call in self.calls]
        self._encoding = Encoding(x, outputs)
        self._groups = self._encoding.groups(asked.__contains__)
        zero = self.coordinates(np.zeros(len(names)))
        geometry = KernelGeometry(self._whitening, zero, self.points.min(axis=0) > 0)
        self.regressions = []
        for index, group in enumerate(self._groups):
            y = self._encoding.table[:, group.columns]
            known = hyper[index] if len(hyper) == len(self._groups) else None
            if known is None or not frozen:
                known = learn(x, y * group.weights, geometry, known, stationary=stationary)
            self.regressions.append(Regression(x, y, geometry, known))
        del self._encoding.table
        self.failures = [c for c in calls if not c.outputs and not self._is_explained(c.point)]
        self._root = np.linalg.cholesky(self._whitening)
        failed = np.reshape([call.point for call in self.failures], (-1, len(names)))
        self._boundary = FailureBoundary(x @ self._root, self.coordinates(failed) @ self._root)

    @property
    def hyper(self) -> list[Array]:
        return [regression.hyper for regression in self.regressions]

    def coordinates(self, points: Array) -> Array:
        return self.frame.offsets(self.names, points) / self._sigma

    def predict(self, point: Array, offset: Array | None = None) -> tuple[Outputs, Array]:
        """The outputs, and the variance of each group of them.

        There are no outputs where the code would reject the model. ``offset`` is added to the
        fitted vector.
        """
        outputs, variances = self._evaluate(point, offset)
        return outputs if self._allows(outputs, 1) else {}, variances

    def towards_failure(self, point: Array) -> float:
        """How far a point is from where the code works (0) to where it failed (1), or beyond."""
        return self._boundary.depth(self.coordinates(point) @ self._root) if self.failures else 0.0

    def left_out_error(self, row: int, variances: Array) -> Array:
        """The error of predicting one call from the others, scaled to a point's ``variances``."""
        offset = np.zeros(len(self._encoding.origin))
        for group, fit, variance in zip(self._groups, self.regressions, variances, strict=True):
            scale = np.sqrt(variance / fit.left_out_variance[row])
            offset[group.columns] = scale * fit.left_out_residual(row)
        return offset

    def _evaluate(self, point: Array, offset: Array | None = None) -> tuple[Outputs, Array]:
        x = self.coordinates(point)
        change = np.zeros(len(self._encoding.origin))
        variances = np.empty(len(self._groups))
        with np.errstate(all="ignore"):
            for index, group in enumerate(self._groups):
                change[group.columns], variances[index] = self.regressions[index](x)
            outputs = self._encoding.decode(change if offset is None else change + offset)
        return outputs, variances

    def _allows(self, outputs: Outputs, margin: float) -> bool:
        if self.hubble_range is None:
            return True
        return bool(self.hubble_range[0] * margin <= outputs[_H0] <= self.hubble_range[1] / margin)

    def _is_explained(self, point: Array) -> bool:
        return not self._allows(self._evaluate(point)[0], _H0_MARGIN)

    def _squares(self, x: Array) -> Array:
        return np.sum(x @ self._whitening * x, axis=-1)

    def _nearest(self, calls: list[Call]) -> list[Call]:
        """The calls nearest to the posterior, with the outputs that all of them have."""
        distance = self._squares(self.coordinates(np.array([call.point for call in calls])))
        kept = [calls[row] for row in np.sort(np.argsort(distance)[:_MAX_CALLS])]
        keys = [
            key
            for key, values in sorted(kept[0].outputs.items())
            if all(key in c.outputs and c.outputs[key].shape == values.shape for c in kept)
        ]
        return [call._replace(outputs={key: call.outputs[key] for key in keys}) for call in kept]
