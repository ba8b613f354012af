"""A change to `like.data` is used by all calls, or refused."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cobaya import get_model

import mflikeplik
from mflikeplik import InputError
from mflikeplik.datasets.formats import native
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import one_sky, toy_dataset, toy_dls

TT = Spectrum("TT", 143, 143)
FAMILIES = ["TTTEEE", "TTTEEE_lite"]


class InCobaya:
    """A likelihood in a model, at a point where A_planck and a fixed parameter are not Planck's."""

    def __init__(self, name, dataset):
        values = FIDUCIAL | {"A_planck": 1.01, "calib_143P": 0.9}
        self.params = {p: values[p] for p in getattr(mflikeplik, name).get_defaults()["params"]}
        self.model = get_model(
            {
                "likelihood": {f"mflikeplik.{name}": {"dataset": str(dataset)}},
                "theory": {"support.datasets.ScaledSpectra": None},
                "params": self.params | {"scale": 1, "A_planck": {"prior": [0.5, 1.5]}},
            }
        )
        (self.like,) = self.model.likelihood.values()
        self.free = {name: value for name, value in self.params.items() if name != "calib_143P"}
        self.truth = self.like.model_vector(toy_dls(), **self.params)
        self.calls = {
            "Cobaya": lambda: self.model.loglike([1.01])[0],
            "logp": lambda: self.like.logp(**self.params),
            "loglike": lambda: self.like.loglike(toy_dls(), **self.free),
            "copy": lambda: copy.deepcopy(self.like).loglike(toy_dls(), **self.free),
        }
        for call in self.calls.values():  # to fill every cache
            call()


def gaussian(residual, covariance):
    return -residual @ np.linalg.solve(covariance, residual) / 2


@pytest.fixture(scope="module")
def windowed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windowed") / "dataset"
    native.write(one_sky(blurs=[4, 5]), folder)
    return folder


def test_bandpowers_that_are_written_into_a_lite_likelihood_are_used(toy_original):
    run = InCobaya("TTTEEE_lite", toy_original)
    data = run.like.data
    for sigmas, (name, call) in enumerate(run.calls.items(), start=1):
        data.bandpowers[:] = run.truth + sigmas * data.errors
        assert call() == pytest.approx(gaussian(sigmas * data.errors, data.covariance)), name
    data.bandpowers[0] = np.nan
    with pytest.raises(InputError, match="NaN"):
        run.calls["Cobaya"]()


@pytest.mark.parametrize("name", FAMILIES)
def test_data_that_are_assigned_are_used(name, toy_original):
    run = InCobaya(name, toy_original)
    old, version = run.like.data, run.like.get_version()
    mock = run.truth + old.errors
    run.like.data = replace(old, bandpowers=mock, covariance=4 * old.covariance)
    mock[:] = 0  # The likelihood has its own copy.
    for label, call in run.calls.items():
        assert call() == pytest.approx(gaussian(old.errors, old.covariance) / 4), label
    assert run.like.get_version() != version


def test_a_copy_of_the_data_can_be_edited_and_assigned(toy_original):
    like = mflikeplik.TT({"dataset": toy_original})
    data = copy.deepcopy(like.data)
    data.cholesky  # noqa: B018  (It is cached, and must not outlive the edit.)
    data.covariance[:] *= 4
    data.foregrounds["dust"][TT] = 0 * data.foregrounds["dust"][TT]
    expected = like.loglike(toy_dls(), **FIDUCIAL | {"gal545_A_143": 0}) / 4
    like.data = data
    assert like.loglike(toy_dls(), **FIDUCIAL) == pytest.approx(expected)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("copied", [False, True])
def test_every_other_write_is_refused(name, copied, windowed):
    like = getattr(mflikeplik, name)({"dataset": windowed})
    data = (pickle.loads(pickle.dumps(like)) if copied else like).data  # noqa: S301
    bins = next(iter(data.bins.values()))
    arrays = [data.covariance, data.errors, data.ell, bins.lmin, bins.lmax]
    if name == "TTTEEE":
        dicts = [data.bins, data.foregrounds, data.foregrounds["cib"], data.systematics]
        arrays += [data.bandpowers, data.cholesky, bins.windows]
        arrays += [data.foregrounds["cib"][TT], data.systematics["leakage"][TT]]
    else:
        dicts = [data.bins, data.windows]
        arrays += [data.windows["TT"], data.binning.data]
    for array in arrays:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    for mapping in dicts:
        with pytest.raises(InputError, match=r"like\.data = dataclasses\.replace"):
            mapping[next(iter(mapping))] = None


def test_data_that_do_not_fit_the_class_are_refused(toy_original):
    full, lite = (cls({"dataset": toy_original}) for cls in (mflikeplik.TT, mflikeplik.TT_lite))
    for like, data, message in [
        (full, toy_dataset(), "have EE and TE"),
        (full, lite.data, "cannot take a CmbOnly"),
        (lite, full.data, "cannot take a Dataset"),
        (lite, replace(lite.data, bandpowers=np.ones(1)), "a value for each bin"),
    ]:
        with pytest.raises(InputError, match=message):
            like.data = data


def test_two_loads_of_a_dataset_share_no_template(tmp_path):
    native.write(toy_dataset(), tmp_path / "toy", compact=True)
    one, other = (mflikeplik.load_dataset(tmp_path / "toy").foregrounds for _ in range(2))
    assert not np.shares_memory(one["cib"][TT], other["cib"][TT])


@pytest.mark.parametrize("parent", [mflikeplik.TT, mflikeplik.TT_lite])
def test_a_subclass_makes_its_mock_as_it_starts(parent, toy_original):
    params = FIDUCIAL if parent is mflikeplik.TT else {}

    class Forecast(parent):
        def initialize(self):
            super().initialize()
            self.data = replace(self.data, bandpowers=self.model_vector(toy_dls(), **params))

    like = Forecast({"dataset": toy_original})
    assert like.loglike(toy_dls(), **params) == pytest.approx(0, abs=1e-8)
