import numpy as np
import pytest
from scipy import stats

from mflikeplik.surrogate.search.gaussian import Gaussian, approximate
from mflikeplik.surrogate.search.importance import Subspace, effective_size, truncated


def test_the_moments_of_a_narrow_cut_gaussian_from_far_away():
    sigma = np.array([1e-9, 2.0, 30.0, 1.0])
    correlation = np.eye(4)
    correlation[0, 1] = correlation[1, 0] = 0.99
    correlation[1, 2] = correlation[2, 1] = correlation[0, 2] = correlation[2, 0] = -0.5
    mean = np.array([5e-9, 0, -20, -6])
    bounds = np.array([[-np.inf, np.inf], [-50, 50], [0, 400], [0, 1]])
    precision = np.linalg.inv(correlation)

    def logp(x):
        inside = ((bounds[:, 0] <= x) & (x <= bounds[:, 1])).all()
        return -((x - mean) / sigma) @ precision @ ((x - mean) / sigma) / 2 if inside else -np.inf

    start = Gaussian(np.array([2e-8, 5, 200, 0.5]), np.diag((sigma / 50) ** 2))
    found = approximate(logp, start, bounds, iterations=20)
    draws = np.random.default_rng(0).standard_normal((400_000, 4))
    draws = mean + sigma * (draws @ np.linalg.cholesky(correlation).T)
    draws = draws[draws[:, 2] > 0]
    draws[:, 3] = stats.truncnorm(6, 7, loc=-6).rvs(len(draws), random_state=0)
    assert (found.mean - draws.mean(axis=0)) / draws.std(axis=0) == pytest.approx(0, abs=0.05)
    assert found.sigma[:3] == pytest.approx(draws.std(axis=0)[:3], rel=0.03, abs=0)
    # Far in a tail the density is an exponential, to which the limit on growth adds some curvature.
    assert found.sigma[3] == pytest.approx(draws[:, 3].std(), rel=0.08)


def test_a_stray_weight_is_truncated_only_in_passive_parameters_and_if_it_is_not_most():
    whole, bounds = Gaussian(np.zeros(2), np.eye(2)), np.array([[-9, 9], [-9, 9]])
    part, every = (Subspace(whole, np.arange(count), bounds) for count in (1, 2))
    stray, most = (np.r_[weight, np.ones(10_000)] for weight in (2000, 20_000))
    assert effective_size(stray) < 40
    assert effective_size(truncated(stray, part)) > 4000
    assert truncated(stray, every) is stray
    assert truncated(most, part) is most
