"""A model to set beside a dataset: from a fit, a table of spectra or its reference point."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset, Reference
from mflikeplik.datasets.formats import theory_spectra
from mflikeplik.datasets.reference import has_pliks_model, model_of, typical_values, without_b_modes
from mflikeplik.datasets.sources import load_any, load_dataset
from mflikeplik.likelihoods.marginalizing import fit_nuisance
from mflikeplik.planck.cosmology import best_fit_spectra
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.results.chains.best_fit import BestFit, load_best_fit
from mflikeplik.results.rebuild import Rebuilt
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError


class ChosenFit(NamedTuple):
    """A run's best point, and that run as it is built again for a look at a dataset."""

    best: BestFit
    rebuilt: Rebuilt

    @classmethod
    def named(cls, name: str, dataset: str) -> "ChosenFit":
        best = load_best_fit(name)
        return cls(best, Rebuilt(best, dataset))


def modelled(whole: Dataset | CmbOnly, fits: Sequence[ChosenFit], model: str | None) -> Any:
    """A dataset under the model of the first of some ``fits``, and then under the one named."""
    if isinstance(whole, CmbOnly):
        if model:
            raise InputError("These data have the CMB alone. Leave out --model.")
        return whole
    whole = without_b_modes(whole)
    return (fits[0].rebuilt.as_modelled(whole) if fits else whole).with_model(model)


class SkyModel(NamedTuple):
    """D_ell in muK^2 from ell = 0, all nuisance parameters, and a sentence on their origin."""

    dls: dict[str, Array]
    nuisance: dict[str, float]
    origin: str


def sky_model(
    data: Dataset | CmbOnly, whole: Dataset | CmbOnly, fit: ChosenFit | None, spectra: Path | None
) -> SkyModel:
    """For ``data``, a cut of ``whole``, whose reference point gives all that nothing else does."""
    ends = data.lmax if isinstance(data, CmbOnly) else model_of(data).lmax
    dls, cmb_from = _cmb(whole, ends, fit, spectra)
    nuisance, nuisance_from = _nuisance(whole)
    if fit:
        known = whole.binding.parameters.names if isinstance(whole, Dataset) else [*nuisance]
        fitted = {n: x for n, x in fit.best.values.items() if n in known or n in nuisance}
        missing = nuisance.keys() - fitted.keys()
        lacks = f", and the {len(missing)} that it lacks from {nuisance_from}"
        nuisance_from = fit.best.description + (
            lacks if missing and isinstance(data, Dataset) else ""
        )
        nuisance |= fitted
    if isinstance(data, Dataset) and fit and fit.rebuilt.is_lite:
        nuisance |= fit_nuisance(data, dls, nuisance)
        nuisance_from = "their means for that CMB, as the run marginalized them"
    elif isinstance(data, Dataset) and not (fit or data.fiducial or has_pliks_model(data)):
        nuisance |= fit_nuisance(data, dls, nuisance)
        nuisance_from = "their means for that CMB"
    if cmb_from == nuisance_from:
        return SkyModel(dls, nuisance, f"Model: {cmb_from}.")
    return SkyModel(dls, nuisance, f"CMB: {cmb_from}. Nuisance parameters: {nuisance_from}.")


def _cmb(
    whole: Dataset | CmbOnly, ends: Mapping[str, int], fit: ChosenFit | None, spectra: Path | None
) -> tuple[dict[str, Array], str]:
    lmax = max(ends.values())
    if spectra is not None:
        return theory_spectra.read(spectra, lmax), spectra.name
    if fit and fit.best.cosmomc_spectra and fit.best.cosmomc_spectra.is_file():
        return theory_spectra.read(fit.best.cosmomc_spectra, lmax), fit.best.description
    if fit:
        return fit.rebuilt.spectra(ends), fit.best.description
    reference, name = _reference(whole)
    if all(len(reference.dls.get(kind, ())) > last for kind, last in ends.items()):
        return dict(reference.dls), name
    return best_fit_spectra(lmax), "Planck 2018's best fit"


def _nuisance(whole: Dataset | CmbOnly) -> tuple[dict[str, float], str]:
    reference, name = _reference(whole)
    if isinstance(whole, CmbOnly) or has_pliks_model(whole):
        return {**FIDUCIAL, **reference.nuisance}, name
    values = typical_values(whole)
    if (
        whole.fiducial
        and values.keys() - whole.binding.parameters.fixed.keys() <= reference.nuisance.keys()
    ):
        return values, name
    return values, f"{name}, or else the model's `ref`" if whole.fiducial else "the model's `ref`"


def _reference(data: Dataset | CmbOnly) -> tuple[Reference, str]:
    if isinstance(data, Dataset) and data.fiducial is not None:
        return data.fiducial, "the dataset's reference point"
    reference = load_dataset("bundled").reference
    assert reference is not None
    return reference, "the reference point of the bundled dataset"


def fitted_model(best: BestFit) -> SkyModel:
    """The CMB and the nuisance parameters at a run's best point, for the dataset that it used."""
    dataset = Rebuilt(best, "").dataset_used()
    fit = ChosenFit(best, Rebuilt(best, dataset))
    whole = modelled(load_any(dataset), [fit], None)
    return sky_model(fit.rebuilt.data(whole), whole, fit, None)
