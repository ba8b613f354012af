"""Marginalizes the nuisance parameters to leave CMB bandpowers, for the lite likelihoods.

The model is linear in those bandpowers, and is linearized in the nuisance parameters about their
posterior mean. All is then Gaussian. Vectors are whitened before any product is taken, which keeps
the digits of a stiff covariance.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse
from scipy.linalg import cho_solve
from scipy.ndimage import gaussian_filter1d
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
_MISFIT = 6.0  # sigma, in the chi2 that free bandpowers gain over a smooth CMB


class CmbEstimate(NamedTuple):
    """In the bins of a `Coadding`. There are windows if the data have them."""

    bandpowers: Array
    covariance: Array
    windows: dict[str, Array]


class _LinearFit(NamedTuple):
    """Of the whitened columns: the residual, and its change with each nuisance parameter."""

    gains: Array
    design: Array  # Each row is the whitened response to one CMB bandpower.
    factor: Array  # of the inverse covariance of those, for fixed nuisance parameters
    taken_up: Array  # what they take up of each column
    left: Array  # and what they leave
    step: Array  # to the posterior mean of the nuisance parameters
    root: Array  # of their covariance


def smooth_changes(fiducial: Dls, lmax: Mapping[str, int]) -> list[Dls]:
    """Changes of one spectrum at a time, each by more than the theories that fit the sky differ.

    They are a polynomial factor, a shift of the peaks, and a smoothing like that of lensing.
    """
    changes = []
    for kind, last in lmax.items():
        dl, ell = np.asarray(fiducial[kind][: last + 1]), np.arange(last + 1)
        terms = chebvander(2 * np.sqrt(ell / last) - 1, 4).T
        smoothed = gaussian_filter1d(dl, 30, mode="nearest") - dl
        shapes = [
            *(0.2 * dl * terms),
            *(0.01 * ell * np.gradient(dl) * terms[:2]),
            *(smoothed * terms[:2]),
        ]
        changes += [
            {k: shape if k == kind else np.zeros(n + 1) for k, n in lmax.items()}
            for shape in shapes
        ]
    return list(changes)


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
            columns = self._linearized(coadding.response @ cmb + remainder, prior, x, fixed)
            fit = self._fit(coadding, prior, x, fixed, columns)
            steps.append(_damped(fit.step, steps))
            x, cmb = x + steps[-1], cmb + fit.taken_up @ np.r_[1, -steps[-1]]
        return self._estimate(coadding, fit, cmb, remainder)

    def estimate_near(
        self, coadding: Coadding, prior: NuisancePrior, fixed: Nuisance, fiducial: Dls
    ) -> CmbEstimate | None:
        """The same, linearized about the fit of a smooth CMB near ``fiducial``. None if it misfits.

        A theory leaves the foregrounds less room than free bandpowers do, so other limits matter.
        And a gain's error, taken on noisy bandpowers, would bias a fit low (D'Agostini 1994).
        """
        model, shapes = self._model, smooth_changes(fiducial, self._model.lmax)
        centre, *changes = (model.cmb(dls)[0][model.cmb_bin] for dls in (fiducial, *shapes))
        x, amounts, basis = prior.start, np.zeros(len(shapes)), np.array(changes)
        steps: list[Array] = []
        while not (steps and _settled(steps)):
            columns = self._linearized(centre + amounts @ basis, prior, x, fixed)
            design = (basis * self._gains({**fixed, **prior.values(x)})) @ self._whitening
            # Each amount has a unit Gaussian prior. They are projected out.
            columns_and_prior = np.vstack(
                [columns, np.c_[-amounts, np.zeros((len(shapes), len(x)))]]
            )
            q, r = np.linalg.qr(np.vstack([design.T, np.eye(len(shapes))]))
            left = columns_and_prior - q @ (q.T @ columns_and_prior)
            steps.append(_damped(prior.posterior(x, left[:, 1:], left[:, 0])[0], steps))
            amounts = amounts + np.linalg.solve(r, q.T @ columns_and_prior) @ np.r_[1, -steps[-1]]
            x = x + steps[-1]
        gaussian = prior.as_gaussian(x, left[:, 1:], left[:, 0])
        fit = self._fit(coadding, gaussian, x, fixed, columns)
        gain, count = np.sum((fit.design.T @ fit.taken_up[:, 0]) ** 2), len(fit.design)
        if gain > count + _MISFIT * (2 * count) ** 0.5:
            return None
        smooth = {
            k: fiducial[k][: n + 1] + amounts @ [s[k] for s in shapes]
            for k, n in model.lmax.items()
        }
        remainder = coadding.remainder(smooth)
        cleaned = self._bandpowers - self._vector(remainder, {**fixed, **prior.values(x)})
        cmb = cho_solve((fit.factor, True), fit.design @ (cleaned @ self._whitening))
        return self._estimate(coadding, fit, cmb - fit.taken_up[:, 1:] @ fit.step, remainder)

    def _fit(
        self, coadding: Coadding, prior: NuisancePrior, x: Array, fixed: Nuisance, columns: Array
    ) -> _LinearFit:
        gains = self._gains({**fixed, **prior.values(x)})
        design = (sparse.diags_array(gains) @ coadding.response).T @ self._whitening
        factor = cholesky(design @ design.T, "The CMB's inverse covariance")
        taken_up = cho_solve((factor, True), design @ columns)
        left = columns - design.T @ taken_up
        step, root = prior.posterior(x, left[:, 1:], left[:, 0])
        return _LinearFit(gains, design, factor, taken_up, left, step, root)

    def _estimate(
        self, coadding: Coadding, fit: _LinearFit, cmb: Array, remainder: Array
    ) -> CmbEstimate:
        spread = fit.taken_up[:, 1:] @ fit.root
        covariance = inverse(fit.factor) + spread @ spread.T
        if not coadding.windowed:
            return CmbEstimate(cmb, covariance, {})
        estimator = (
            cho_solve((fit.factor, True), fit.design) - spread @ (fit.left[:, 1:] @ fit.root).T
        )
        estimator = estimator @ self._whitening.T * fit.gains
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
