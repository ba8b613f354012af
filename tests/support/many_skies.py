"""Bandpowers of many skies, against their stated mean and covariance."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np


def chi2_per_bin(residuals, covariance):
    """The mean over skies (rows), of all spectra together."""
    return np.mean(residuals.T * np.linalg.solve(covariance, residuals.T))


@dataclass
class Scatter:
    """Each ratio is the scatter of the skies over the stated error."""

    residuals: np.ndarray  # (skies, bins)
    covariance: np.ndarray
    truth: np.ndarray
    slices: dict

    @classmethod
    def of(cls, workspace, draw, count, covariance, spectra=None):
        truth = workspace.binned(spectra)
        skies = [workspace(draw(np.random.default_rng([1, index]))) for index in range(count)]
        return cls(np.array(skies) - truth, covariance, truth, workspace.slices)

    @property
    def bias(self):
        """The largest of any bin, in its errors."""
        return np.abs(self.residuals.mean(axis=0) / np.sqrt(np.diag(self.covariance))).max()

    @property
    def chi2(self):
        return chi2_per_bin(self.residuals, self.covariance)

    def _ratios(self, rows):
        return (self.residuals @ rows.T).std(axis=0) / np.sqrt(
            np.diag(rows @ self.covariance @ rows.T)
        )

    def _by_thirds(self, rows):
        return np.array([part.mean() for part in np.array_split(self._ratios(rows), 3)])

    @property
    def thirds(self):
        eye = np.eye(len(self.truth))
        return {name: self._by_thirds(eye[at]) for name, at in self.slices.items()}

    @property
    def amplitudes(self):
        """Of the best-fitting amplitude of each kind whose mean is not zero."""
        result = {}
        for kind in dict.fromkeys(name[:2] for name in self.slices):
            places = np.r_[tuple(at for name, at in self.slices.items() if name[:2] == kind)]
            if self.truth[places].any():
                row = np.zeros((1, len(self.truth)))
                block = self.covariance[np.ix_(places, places)]
                row[0, places] = np.linalg.solve(block, self.truth[places])
                result[kind] = self._ratios(row)[0]
        return result

    @property
    def differences(self):
        """By thirds, for each two spectra of one kind and length."""
        eye = np.eye(len(self.truth))
        return {
            f"{a} - {b}": self._by_thirds(eye[one] - eye[other])
            for (a, one), (b, other) in combinations(self.slices.items(), 2)
            if a[:2] == b[:2] and len(eye[one]) == len(eye[other])
        }

    def __str__(self):
        def span(values):
            return f"{np.min(values):.3f} to {np.max(values):.3f}"

        lines = [f"{len(self.residuals)} skies: no bin is biased by over {self.bias:.3f} sigma"]
        lines[0] += f"; joint chi2 per bin {self.chi2:.3f}"
        for kind in dict.fromkeys(name[:2] for name in self.slices):
            thirds = [own for name, own in self.thirds.items() if name[:2] == kind]
            lines.append(f"  {kind}: thirds {span(thirds)}")
            if kind in self.amplitudes:
                lines[-1] += f", amplitude {self.amplitudes[kind]:.3f}"
            if differences := [own for name, own in self.differences.items() if name[:2] == kind]:
                lines[-1] += f", differences {span(differences)}"
        return "\n".join(lines)
