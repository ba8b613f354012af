"""What the likelihoods need in order to sample a subclass's own `loglike` or model."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError


def is_overridden(method: Callable[..., Any], original: Callable[..., Any]) -> bool:
    """Whether a subclass, or an assignment to the object, has replaced a method's ``original``."""
    return getattr(method, "__func__", None) is not original


def spectra_for_override(provider: Any) -> dict[str, Array]:
    """All the theory's current D_ell in muK^2, as copies which an override may change in place."""
    spectra = provider.get_Cl(ell_factor=True, units="FIRASmuK2")
    return {kind: np.array(dl, float) for kind, dl in spectra.items() if kind != "ell"}


def check_override(like: Likelihood, method: Callable[..., Any], logp: Callable[..., Any]) -> None:
    """Refuse an override that cannot take the likelihood's parameters from the parent's ``logp``.

    Cobaya would take the TypeError of each call for a rejected point.
    """
    name = getattr(method, "__qualname__", method)
    if is_overridden(like.logp, logp):
        like.mpi_warning(
            "Both logp and %s are overridden. The parent's logp calls the latter, so a change that "
            "is made in both counts twice if yours calls super().logp.",
            name,
        )
        return
    try:
        inspect.signature(method).bind({}, **dict.fromkeys(like.input_params))
    except TypeError as error:
        raise LoggedError(
            like.log,
            "%s",
            f"{name} cannot be called with the spectra and the parameters of {like.get_name()}: "
            f"{error}. Give it the arguments (self, dls, **params), and list any parameter of its "
            "own in the class's `params`.",
        ) from None


def gaussian_loglike(
    bandpowers: Array, model: Array, chi2_of_residual: Callable[[Array], float]
) -> float:
    """-chi2 / 2 for the ``model`` that an override gives, or -inf if that is not finite."""
    if np.shape(model) != bandpowers.shape:
        raise InputError(
            f"model_vector gives an array of shape {np.shape(model)}. It must give one value for "
            f"each of the {bandpowers.size} bandpowers in `data`."
        )
    residual = bandpowers - model
    return -0.5 * chi2_of_residual(residual) if np.isfinite(residual).all() else -math.inf
