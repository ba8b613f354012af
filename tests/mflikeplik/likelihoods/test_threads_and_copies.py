"""One likelihood in several threads, and its copies in other processes."""

import copy
import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from cobaya import get_model
from cobaya.log import LoggedError

import mflikeplik
from mflikeplik.datasets.reference import plain_chi2
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import ScaledSpectra, toy_dls

COPIERS = [copy.deepcopy, lambda like: pickle.loads(pickle.dumps(like))]  # noqa: S301


def scaled(scale):
    return {kind: scale * dl for kind, dl in toy_dls().items()}


def test_threads_never_get_each_others_values(toy_original):
    like = mflikeplik.TTTEEE({"dataset": toy_original})
    points = [
        (scaled(1), FIDUCIAL | {"A_sz": 3}),
        (scaled(1), FIDUCIAL | {"A_sz": 7, "cib_index": -1.1}),
        (scaled(1.1), dict(reversed(FIDUCIAL.items()))),
        (scaled(1.2), FIDUCIAL | {"calib_100P": 1.0}),
    ]

    def values(point):
        return {like.loglike(point[0], **point[1]) for _ in range(5000)}

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(len(points)) as pool:
            found = list(pool.map(values, points))
    finally:
        sys.setswitchinterval(interval)
    for point, seen in zip(points, found, strict=True):
        assert list(seen) == [pytest.approx(-plain_chi2(like.data, *point) / 2, rel=1e-10)]


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize("name", ["TTTEEE", "TT", "TE", "EE"])
def test_a_copy_gives_the_same_values_before_and_after_calls(toy_original, name, copier):
    like = getattr(mflikeplik, name)({"dataset": toy_original})
    before = copier(like)
    like.loglike(toy_dls(), **FIDUCIAL)
    after = copier(like)
    for change in ({}, {"A_planck": 1.01}, {"calib_143P": 1.0}):
        expected = like.loglike(toy_dls(), **FIDUCIAL | change)
        assert before.loglike(toy_dls(), **FIDUCIAL | change) == expected
        assert after.loglike(toy_dls(), **FIDUCIAL | change) == expected


@pytest.fixture
def model(toy_original):
    """A model that has been called, and that pickle refuses for its lambdas."""
    model = get_model(
        {
            "likelihood": {
                "mflikeplik.TTTEEE": {"dataset": str(toy_original)},
                "mflikeplik.LowTT": None,
                "mflikeplik.LowEE": None,
            },
            "theory": {"toy": ScaledSpectra},
            "params": {"scale": {"prior": [0, 2]}, "calib_100P": 1.0},
        }
    )
    model.loglikes(point_of(model, 1.0))
    return model


def point_of(model, scale):
    values = FIDUCIAL | {"scale": scale}
    return {name: values[name] for name in model.parameterization.sampled_params()}


def calls_of(model):
    """Each likelihood's `loglike`, which then needs only spectra."""
    plik, *low = model.likelihood.values()
    nuisance = {name: value for name, value in point_of(model, 1).items() if name != "scale"}
    overall = {"A_planck": nuisance["A_planck"]}
    return [partial(plik.loglike, **nuisance), *(partial(like.loglike, **overall) for like in low)]


def test_a_pool_takes_the_likelihoods_of_a_model_with_its_constants(model):
    expected = model.loglikes(point_of(model, 1.1), return_derived=False)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = [pool.apply_async(call, [scaled(1.1)]).get(300) for call in calls_of(model)]
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_leaves_its_model_behind_and_says_so(model, copier):
    for like in model.likelihood.values():
        with pytest.raises(LoggedError, match="Call loglike"):
            copier(like).logp(**FIDUCIAL)


def test_a_copy_of_a_whole_model_is_a_model_of_its_own(model):
    twin = copy.deepcopy(model)
    found = twin.loglikes(point_of(model, 1.2), return_derived=False)
    assert list(found) == list(model.loglikes(point_of(model, 1.2), return_derived=False))
