"""A dataset under the priors of Cobaya's Plik: its CMB bandpowers, or its nuisance parameters."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of
from mflikeplik.likelihoods.options import plik_defaults
from mflikeplik.model.calibration import OVERALL
from mflikeplik.model.coadding import Coadding
from mflikeplik.model.marginal import FreeCmb
from mflikeplik.model.parameters import FIDUCIAL, FIXED, NO_FOREGROUNDS, Nuisance
from mflikeplik.model.priors import NuisancePrior
from mflikeplik.support.arrays import BoolArray, Dls

# The joint prior on a sum of SZ amplitudes, which Cobaya holds as a lambda.
_SZ_WEIGHTS = {"ksz_norm": 1.0, "A_sz": 1.6}
_SZ_MEAN, _SZ_SIGMA = 9.5, 3.0
# Where TT may end for the foregrounds to count, but not to be measured: see docs/validation.md.
_LIMITS_MATTER = range(1001, 1996)
# Where it may end for Planck's plik_lite, cut alike, to be more than 0.2 sigma away.
_UNLIKE_PLIK_LITE = range(850, 1790)
_REPRODUCE = "to reproduce a result that used it, give its folder as the dataset."


def plik_prior(parameters: Collection[str], *, overall: bool = False) -> NuisancePrior:
    """The prior on those of ``parameters`` that Plik samples, but for A_planck unless asked."""
    priors = {
        name: entry["prior"]
        for name, entry in plik_defaults("TTTEEE")["params"].items()
        if name in parameters
        and (overall or name != OVERALL)
        and isinstance(entry, dict)
        and "prior" in entry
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


def unlike_plancks(data: Dataset) -> list[str]:
    """The parameters of our dataset's reference point that are far from what Plik assumes."""
    if data.fiducial is None or not data.approximation:
        return []
    values, used = {**FIDUCIAL, **data.fiducial.nuisance}, model_of(data).parameters
    prior = plik_prior(used)
    x = (np.array([values[name] for name in prior.names]) - prior.centre) / prior.scale
    far = [name for name, distance in zip(prior.names, x, strict=True) if abs(distance) > 4]
    return far + [n for n in used if n in FIXED and not np.isclose(values[n], FIXED[n], 1e-3)]


def _approximation(data: Dataset) -> str:
    """The dataset's own note, and one on the marginalization."""
    last = max((bins.last for s, bins in data.bins.items() if s.kind == "TT"), default=0)
    size = "on Planck's spectra, parameters are within 0.05 sigma of the full likelihood's"
    if last in _LIMITS_MATTER:
        size = (
            f"with TT ending at ell = {last}, the limits of their amplitudes shape the posterior, "
            "and parameters may be 0.11 sigma from the full likelihood's"
        )
    note = f"{data.approximation} The foregrounds are marginalized as a Gaussian: {size}."
    if last in _UNLIKE_PLIK_LITE:
        note += (
            " Planck's own plik_lite, cut there, is up to 0.9 sigma from both (0.3 with ACT's "
            f"cut): {_REPRODUCE}"
        )
    if others := unlike_plancks(data):
        note += (
            " That takes Planck's priors and fixed values, which exclude those of this dataset's "
            f"reference point for {', '.join(others)}. If the latter are right, the result is "
            "biased: use the full likelihood, and set them there."
        )
    return note.lstrip()


def _estimate(data: Dataset, free: Collection[str], fixed: Nuisance, note: str) -> CmbOnly:
    coadding, model = Coadding(data.bins), model_of(data)
    # A_planck also scales the templates. That matters only if unlike windows let their error pass
    # for the CMB, so there it is marginalized over as well.
    names = [name for name in model.parameters if name in free]
    prior = plik_prior(names, overall=coadding.windowed)
    fit = FreeCmb(model, data.bandpowers, data.cholesky)
    dls = data.fiducial.dls if data.fiducial else None
    return CmbOnly.ordered(coadding.bins, *fit.estimate(coadding, prior, fixed, dls), note)


def marginalize(data: Dataset) -> CmbOnly:
    """The CMB bandpowers, with all nuisance parameters but A_planck marginalized over.

    A dataset of the CMB alone has nothing to marginalize, and keeps its own calibrations.
    """
    if data.fiducial and data.approximation:
        values = {**FIDUCIAL, **data.fiducial.nuisance}
        if not any(values[name] for name in NO_FOREGROUNDS):
            note = "Its reference point has no foregrounds, so none are marginalized."
            return _estimate(data, (), values | {OVERALL: 1.0}, f"{data.approximation} {note}")
    return _estimate(data, FIDUCIAL, {**FIXED, OVERALL: 1.0}, _approximation(data))


def cut_afterwards(data: CmbOnly, keep: BoolArray) -> CmbOnly:
    """Some of the bandpowers that `marginalize` gave, with a note on what such a cut means."""
    if keep.all():
        return data
    kept = data.select(keep)
    note = (
        f"{data.approximation} That is before the cut of dataset_params: the bins that it removes "
        "have still helped to fix the foregrounds."
    )
    if "TT" in kept.bins and kept.bins["TT"].last in _UNLIKE_PLIK_LITE:
        note += f" Planck's own plik_lite, cut there, is up to 0.9 sigma from this: {_REPRODUCE}"
    return replace(kept, approximation=note)


def coadd(data: Dataset, nuisance: Nuisance) -> CmbOnly:
    """The CMB bandpowers for given nuisance parameters, which add nothing to their errors."""
    return _estimate(data, (), {**FIXED, **nuisance}, data.approximation)


def fit_nuisance(data: Dataset, dls: Dls, calibration: float) -> dict[str, float]:
    """The nuisance parameters that go with a CMB and an A_planck: their posterior means."""
    model, fixed = model_of(data), {**FIXED, OVERALL: calibration}
    fit = FreeCmb(model, data.bandpowers, data.cholesky)
    return fixed | fit.fitted_nuisance(dls, plik_prior(model.parameters), fixed)
