"""Mock datasets: a model's bandpowers, with or without noise from the covariance."""

from dataclasses import replace

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of, typical_values, with_reference
from mflikeplik.model.parameters import Nuisance
from mflikeplik.support.arrays import Dls


def mock_dataset(
    dataset: Dataset, dls: Dls, nuisance: Nuisance | None = None, *, seed: int | None = None
) -> Dataset:
    """Make a mock: a dataset whose bandpowers are a model's prediction.

    Args:
        dataset: It gives the bins, the covariance, the templates and the foreground model.
        dls: Lensed D_ell in muK^2 under ``"tt"``, ``"te"`` and ``"ee"``: arrays from ell = 0 to
            at least the highest multipole of the data.
        nuisance: True values of nuisance parameters. The others are those of the dataset's
            reference point, or else the ``ref`` of its model.
        seed: If given, Gaussian noise is drawn from the covariance. That covariance includes the
            cosmic variance, and is not recomputed for this model.

    Returns:
        A `Dataset` with the true model as its ``reference``. It serves as a likelihood's option
        ``dataset``.

    Example:
        >>> data = mflikeplik.load_dataset("bundled")
        >>> mock = mflikeplik.mock_dataset(data, data.reference.dls, {"A_sz": 5.0}, seed=1)
        >>> like = mflikeplik.TTTEEE({"dataset": mock})
    """
    values = {**typical_values(dataset), **(nuisance or {})}
    bandpowers, noise = model_of(dataset).vector(dls, values), "without noise"
    if seed is not None:
        bandpowers += dataset.cholesky @ np.random.default_rng(seed).standard_normal(
            len(bandpowers)
        )
        noise = f"with the noise of seed {seed}"
    mock = replace(
        dataset,
        bandpowers=bandpowers,
        provenance=dataset.provenance | {"bandpowers": f"a mock, {noise}"},
        approximation=f"These are no real data, but a mock {noise}.",
        reference=None,
    )
    return with_reference(mock, dls, values)
