"""A dataset's plain chi2, and the reference point at which every load checks it."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from mflikeplik.datasets.dataset import Dataset, Reference
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.reading import shipped
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError

# Above the rounding of a stored chi2, and far below anything that moves a posterior.
_CHECK_TOLERANCE = 1e-3


def model_of(dataset: Dataset) -> Model:
    """The model of a dataset's bins, with its templates."""
    return Model(dataset.bins, dataset.binding)


def has_pliks_model(dataset: Dataset) -> bool:
    """Whether it is Plik's, unchanged even in its priors."""
    model = dataset.model
    return model is not None and model.content == shipped("plik").content and not dataset.te_apart


def typical_values(dataset: Dataset) -> dict[str, float]:
    """The nuisance parameters of the dataset's reference point, or else of its model's `ref`."""
    own = dataset.fiducial.nuisance if dataset.fiducial else {}
    return {**dataset.binding.parameters.typical, **own}


def _whitened_residual(dataset: Dataset, dls: Dls, nuisance: Nuisance) -> Array:
    residual = dataset.bandpowers - model_of(dataset).vector(dls, nuisance)
    return solve_triangular(dataset.cholesky, residual, lower=True, check_finite=False)


def plain_chi2(dataset: Dataset, dls: Dls, nuisance: Nuisance) -> float:
    """r^T C^-1 r, for the residual r of the data from the model."""
    whitened = _whitened_residual(dataset, dls, nuisance)
    return float(whitened @ whitened)


def with_reference(dataset: Dataset, dls: Dls, nuisance: Nuisance) -> Dataset:
    """The dataset with this point, and the chi2 there, as its reference."""
    model = model_of(dataset)
    chi2 = plain_chi2(dataset, dls, nuisance)
    if not np.isfinite(chi2):
        raise InputError("The model is not finite at the reference point. Choose another.")
    lmax = max(model.lmax.values())
    spectra = {
        kind: np.array(dls[kind][: lmax + 1], dtype=float) for kind in model.lmax if kind in dls
    }
    values = {name: float(value) for name, value in {**model.declared.fixed, **nuisance}.items()}
    return replace(dataset, reference=Reference(spectra, values, chi2))


def without_b_modes(dataset: Dataset) -> Dataset:
    """TT, EE and TE alone. The dataset's note says so, if that leaves anything out."""
    kinds = np.repeat([name.kind for name in dataset.bins], [*map(len, dataset.bins.values())])
    if (keep := np.isin(kinds, KINDS)).all():
        return dataset
    if not keep.any():
        raise InputError("The dataset has only BB, EB or TB, and this needs TT, EE or TE.")
    note = f"{dataset.approximation} Its spectra with B are left out here.".strip()
    result, point = replace(dataset.select(keep), approximation=note), dataset.reference
    return with_reference(result, point.dls, point.nuisance) if point else result


def self_check(dataset: Dataset) -> float:
    """The chi2 at the dataset's reference point, which must equal the stored one."""
    reference = dataset.reference
    if reference is None:
        raise InputError("This dataset has no reference point to be checked against.")
    whitened = _whitened_residual(dataset, reference.dls, reference.nuisance)
    chi2 = float(whitened @ whitened)
    # What the last digit of the covariance does to chi2. It counts only if the matrix is stiff.
    pulls = solve_triangular(dataset.cholesky, whitened, trans="T", lower=True, check_finite=False)
    rounding = np.finfo(float).eps * np.sum((pulls * dataset.errors) ** 2)
    if not abs(chi2 - reference.chi2) <= _CHECK_TOLERANCE + 1e-9 * reference.chi2 + rounding:
        raise InputError(
            f"The self-check fails: chi2 at the reference point is {chi2:.4f}, not the stored "
            f"{reference.chi2:.4f}. A file is damaged, saved with fewer digits or from another "
            "dataset, or the model has been changed. Restore or regenerate the folder."
        )
    return chi2
