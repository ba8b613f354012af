"""Chooses the search's first point and step sizes, from the run's ``ref`` or from ``region``."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.search.cobaya_posterior import Target
from mflikeplik.surrogate.search.gaussian import Gaussian


class Hint(NamedTuple):
    """A rough posterior of one of the code's parameters."""

    mean: float
    sigma: float


# For a parameter without a ref, by CAMB's and CLASS's names: near Planck 2018 VI's results.
_USUAL = {
    name: Hint(*values)
    for names, values in {
        "ombh2 omega_b": (0.02236, 0.00015),
        "omch2 omega_cdm": (0.1202, 0.0014),
        "cosmomc_theta thetastar": (0.01041, 3e-6),
        "theta_s_100 100*theta_s": (1.0419, 3e-4),
        "H0": (67.3, 0.6),
        "h": (0.673, 0.006),
        "tau tau_reio": (0.0544, 0.0076),
        "zrei z_reio": (7.7, 0.8),
        "As A_s": (2.1e-9, 3.4e-11),
        "ln_A_s_1e10 logA": (3.045, 0.016),
        "sigma8": (0.812, 0.007),
        "ns n_s": (0.965, 0.0044),
        "nnu": (3.044, 0.2),
        "mnu m_ncdm": (0.06, 0.03),
        "omk Omega_k": (0.0, 0.005),
        "nrun alpha_s": (0.0, 0.007),
        "r": (0.03, 0.02),
        "w w0_fld": (-1.0, 0.05),
        "wa wa_fld": (0.0, 0.2),
        "Alens A_L": (1.0, 0.06),
    }.items()
    for name in names.split()
}
_PRIOR_SHARE = 0.02  # of a prior's width, for a parameter of which nothing else is known


def parse_hint(name: str, entry: object) -> Hint:
    """One entry of the option ``region``. Its min and max are not needed: the priors serve."""
    if not (
        isinstance(entry, Mapping)
        and {"mean", "sigma"} <= set(entry) <= {"mean", "sigma", "min", "max"}
        and all(isinstance(value, Real) and math.isfinite(value) for value in entry.values())
        and entry["sigma"] > 0
    ):
        raise InputError(
            f"region: {name} is {entry!r}. It takes a mean and a positive sigma, as in "
            "{mean: 0.1, sigma: 0.05}. Or leave `region` out: it is only a hint."
        )
    return Hint(float(entry["mean"]), float(entry["sigma"]))


def first_guess(
    target: Target, region: Mapping[str, Hint], translate: Callable[[str], str]
) -> Gaussian:
    """A point inside the prior, with a width for each sampled parameter."""
    model = target.model
    dependence = model.parameterization.sampled_input_dependence()
    mean, sigma = np.empty((2, len(target.names)))
    hints = {}
    for i, (name, index) in enumerate(zip(target.names, target.order, strict=True)):
        ref, prior = model.prior.ref_pdf[index], model.prior.pdf[index]
        has_ref = not (isinstance(ref, float) and math.isnan(ref))
        mean[i] = (
            ref if isinstance(ref, float) and has_ref else (ref if has_ref else prior).median()
        )
        width = _PRIOR_SHARE * np.ptp(prior.interval(0.99))
        sigma[i] = target.proposals[i] or (width if isinstance(ref, float) else ref.std())
        reached = [p for p in (name, *dependence[name]) if p in target.varied]
        known = region if has_ref else {**_USUAL, **region}
        if len(reached) == 1 and translate(reached[0]) in known:
            hints[i] = reached[0], known[translate(reached[0])]
    sigma = np.minimum(sigma, np.ptp(target.bounds, axis=1) / 8)
    mean = _inside(target, mean, sigma)
    for i, (name, hint) in hints.items():
        _follow(target, mean, sigma, i, name, hint)
    sigma = np.minimum(sigma, np.ptp(target.bounds, axis=1) / 8)
    mean = _inside(target, mean, sigma)
    rng = np.random.default_rng(0)
    for spread in np.r_[0, np.geomspace(1, 100, 300)]:
        point = _inside(target, mean + spread * sigma * rng.standard_normal(len(mean)), sigma)
        if target.params(point):
            return Gaussian(point, np.diag(sigma**2))
    raise InputError("The priors exclude the `ref` point and all around it. Move `ref`.")


def is_usual(name: str) -> bool:
    """Whether a code's parameter is one of the standard models'."""
    return name in _USUAL


def familiar(target: Target, translate: Callable[[str], str]) -> list[bool]:
    """Which sampled parameters reach the code only as those of the standard models.

    The spectra change steadily with each of these, so there is no second mode beyond a steep fall.
    """
    dependence = target.model.parameterization.sampled_input_dependence()
    reached = ([p for p in (n, *dependence[n]) if p in target.varied] for n in target.names)
    return [bool(names) and all(is_usual(translate(p)) for p in names) for names in reached]


def _inside(target: Target, point: Array, sigma: Array) -> Array:
    return np.clip(point, target.bounds[:, 0] + sigma, target.bounds[:, 1] - sigma)


def _follow(target: Target, mean: Array, sigma: Array, i: int, name: str, hint: Hint) -> None:
    """Move sampled parameter i until the code's parameter ``name`` is at the hint, by Newton."""
    inputs = target.model.parameterization.to_input
    for _ in range(8):
        step = 1e-3 * sigma[i]
        here, there = (
            inputs(dict(zip(target.names, mean + shift * np.eye(len(mean))[i], strict=True)))[name]
            for shift in (0, step)
        )
        if not (slope := (there - here) / step):
            return
        sigma[i] = min(hint.sigma / abs(slope), np.ptp(target.bounds[i]) / 8)
        mean[i] += (hint.mean - here) / slope
        mean[i] = _inside(target, mean, sigma)[i]
