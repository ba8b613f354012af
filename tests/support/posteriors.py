"""The posteriors of a lite and a full likelihood, for a CMB that is linear in a few parameters."""

import numpy as np
from scipy.linalg import solve_triangular

import mflikeplik
from mflikeplik.likelihoods.marginalizing import fit_nuisance
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import REACH, plik_prior, sky_dls


def _slopes():
    """An amplitude, a tilt, a shift of the peaks, and an amplitude of polarization."""
    dls, ell = sky_dls(), np.arange(REACH + 1)
    return [
        dls,
        {kind: dl * np.log((ell + 1) / 130) for kind, dl in dls.items()},
        {kind: np.gradient(dl) * ell for kind, dl in dls.items()},
        {kind: dl * kind.count("e") for kind, dl in dls.items()},
    ]


def _whitened(like, point, steps=()):
    """The residual, then the model's change for each slope and each step in the point."""
    dls = sky_dls()
    here = like.model_vector(dls, **point)
    moved = [like.model_vector({k: dls[k] + s[k] for k in dls}, **point) for s in _slopes()]
    moved += [like.model_vector(dls, **point | step) for step in steps]
    columns = np.transpose([like.data.bandpowers, *moved]) - here[:, None]
    return solve_triangular(np.linalg.cholesky(like.data.covariance), columns, lower=True)


def lite_against_full(options):
    """The shifts in sigma and the ratios of the errors. The full model is linearized at its fit."""
    full, lite = mflikeplik.TTTEEE(options), mflikeplik.TTTEEE_lite(options)
    count, prior = len(_slopes()), plik_prior(FIDUCIAL)
    columns = _whitened(lite, {"A_planck": 1.0})
    root = np.linalg.pinv(columns[:, 1:])
    mean, error = root @ columns[:, 0], np.linalg.norm(root, axis=1)

    point = fit_nuisance(full.data, sky_dls(), {})
    x = (np.array([point[name] for name in prior.names]) - prior.centre) / prior.scale
    columns = _whitened(full, point, [prior.values(x + 1e-3 * e) for e in np.eye(len(x))])
    columns[:, 1 + count :] /= 1e-3
    # The CMB's parameters are projected out, and then follow the nuisance parameters.
    cmb, others = columns[:, 1 : 1 + count], np.delete(columns, slice(1, 1 + count), axis=1)
    root = np.linalg.pinv(cmb)
    left = others - cmb @ root @ others
    step, spread = prior.posterior(x, left[:, 1:], left[:, 0])
    true_mean = root @ (others[:, 0] - others[:, 1:] @ step)
    true_error = np.linalg.norm(np.hstack([root, root @ others[:, 1:] @ spread]), axis=1)
    return (mean - true_mean) / true_error, error / true_error
