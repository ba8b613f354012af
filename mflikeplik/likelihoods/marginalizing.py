"""A dataset under the priors of its model: its CMB bandpowers, or its nuisance parameters."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import has_pliks_model, model_of, typical_values
from mflikeplik.model.coadding import Coadding
from mflikeplik.model.marginal import FreeCmb
from mflikeplik.model.parameters import Nuisance, distribution
from mflikeplik.model.plain import Model
from mflikeplik.model.priors import NuisancePrior
from mflikeplik.planck.cosmology import best_fit_spectra
from mflikeplik.support.arrays import BoolArray, Dls
from mflikeplik.support.errors import InputError

# Where TT may end for the foregrounds to count, but not to be measured: see docs/validation.md.
_LIMITS_MATTER = range(1001, 1996)
# Where it may end for Planck's plik_lite, cut alike, to be more than 0.2 sigma away.
_UNLIKE_PLIK_LITE = range(850, 1790)
_SIZE_FOR_OTHERS = (
    "with MFLike's model on made-up spectra, parameters were within 0.1 sigma of the full "
    "likelihood's. For another model, check that with a run of the full one."
)
_FAR_FROM_FIDUCIAL = (
    "as no smooth CMB near the expected one fits these data, parameters may be 0.6 sigma from the "
    "full likelihood's, or more. Check the model, and use the full likelihood."
)
_REPRODUCE = "to reproduce a result that used it, give its folder as the dataset."


def prior_of(model: Model) -> NuisancePrior:
    """That of the parameters that the model samples, but for its overall calibration."""
    return NuisancePrior.declared(model.declared, model.parameters, model.binding.overall)


def far_from_the_priors(data: Dataset) -> list[str]:
    """The parameters of our dataset's reference point that are far from what its model assumes."""
    if data.fiducial is None or not data.approximation:
        return []
    model, values = model_of(data), data.fiducial.nuisance
    used = [n for n in model.parameters if n in values and n != model.binding.overall]
    priors = {n: distribution(p) for n, p in model.declared.priors.items() if n in used}
    far = [n for n, prior in priors.items() if abs(values[n] - prior.mean()) > 4 * prior.std()]
    fixed = model.declared.fixed
    return far + [n for n in used if n in fixed and not np.isclose(values[n], fixed[n], 1e-3)]


def _size_for_plik(data: Dataset) -> str:
    """How far the marginalization was measured to be from the full likelihood."""
    last = max((bins.last for s, bins in data.bins.items() if s.kind == "TT"), default=0)
    size = "on Planck's spectra, parameters are within 0.05 sigma of the full likelihood's."
    if last in _LIMITS_MATTER:
        size = (
            f"with TT ending at ell = {last}, the limits of their amplitudes shape the posterior, "
            "and parameters may be 0.11 sigma from the full likelihood's."
        )
    if last in _UNLIKE_PLIK_LITE:
        size += (
            " Planck's own plik_lite, cut there, is up to 0.9 sigma from both (0.3 with ACT's "
            f"cut): {_REPRODUCE}"
        )
    return size


def _approximation(data: Dataset) -> str:
    """The dataset's own note, and one on the marginalization."""
    size = _size_for_plik(data) if has_pliks_model(data) else _SIZE_FOR_OTHERS
    note = f"{data.approximation} The foregrounds are marginalized as a Gaussian: {size}"
    if others := far_from_the_priors(data):
        note += (
            " That takes the model's priors and fixed values, which exclude those of this "
            f"dataset's reference point for {', '.join(others)}. If the latter are right, the "
            "result is biased: set them under `params` in the option `model`."
        )
    return note.lstrip()


def _estimate(data: Dataset, values: Nuisance | None, note: str) -> CmbOnly:
    """For given ``values`` of the nuisance parameters, or else marginalized over their priors."""
    coadding, model = Coadding(data.bins), model_of(data)
    overall, fixed = model.binding.overall, {**model.declared.fixed, **(values or {})}
    # The overall calibration also scales the templates. That matters only if unlike windows let
    # their error pass for the CMB, so there it is marginalized over as well.
    left_out = None if coadding.windowed and overall in model.declared.priors else overall
    prior = NuisancePrior.declared(model.declared, () if values else model.parameters, left_out)
    if overall:
        fixed.setdefault(overall, 1.0)
    fit = FreeCmb(model, data.bandpowers, data.cholesky)
    dls = data.fiducial.dls if data.fiducial else None
    # Plik's model keeps the method whose numbers its chains have recorded, and needs no other.
    if values is None and not has_pliks_model(data):
        near = dls or best_fit_spectra(max(model.lmax.values()))
        with suppress(InputError):
            if estimate := fit.estimate_near(coadding, prior, fixed, near):
                return CmbOnly.ordered(coadding.bins, *estimate, note)
        note = note.replace(_SIZE_FOR_OTHERS, _FAR_FROM_FIDUCIAL)
    return CmbOnly.ordered(coadding.bins, *fit.estimate(coadding, prior, fixed, dls), note)


def marginalize(data: Dataset) -> CmbOnly:
    """The CMB bandpowers, marginalized over all nuisance parameters but the overall calibration.

    A dataset of the CMB alone has nothing to marginalize, and keeps its own calibrations.
    """
    model, values = model_of(data), typical_values(data)
    if model.cmb_effects:
        raise InputError(
            f"The model distorts the CMB by {' and '.join(model.cmb_effects)}, which a lite "
            "likelihood cannot hold. Use the full likelihood."
        )
    if (
        data.fiducial
        and data.approximation
        and set(model.parameters) <= data.fiducial.nuisance.keys()
    ):
        parts = model.foregrounds(values)
        if not any(part.any() for name, part in parts.items() if name not in data.systematics):
            note = "Its reference point has no foregrounds, so none are marginalized."
            values |= {model.binding.overall: 1.0} if model.binding.overall else {}
            return _estimate(data, values, f"{data.approximation} {note}")
    return _estimate(data, None, _approximation(data))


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
    return _estimate(data, nuisance, data.approximation)


def fit_nuisance(data: Dataset, dls: Dls, given: Nuisance) -> dict[str, float]:
    """The posterior means of the nuisance parameters, for a CMB and any calibration ``given``."""
    model = model_of(data)
    fixed = dict(model.declared.fixed)
    if overall := model.binding.overall:
        fixed[overall] = given.get(overall, fixed.get(overall, 1.0))
    fit = FreeCmb(model, data.bandpowers, data.cholesky)
    return fixed | fit.fitted_nuisance(dls, prior_of(model), fixed)
