"""The fit, on functions that are known."""

import numpy as np
import pytest

from mflikeplik.surrogate.boltzmann.calls import Call
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.fitting.kernel import Hyperprior, Kernel, KernelGeometry
from mflikeplik.surrogate.fitting.variables import Frame

KEY = "parameter/sigma8"


def predicted(name, function, points, at):
    calls = [Call(point, {KEY: np.array(function(*point))}) for point in points]
    fit = Fit((name, "ns"), calls, Frame.around((name, "ns"), points), asked={KEY})
    return fit.predict(np.array(at))[0][KEY]


@pytest.mark.parametrize("name", ["mnu", "m_ncdm"])
def test_the_tail_of_a_neutrino_mass_is_reached_from_its_bulk(name):
    def function(mass, ns):
        return 0.8 * ns - 0.2 * mass**1.5

    rng = np.random.default_rng(0)
    points = np.c_[rng.exponential(0.08, 24), rng.normal(0.96, 0.005, 24)]
    ours, plain = (predicted(n, function, points, (0.3, 0.97)) for n in (name, "other"))
    assert abs(ours - function(0.3, 0.97)) < 0.1 * abs(plain - function(0.3, 0.97))


def test_a_mass_that_may_be_negative_stays_smooth_through_zero():
    points = np.random.default_rng(1).normal((0, 0.96), (0.08, 0.005), (24, 2))
    found = predicted("mnu", lambda mass, ns: 0.8 * ns - 0.2 * mass, points, (0.01, 0.96))
    assert found == pytest.approx(0.766, abs=1e-5)


@pytest.mark.parametrize("stationary", [False, True])
def test_the_kernels_gradient_is_that_of_its_gram_matrix(stationary):
    rng = np.random.default_rng(2)
    x, slope = rng.uniform(-1.5, 3, (12, 3)), np.cov(rng.standard_normal((12, 20)))
    geometry = KernelGeometry(
        np.eye(3) + 0.2, np.array([-2.0, -50, 1]), np.array([True, True, False])
    )
    mean = Hyperprior.of(3, stationary=stationary).mean
    hyper = mean / 3 + 0.3 * rng.standard_normal(len(mean))

    def function(values):
        kernel = Kernel(values, geometry)
        return np.sum(slope * kernel.gram(kernel.prepare(x)))

    steps = 1e-5 * np.eye(len(hyper))
    expected = [(function(hyper + step) - function(hyper - step)) / 2e-5 for step in steps]
    kernel = Kernel(hyper, geometry)
    assert kernel.gradient(kernel.prepare(x), slope) == pytest.approx(expected, rel=1e-4, abs=1e-4)
