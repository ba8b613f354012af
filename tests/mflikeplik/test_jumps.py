"""The long jumps must leave the posterior as it is, Gaussian or not."""

import cobaya
import numpy as np
import pytest
from scipy import stats

from mflikeplik import add_jumps


def test_a_skewed_and_a_cut_posterior_are_sampled_exactly():
    _, sampler = cobaya.run(
        {
            "likelihood": {"toy": lambda x, y: 2 * np.log(x) - x - y**2 / 2},
            "params": {
                "x": {"prior": [0, 40], "ref": 3, "proposal": 2},
                "y": {"prior": [0, 10], "ref": 1, "proposal": 0.6},
            },
            "sampler": {
                "mcmc": {
                    "callback_function": add_jumps,
                    "callback_every": 200,
                    "learn_every": 2000,
                    "max_samples": 12000,
                    "Rminus1_stop": 0,
                    "seed": 1,
                }
            },
        }
    )
    assert sampler.get_new_sample != sampler.get_new_sample_metropolis
    samples = sampler.samples(skip_samples=0.1)
    for name, exact in (("x", stats.gamma(3)), ("y", stats.halfnorm())):
        for level in (0.1, 0.5, 0.9):
            share = np.average(samples[name] < exact.ppf(level), weights=samples["weight"])
            assert share == pytest.approx(level, abs=0.02), (name, level)
