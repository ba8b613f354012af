"""The model with free CMB bandpowers: fitting them, and marginalizing the nuisance parameters.

The model is linear in those bandpowers, and is linearized in the nuisance parameters about their
posterior mean. All is then Gaussian. Vectors are whitened before any product is taken, which keeps
the digits of a stiff covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve
from scipy.sparse.linalg import spsolve

from mflikeplik.model.coadding import Coadding
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.priors import NuisancePrior
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError
from mflikeplik.support.matrices import cholesky, inverse, whitening

_STEP = 1e-3  # of a derivative, in units of the prior's width
# In the same units: the step at which the fit has settled, and one at which rounding may stall it.
_TOLERANCE, _STALLED = 1e-7, 1e-3
_MOST_STEPS = 100


class CmbEstimate(NamedTuple):
    """In the bins of a `Coadding`. There are windows if the data have them."""

    bandpowers: Array
    covariance: Array
    windows: dict[str, Array]


class FreeCmb:
    """``bandpowers`` with the Cholesky factor of their covariance."""

    def __init__(self, model: Model, bandpowers: Array, factor: Array) -> None:
        self._model, self._bandpowers, self._whitening = model, bandpowers, whitening(factor)
        self._variances = np.einsum("ij,ij->i", factor, factor)
        self._no_cmb = {kind: np.zeros(lmax + 1) for kind, lmax in model.lmax.items()}

    def estimate(
        self, coadding: Coadding, prior: NuisancePrior, fixed: Nuisance, fiducial: Dls | None
    ) -> CmbEstimate:
        """Bandpowers of the CMB over the overall calibration squared, marginalized over ``prior``.

        ``fiducial`` only helps to place the linearization where frequencies differ in their
        windows. With any, the estimate's expectation is that of its windows.
        """
        remainder = coadding.remainder(fiducial or self._no_cmb)
        x = prior.start
        steps: list[Array] = []
        # The start ignores the correlations. Stiff ones would magnify the calibrations' errors.
        cleaned = self._bandpowers - self._vector(remainder, {**fixed, **prior.values(x)})
        shares = coadding.response.T @ sparse.diags_array(1 / self._variances)
        cmb = spsolve((shares @ coadding.response).tocsc(), shares @ cleaned)
        while not (steps and _settled(steps)):
            gains = self._gains({**fixed, **prior.values(x)})
            # Each row is the whitened response to one CMB bandpower.
            design = (sparse.diags_array(gains) @ coadding.response).T @ self._whitening
            factor = cholesky(design @ design.T, "The CMB's inverse covariance")
            columns = self._linearized(coadding.response @ cmb + remainder, prior, x, fixed)
            # The residual, and a change of the nuisance parameters, are partly taken up by the CMB.
            taken_up = cho_solve((factor, True), design @ columns)
            left = columns - design.T @ taken_up
            step, root = prior.posterior(x, left[:, 1:], left[:, 0])
            step = _damped(step, steps)
            x, cmb = x + step, cmb + taken_up @ np.r_[1, -step]
            steps.append(step)
        spread = taken_up[:, 1:] @ root
        covariance = inverse(factor) + spread @ spread.T
        if not coadding.windowed:
            return CmbEstimate(cmb, covariance, {})
        estimator = cho_solve((factor, True), design) - spread @ (left[:, 1:] @ root).T
        estimator = estimator @ self._whitening.T * gains
        return CmbEstimate(cmb + estimator @ remainder, covariance, coadding.windows(estimator))

    def fitted_nuisance(self, dls: Dls, prior: NuisancePrior, fixed: Nuisance) -> dict[str, float]:
        """The posterior means of the parameters of ``prior``, for a given CMB."""
        x, overall = prior.start, self._model.binding.overall
        scale = fixed[overall] ** -2 if overall else 1.0
        steps: list[Array] = []
        while not (steps and _settled(steps)):
            cmb = scale * self._model.binned_cmb(dls, {**fixed, **prior.values(x)})
            columns = self._linearized(cmb, prior, x, fixed)
            steps.append(_damped(prior.posterior(x, columns[:, 1:], columns[:, 0])[0], steps))
            x = x + steps[-1]
        return prior.values(x)

    def _gains(self, nuisance: Nuisance) -> Array:
        """Without the overall calibration, which the free CMB takes up."""
        overall = self._model.binding.overall
        return self._model.gains({**nuisance, overall: 1.0} if overall else nuisance)

    def _vector(self, cmb: Array, nuisance: Nuisance) -> Array:
        """The model, given the share of that free CMB in each bandpower."""
        return sum(self._model.foregrounds(nuisance).values(), start=self._gains(nuisance) * cmb)

    def _linearized(self, cmb: Array, prior: NuisancePrior, x: Array, fixed: Nuisance) -> Array:
        """Whitened columns: the residual of the data, then the model's derivatives by x."""
        here, *moved = (
            self._vector(cmb, {**fixed, **prior.values(at)})
            for at in (x, *(x + _STEP * np.eye(len(x))))
        )
        rows = np.array([self._bandpowers - here, *((each - here) / _STEP for each in moved)])
        return (rows @ self._whitening).T


def _damped(step: Array, earlier: list[Array]) -> Array:
    """Half of a step that turns back, as those of a spectral index and its amplitude may."""
    return step / 2 if earlier and step @ earlier[-1] < -0.3 * earlier[-1] @ earlier[-1] else step


def _settled(steps: list[Array]) -> bool:
    *earlier, last = (np.abs(step).max(initial=0) for step in steps)
    if last < _TOLERANCE or (earlier and earlier[-1] <= last < _STALLED):
        return True
    if len(steps) == _MOST_STEPS or not np.isfinite(last):
        raise InputError(
            "The fit of the foregrounds and calibrations does not converge. Check that the "
            "dataset's templates describe its bandpowers, or use the full likelihood."
        )
    return False
