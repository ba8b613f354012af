"""Cobaya's chains with long jumps must leave the posterior as it is, Gaussian or not."""

import cobaya
import numpy as np
import pytest
from scipy import stats

from mflikeplik import add_jumps
from mflikeplik.jumps.stepper import mixture_share

LEVELS = (0.1, 0.5, 0.9)


def run(likelihood, params, samples=8000, output=None, **options):
    options = {
        "callback_function": add_jumps,
        "callback_every": 200,
        "learn_every": 2000,
        "max_samples": samples,
        "Rminus1_stop": 0,
        "seed": 1,
    } | options
    info = {"likelihood": {"toy": likelihood}, "params": params, "sampler": {"mcmc": options}}
    return cobaya.run(info, output=output, resume=bool(output))[1]


def assert_follows(values, weights, exact):
    shares = [np.average(values < exact.ppf(level), weights=weights) for level in LEVELS]
    assert shares == pytest.approx(LEVELS, abs=0.02)


@pytest.mark.parametrize("temperature", [1, 2])
def test_a_skewed_and_a_cut_posterior_are_sampled_exactly(temperature):
    params = {
        "x": {"prior": [0, 80], "ref": 3, "proposal": 2},
        "y": {"prior": [0, 10], "ref": 1, "proposal": 0.6},
    }
    sampler = run(lambda x, y: 2 * np.log(x) - x - y**2 / 2, params, temperature=temperature)
    x, y, weights = sampler.collection.data[["x", "y", "weight"]].to_numpy()[800:].T
    assert weights.mean() < 1.6  # A random walk waits for three steps or more.
    assert_follows(x, weights, stats.gamma(1 + 2 / temperature, scale=temperature))
    assert_follows(y, weights, stats.halfnorm(scale=temperature**0.5))


def test_heavy_tails_and_a_wall_that_is_no_bound_are_sampled_exactly():
    def likelihood(x, y):
        return -3 * np.log1p(x**2 / 5) - (y - x) ** 2 / 2 if y > x else -np.inf

    params = {name: {"prior": [-99, 99], "ref": i, "proposal": 1} for i, name in enumerate("xy")}
    x, y, weights = run(likelihood, params).collection.data[["x", "y", "weight"]].to_numpy().T
    assert_follows(x, weights, stats.t(5))
    assert_follows(y - x, weights, stats.halfnorm())


def test_a_resumed_chain_redraws_from_its_old_samples(tmp_path):
    params = {"x": {"prior": [-9, 9], "ref": 0, "proposal": 1}}
    run("lambda x: -x**2 / 2", params, 400, str(tmp_path / "chain"))
    sampler = run("lambda x: -x**2 / 2", params, 800, str(tmp_path / "chain"))
    assert sampler.collection["weight"][600:].mean() < 1.3


@pytest.mark.parametrize(
    ("active", "independent", "share"), [(1, 0.05, 0.6), (6 / 29, 0.8, 0.6), (6 / 29, 0.05, 0.2)]
)
def test_a_mixture_gives_way_if_the_parameters_it_lacks_hardly_move(active, independent, share):
    assert mixture_share(active, independent) == pytest.approx(share)
