"""A dataset under the priors of Cobaya's Plik: its CMB bandpowers, or its nuisance parameters."""

from collections.abc import Collection

import numpy as np

from mflikeplik.datasets.cmb_only import CmbOnly, check_bins
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of
from mflikeplik.likelihoods.options import plik_defaults
from mflikeplik.model.calibration import OVERALL
from mflikeplik.model.marginal import FreeCmb
from mflikeplik.model.parameters import FIXED, Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.priors import NuisancePrior
from mflikeplik.support.arrays import Dls
from mflikeplik.support.matrices import inverse

# The joint prior on a sum of SZ amplitudes, which Cobaya holds as a lambda.
_SZ_WEIGHTS = {"ksz_norm": 1.0, "A_sz": 1.6}
_SZ_MEAN, _SZ_SIGMA = 9.5, 3.0
# Where TT may end for the foregrounds to count, but not to be measured: see docs/validation.md.
_LIMITS_MATTER = range(1001, 1996)


def plik_prior(parameters: Collection[str]) -> NuisancePrior:
    """The prior on those of ``parameters`` that Plik samples, but for A_planck."""
    priors = {
        name: entry["prior"]
        for name, entry in plik_defaults("TTTEEE")["params"].items()
        if name in parameters and name != OVERALL and isinstance(entry, dict) and "prior" in entry
    }
    rows = [
        (p["loc"], p["scale"], np.inf)
        if p["dist"] == "norm"
        else ((p["min"] + p["max"]) / 2, (p["max"] - p["min"]) / 12**0.5, 3**0.5)
        for p in priors.values()
    ]
    centre, scale, limit = np.reshape(rows, (-1, 3)).T
    weights = np.array([_SZ_WEIGHTS.get(name, 0.0) for name in priors])
    sz, offset = weights * scale / _SZ_SIGMA, (_SZ_MEAN - weights @ centre) / _SZ_SIGMA
    precision = np.diag(np.isinf(limit)) + np.outer(sz, sz)
    return NuisancePrior(list(priors), centre, scale, precision, sz * offset, -limit, limit)


def _free_cmb(data: Dataset) -> tuple[Model, FreeCmb]:
    model = model_of(data)
    return model, FreeCmb(model, data.bandpowers, inverse(data.cholesky))


def _approximation(data: Dataset) -> str:
    """The dataset's own note, and one on the marginalization."""
    last = max((bins.last for s, bins in data.bins.items() if s.kind == "TT"), default=0)
    size = "on Planck's spectra, parameters are within 0.05 sigma of the full likelihood's"
    if last in _LIMITS_MATTER:
        size = (
            f"with TT ending at ell = {last}, the limits of their amplitudes shape the posterior, "
            "and parameters may be 0.11 sigma from the full likelihood's"
        )
    return f"{data.approximation} The foregrounds are marginalized as a Gaussian: {size}.".lstrip()


def marginalize(data: Dataset) -> CmbOnly:
    """The CMB bandpowers, with all nuisance parameters but A_planck marginalized over."""
    model, free = _free_cmb(data)
    check_bins(model.cmb_bins)
    moments = free.marginalized(plik_prior(model.parameters), {**FIXED, OVERALL: 1.0})
    return CmbOnly.ordered(model.cmb_bins, *moments, _approximation(data))


def coadd(data: Dataset, nuisance: Nuisance) -> CmbOnly:
    """The CMB bandpowers for given nuisance parameters, which add nothing to their errors."""
    model, free = _free_cmb(data)
    check_bins(model.cmb_bins)
    bandpowers, covariance = free.coadded({**FIXED, **nuisance})
    gain = nuisance[OVERALL] ** -2
    return CmbOnly.ordered(
        model.cmb_bins, gain * bandpowers, gain**2 * covariance, data.approximation
    )


def fit_nuisance(data: Dataset, dls: Dls, calibration: float) -> dict[str, float]:
    """The nuisance parameters that go with a CMB and an A_planck: their posterior means."""
    model, free = _free_cmb(data)
    fixed = {**FIXED, OVERALL: calibration}
    return fixed | free.fitted_nuisance(dls, plik_prior(model.parameters), fixed)
