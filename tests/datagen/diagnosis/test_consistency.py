import numpy as np
import pytest

from datagen.diagnosis.consistency import Check

ELL = np.arange(35.0, 600, 10)
MODEL = (1 + 0.6 * np.cos(ELL / 45)) / ELL**2
ERRORS = MODEL / np.sqrt(10 * ELL)


def check(seed=0, scatter=1.0, offset=0.0):
    noise = scatter * ERRORS * np.random.default_rng(seed).normal(size=len(ELL))
    return Check("TT", ELL, noise + offset * MODEL, MODEL, np.diag(ERRORS))


def test_chance_fails_one_check_in_a_thousand_and_fewer_among_many():
    checks = [check(seed) for seed in range(6000)]
    assert 1 <= sum(each.fails(1) for each in checks) <= 14
    assert sum(each.fails(30) for each in checks) <= 1


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"offset": 0.04}, r"a gain: the spectrum is off by +4."),
        ({"offset": 0.08 * (ELL / 600) ** 2}, "too wide"),
        ({"offset": -0.08 * (ELL / 600) ** 2}, "too narrow"),
        ({"scatter": 2.0}, "noise: the scatter is 1.8"),
        ({"scatter": 0.4}, "noise: the scatter is 0.3"),
        ({"offset": 0.06 * np.sin(ELL / 40)}, "No gain, beam, dust, point sources or noise fits"),
        (
            {"offset": 0.9 * (ELL / 35) ** -0.6 / ELL**2 / MODEL},
            "dust, or another steep foreground",
        ),
        ({"offset": 3 * np.exp(-ELL / 30)}, "high by up to"),
    ],
)
def test_a_failure_is_given_its_cause(fault, words):
    assert check(**fault).fails(10)
    assert words in check(**fault).cause()
    assert "; or" not in check(**fault).cause()
