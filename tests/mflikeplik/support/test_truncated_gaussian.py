import numpy as np
import pytest
from scipy import stats

from mflikeplik.support.truncated_gaussian import truncated_moments


@pytest.mark.parametrize("limits", [(0.5, np.inf), (-np.inf, -30), (-1, 2), (-np.inf, np.inf)])
def test_one_limited_parameter_is_exact_and_moves_the_one_that_it_is_correlated_with(limits):
    covariance = np.array([[1, 1.6], [1.6, 4]])
    design = np.linalg.inv(np.linalg.cholesky(covariance))
    lower, upper = np.transpose([limits, (-np.inf, np.inf)])
    found = truncated_moments(design, design @ [0, 3], lower, upper)
    mean, variance = stats.truncnorm.stats(*limits)
    slope = covariance[0]
    assert found.converged
    assert found.mean == pytest.approx([0, 3] + slope * mean)
    expected = covariance + (variance - 1) * np.outer(slope, slope)
    np.testing.assert_allclose(found.root @ found.root.T, expected, rtol=1e-6)
