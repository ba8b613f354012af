"""A model to set beside a dataset: from a fit, a table of spectra or its reference point."""

from pathlib import Path
from typing import NamedTuple

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset, Reference
from mflikeplik.datasets.formats import theory_spectra
from mflikeplik.datasets.reference import model_of
from mflikeplik.datasets.sources import load_dataset
from mflikeplik.likelihoods.marginalizing import fit_nuisance
from mflikeplik.model.calibration import OVERALL
from mflikeplik.model.parameters import FIDUCIAL
from mflikeplik.results.chains.best_fit import BestFit, load_best_fit
from mflikeplik.results.rebuild import Rebuilt
from mflikeplik.support.arrays import Array


class ChosenFit(NamedTuple):
    """A run's best point, and that run as it is built again for a look at a dataset."""

    best: BestFit
    rebuilt: Rebuilt

    @classmethod
    def named(cls, name: str, dataset: str) -> "ChosenFit":
        best = load_best_fit(name)
        return cls(best, Rebuilt(best, dataset))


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
    lmax = max(ends.values())
    reference, reference_name = _reference(whole)
    dls, nuisance = dict(reference.dls), {**FIDUCIAL, **reference.nuisance}
    cmb_from = nuisance_from = reference_name
    if fit:
        best, rebuilt = fit
        fitted = {name: value for name, value in best.values.items() if name in nuisance}
        nuisance_from = cmb_from = best.description
        if (missing := len(nuisance) - len(fitted)) and isinstance(data, Dataset):
            nuisance_from += f", and the {missing} that it lacks from {reference_name}"
        nuisance |= fitted
        if spectra is None and best.cosmomc_spectra and best.cosmomc_spectra.is_file():
            dls = theory_spectra.read(best.cosmomc_spectra, lmax)
        elif spectra is None:
            dls = rebuilt.spectra(ends)
    if spectra is not None:
        dls, cmb_from = theory_spectra.read(spectra, lmax), spectra.name
    if fit and fit.rebuilt.is_lite and isinstance(data, Dataset):
        nuisance |= fit_nuisance(data, dls, nuisance[OVERALL])
        nuisance_from = "their means for that CMB, as the run marginalized them"
    if cmb_from == nuisance_from:
        return SkyModel(dls, nuisance, f"Model: {cmb_from}.")
    return SkyModel(dls, nuisance, f"CMB: {cmb_from}. Nuisance parameters: {nuisance_from}.")


def _reference(data: Dataset | CmbOnly) -> tuple[Reference, str]:
    if isinstance(data, Dataset) and data.reference is not None:
        return data.reference, "the dataset's reference point"
    reference = load_dataset("bundled").reference
    assert reference is not None
    return reference, "the reference point of the bundled dataset"
