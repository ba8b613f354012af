"""Independence proposals, against distributions that can be sampled directly."""

import numpy as np
import pytest
from scipy import stats

from mflikeplik.jumps.independence import IndependenceProposal, samples_needed
from mflikeplik.jumps.polynomial import LogPosteriorFit

SIZE = 8
NO_BOUNDS = np.tile([-np.inf, np.inf], (SIZE, 1))


def straightened(x):
    """Unit Gaussians, for a posterior that curves in the plane of parameters 2 and 5."""
    x = x.copy()
    x[..., 5] -= 0.7 * x[..., 2] ** 2
    return x


def curved(x):
    return -np.sum(straightened(x) ** 2, axis=-1) / 2


def curved_samples(count, rng):
    x = rng.standard_normal((count, SIZE))
    x[:, 5] += 0.7 * x[:, 2] ** 2
    return x


def step_each(proposal, points, logp, rng):
    """One Metropolis-Hastings step from each point, and the share that moved."""
    moved = points.copy()
    for i, point in enumerate(points):
        trial, log_ratio = proposal.propose(point, rng)
        if logp(trial) - logp(point) + log_ratio > -rng.exponential():
            moved[i] = trial
    return moved, np.mean((moved != points).any(axis=1))


def test_the_polynomial_finds_the_product_that_bends_the_posterior():
    x = curved_samples(3000, np.random.default_rng(0))
    polynomial = LogPosteriorFit.fit((x - x.mean(axis=0)) / x.std(axis=0), curved(x))
    assert [2, 2] in polynomial.pairs.T.tolist()


def test_nearly_every_trial_on_a_curved_posterior_is_a_new_sample():
    rng = np.random.default_rng(1)
    samples, points = curved_samples(3000, rng), curved_samples(3000, rng)
    moved, share = step_each(
        IndependenceProposal(samples, curved(samples), NO_BOUNDS), points, curved, rng
    )
    assert share > 0.9
    assert np.abs(np.diag(np.corrcoef(points.T, moved.T), SIZE)).max() < 0.3
    assert min(stats.kstest(column, "norm").pvalue for column in straightened(moved).T) > 1e-3


def test_a_wrong_polynomial_costs_acceptance_and_leaves_the_posterior():
    rng = np.random.default_rng(2)
    other = 0.3 + 0.8 * rng.standard_normal((3000, SIZE))
    proposal = IndependenceProposal(other, -np.sum((other - 0.3) ** 2, axis=1) / 1.28, NO_BOUNDS)
    points = curved_samples(3000, rng)
    for _ in range(3):
        points, share = step_each(proposal, points, curved, rng)
    assert 0.1 < share < 0.5
    assert min(stats.kstest(column, "norm").pvalue for column in straightened(points).T) > 1e-3


def test_trials_stay_within_the_priors_bounds():
    rng = np.random.default_rng(3)
    samples = rng.exponential(size=(1000, 1))
    proposal = IndependenceProposal(samples, -samples[:, 0], np.array([[0, np.inf]]))
    trials = [proposal.propose(point, rng)[0][0] for point in samples]
    assert min(trials) > 0
    assert stats.kstest(trials, "expon").pvalue > 1e-3


def test_a_point_that_no_trial_could_reach_is_not_left_by_one():
    rng = np.random.default_rng(4)
    samples = curved_samples(1000, rng)
    far = np.full(SIZE, 30.0)
    assert IndependenceProposal(samples, curved(samples), NO_BOUNDS).propose(far, rng)[1] == -np.inf


def test_samples_that_do_not_span_the_parameters_give_no_such_proposals():
    samples = curved_samples(1000, np.random.default_rng(5))
    samples[:, 3] = 1
    with pytest.raises(np.linalg.LinAlgError):
        IndependenceProposal(samples, curved(samples), NO_BOUNDS)


def test_very_many_parameters_get_no_such_proposals():
    assert samples_needed(27) < 1000
    assert samples_needed(100) == np.inf
