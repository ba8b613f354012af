from dataclasses import replace

import numpy as np
import pytest
from packaging.version import Version

import mflikeplik
from mflikeplik.datasets.fingerprint import fingerprint, first_difference

# What chains on the first edition of `bundled` have recorded. It is never regenerated.
RECORDED = "0.1.0+data1.6a5dba2fbae78afde5396bf0d8323dfb220f4e5e"


@pytest.fixture(scope="module")
def data():
    return mflikeplik.TTTEEE({"dataset": "bundled", "version": RECORDED}).data


def difference(data, **changes):
    return first_difference(RECORDED.partition("+")[2], fingerprint(replace(data, **changes)))


def test_single_precision_is_the_same_numbers(data):
    def rounded(values):
        if isinstance(values, dict):
            return {key: rounded(value) for key, value in values.items()}
        return values.astype(np.float32).astype(float)

    parts = ("bandpowers", "covariance", "foregrounds", "systematics")
    assert difference(data, **{part: rounded(getattr(data, part)) for part in parts}) is None
    assert Version(f"1+{fingerprint(data)}").local


@pytest.mark.parametrize("at", [0, 700, 2287])
def test_a_small_change_to_one_number_is_seen(data, at):
    bandpowers, covariance = data.bandpowers.copy(), data.covariance.copy()
    bandpowers[at] += 0.002 * data.errors[at]
    covariance[[at, at + 1], [at + 1, at]] += 0.01 * data.errors[at] * data.errors[at + 1]
    assert difference(data, bandpowers=bandpowers) == "bandpowers"
    assert difference(data, covariance=covariance) == "covariance"


def test_sums_that_straddle_the_end_of_their_range_agree():
    assert first_difference("data1." + 40 * "0", "data1." + 8 * "0" + 32 * "f") is None
