"""The model with free CMB bandpowers: fitting them, and marginalizing the nuisance parameters.

The model is linear in those bandpowers, and is linearized in the nuisance parameters about their
posterior mean. All is then Gaussian.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from mflikeplik.model.calibration import calibration
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.priors import NuisancePrior
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError
from mflikeplik.support.matrices import cholesky, inverse

_STEP = 1e-3  # of a derivative, in units of the prior's width
_TOLERANCE = 1e-7  # in the same units
_MOST_STEPS = 100


class FreeCmb:
    """``bandpowers`` with their inverse covariance. CMB bins are in the order of `Model.cmb`."""

    def __init__(self, model: Model, bandpowers: Array, precision: Array) -> None:
        self._model, self._bandpowers, self._precision = model, bandpowers, precision
        self._no_cmb = {kind: np.zeros(lmax + 1) for kind, lmax in model.lmax.items()}

    def coadded(self, nuisance: Nuisance) -> tuple[Array, Array]:
        """The CMB bandpowers and their covariance, for given nuisance parameters."""
        weighted, factor = self._normal_equations(nuisance)
        cleaned = self._bandpowers - self._model.vector(self._no_cmb, nuisance)
        return cho_solve((factor, True), weighted @ cleaned), inverse(factor)

    def marginalized(self, prior: NuisancePrior, fixed: Nuisance) -> tuple[Array, Array]:
        """The same, with the parameters of ``prior`` marginalized over."""
        x = np.zeros(len(prior.names))
        for _ in range(_MOST_STEPS):
            nuisance = {**fixed, **prior.values(x)}
            weighted, factor = self._normal_equations(nuisance)
            cleaned = self._bandpowers - self._model.vector(self._no_cmb, nuisance)
            cmb = cho_solve((factor, True), weighted @ cleaned)
            residual, slopes = self._linearized(cmb, prior, x, fixed)
            # A change of the nuisance parameters is partly taken up by the CMB.
            shared = weighted @ slopes
            taken_up = cho_solve((factor, True), shared)
            pushed = self._precision @ slopes
            precision = slopes.T @ pushed - shared.T @ taken_up
            step, covariance = _step(prior, x, precision, pushed.T @ residual)
            x = x + step
            if _settled(step):
                return cmb - taken_up @ step, inverse(factor) + taken_up @ covariance @ taken_up.T
        raise _unsettled()

    def fitted_nuisance(self, dls: Dls, prior: NuisancePrior, fixed: Nuisance) -> dict[str, float]:
        """The posterior means of the parameters of ``prior``, for a given CMB."""
        x, cmb = np.zeros(len(prior.names)), self._model.cmb(dls)
        for _ in range(_MOST_STEPS):
            residual, slopes = self._linearized(cmb, prior, x, fixed)
            pushed = self._precision @ slopes
            step, _ = _step(prior, x, slopes.T @ pushed, pushed.T @ residual)
            x = x + step
            if _settled(step):
                return prior.values(x)
        raise _unsettled()

    def _gains(self, nuisance: Nuisance) -> Array:
        bins = self._model.bins
        return np.repeat([calibration(s, nuisance) for s in bins], [len(b) for b in bins.values()])

    def _normal_equations(self, nuisance: Nuisance) -> tuple[Array, Array]:
        """A^T C^-1 and the Cholesky factor of A^T C^-1 A, where A takes the CMB to the data."""
        rows = np.arange(len(self._bandpowers))
        transposed = sparse.csr_array((self._gains(nuisance), (self._model.cmb_bin, rows)))
        weighted = transposed @ self._precision
        return weighted, cholesky(transposed @ weighted.T, "The CMB's inverse covariance")

    def _linearized(
        self, cmb: Array, prior: NuisancePrior, x: Array, fixed: Nuisance
    ) -> tuple[Array, Array]:
        """The residual of the data, and the model's derivatives by x, as columns."""

        def vector(at: Array) -> Array:
            nuisance = {**fixed, **prior.values(at)}
            others = self._model.vector(self._no_cmb, nuisance)
            return self._gains(nuisance) * cmb[self._model.cmb_bin] + others

        here = vector(x)
        slopes = np.array([vector(x + step) - here for step in _STEP * np.eye(len(x))]) / _STEP
        return self._bandpowers - here, slopes.reshape(len(x), len(here)).T


def _step(prior: NuisancePrior, x: Array, precision: Array, pull: Array) -> tuple[Array, Array]:
    """From x to the posterior mean, and the covariance, for a likelihood's expansion about x."""
    pull = pull + precision @ x
    own_precision, own_pull = prior.with_gaussian_limits(precision, pull)
    covariance = np.linalg.inv(precision + own_precision)
    return covariance @ (pull + own_pull) - x, covariance


def _settled(step: Array) -> bool:
    return bool((np.abs(step) < _TOLERANCE).all())


def _unsettled() -> InputError:
    return InputError(
        "The fit of the foregrounds and calibrations does not converge. Check that the dataset's "
        "templates describe its bandpowers, or use the full likelihood."
    )
