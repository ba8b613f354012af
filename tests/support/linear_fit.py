"""The least-squares fit of a dataset's model, with a CMB that is linear in a few amplitudes."""

import numpy as np
from scipy.linalg import solve_triangular

from mflikeplik.datasets.reference import model_of


class LinearFit:
    """It varies the nuisance parameters ``names``, and with ``cmb`` an amplitude and a tilt."""

    def __init__(self, dataset, names, cmb=True):
        self.dataset, self.model, self.point = dataset, model_of(dataset), dataset.reference
        self.truth = ({"amplitude": 1.0, "tilt": 0.0} if cmb else {}) | {
            name: self.point.nuisance[name] for name in names
        }
        self.start = np.array(list(self.truth.values()))
        steps = np.diag(1e-4 * np.maximum(np.abs(self.start), 0.1))
        slopes = [
            self.whitened(self.vector(self.start + h) - self.vector(self.start - h)) for h in steps
        ]
        self.design = np.transpose(slopes) / (2 * np.diag(steps))
        self.covariance = np.linalg.inv(self.design.T @ self.design)
        self.errors = np.sqrt(np.diag(self.covariance))

    def whitened(self, vector):
        return solve_triangular(self.dataset.cholesky, vector, lower=True)

    def vector(self, x):
        values = dict(zip(self.truth, x, strict=True))
        amplitude, tilt = values.pop("amplitude", 1), values.pop("tilt", 0)
        dls = {
            kind: dl * (amplitude + tilt * np.log(np.maximum(np.arange(len(dl)), 2) / 100))
            for kind, dl in self.point.dls.items()
        }
        return self.model.vector(dls, {**self.point.nuisance, **values})

    def __call__(self, bandpowers):
        """The best-fitting values, by steps with the slopes at the truth."""
        x = self.start
        for _ in range(4):
            x = x + self.covariance @ self.design.T @ self.whitened(bandpowers - self.vector(x))
        return x

    def pulls(self, bandpowers):
        return (self(bandpowers) - self.start) / self.errors
