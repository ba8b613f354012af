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
    """The dataset with a model's prediction for its bandpowers, and that model as its reference.

    ``dls`` maps "tt", "te" and "ee" to D_ell in muK^2 from ell = 0. Nuisance parameters that are
    left out are those of the dataset's reference point, or else the `ref` of its model. With a
    ``seed``, Gaussian noise is drawn from the covariance, which includes the cosmic variance, and
    is not recomputed for this model.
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
