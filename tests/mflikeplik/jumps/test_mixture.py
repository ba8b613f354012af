"""The mixture's proposals, against distributions that can be sampled directly."""

import numpy as np
import pytest
from scipy import stats

from mflikeplik.jumps.mixture import Mixture, clusters


def two_modes(count, rng):
    x = rng.standard_normal((count, 2))
    return np.where(rng.random((count, 1)) < 0.3, 0.5 * x + [20, 5], x)


def logp(x):
    far = np.log(0.3 / 0.25) - 2 * np.sum((x - [20, 5]) ** 2)
    return np.logaddexp(np.log(0.7) - np.sum(x**2) / 2, far)


def test_a_fit_finds_the_modes_and_their_weights():
    rng = np.random.default_rng(0)
    x, weights = two_modes(4000, rng), np.ones(4000)
    mixture = Mixture.fit(x, weights, clusters(x, weights, 2, rng))
    order = np.argsort(mixture.weights)
    assert mixture.weights[order] == pytest.approx([0.3, 0.7], abs=0.02)
    assert mixture.means[order] == pytest.approx(np.array([[20, 5], [0, 0]]), abs=0.06)


def test_a_wrong_mixture_crosses_between_the_modes_and_leaves_the_posterior():
    rng = np.random.default_rng(1)
    means = np.array([[0.5, 0], [19.7, 5], [-1, 0.5]])
    mixture = Mixture(
        np.array([0.2, 0.6, 0.2]), means, np.array([0.7, 0.4, 2])[:, None, None] * np.eye(2)
    )
    points = two_modes(3000, rng)
    began_far = points[:, 0] > 10
    for _ in range(4):
        for i, point in enumerate(points):
            trial, log_ratio = mixture.propose(point, rng)
            if logp(trial) - logp(point) + log_ratio > -rng.exponential():
                points[i] = trial
    assert np.mean((points[:, 0] > 10) != began_far) > 0.2
    assert stats.ks_2samp(points, two_modes(30_000, rng)).pvalue.min() > 1e-3
