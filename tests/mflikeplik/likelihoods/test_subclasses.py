"""Cobaya samples what a subclass computes, and not its parent."""

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError

import mflikeplik
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import toy_dls

GAIN = 1.01


def in_cobaya(cls, dataset, **own):
    """The likelihood in a model, its parameters there, and a function for Cobaya's ln L."""
    options = {"dataset": str(dataset)} if "dataset" in cls.get_defaults() else {}
    values = FIDUCIAL | {"A_planck": GAIN} | own
    params = {name: values[name] for name in cls.get_defaults()["params"]}
    model = get_model(
        {
            "likelihood": {"mine": {"external": cls, **options}},
            "theory": {"support.datasets.ScaledSpectra": None},
            "params": params | {"scale": 1, "A_planck": {"prior": [0.5, 1.5]}},
        }
    )
    return model.likelihood["mine"], params, lambda gain=GAIN: model.loglike([gain])[0]


def gaussian(data, model):
    residual = data.bandpowers - model
    return -residual @ np.linalg.solve(data.covariance, residual) / 2


def with_parameter(parent, name):
    return parent.get_defaults()["params"] | {name: None}


@pytest.mark.parametrize("name", ["TTTEEE", "TT_lite", "LowTT", "LowEE"])
def test_loglike_with_a_parameter_of_its_own(name, toy_original):
    parent = getattr(mflikeplik, name)

    class Tempered(parent):
        params = with_parameter(parent, "temperature")

        def loglike(self, dls, temperature, **nuisance):
            return super().loglike(dls, **nuisance) / temperature

    _, _, parents = in_cobaya(parent, toy_original)
    _, _, sampled = in_cobaya(Tempered, toy_original, temperature=4)
    assert sampled() == pytest.approx(parents() / 4)


@pytest.mark.parametrize("name", ["TT", "TT_lite", "LowTT"])
def test_a_change_of_the_spectra_in_place_does_not_add_up(name, toy_original):
    parent = getattr(mflikeplik, name)

    class Louder(parent):
        def loglike(self, dls, **nuisance):
            dls["tt"] *= 1.1
            return super().loglike(dls, **nuisance)

    like, params, sampled = in_cobaya(Louder, toy_original)
    for gain in (1.0, 1.02, 1.04):
        expected = parent.loglike(
            like, {"tt": 1.1 * toy_dls()["tt"]}, **params | {"A_planck": gain}
        )
        assert sampled(gain) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["TTTEEE", "TTTEEE_lite"])
@pytest.mark.parametrize("has_parameter", [False, True])
def test_model_vector(name, has_parameter, toy_original):
    parent = getattr(mflikeplik, name)

    class Shifted(parent):
        params = with_parameter(parent, "shift" if has_parameter else "A_planck")

        def model_vector(self, dls, shift=2, **nuisance):
            return super().model_vector(dls, **nuisance) + shift * self.data.errors

    plain, params, _ = in_cobaya(parent, toy_original)
    like, given, sampled = in_cobaya(Shifted, toy_original, shift=3)
    model = plain.model_vector(toy_dls(), **params) + (2 + has_parameter) * like.data.errors
    assert sampled() == pytest.approx(gaussian(like.data, model))
    assert like.loglike(toy_dls(), **given) == pytest.approx(gaussian(like.data, model))
    assert like.loglike(toy_dls(), **given | {"A_planck": -1}) == -np.inf
    assert like.loglike(toy_dls() | {"te": np.nan * toy_dls()["te"]}, **given) == -np.inf


def test_components_from_a_mixin(toy_original):
    class NoDust:
        def components(self, dls, **nuisance):
            return {k: v for k, v in super().components(dls, **nuisance).items() if k != "dust"}

    class Clean(NoDust, mflikeplik.TE):
        pass

    plain, params, _ = in_cobaya(mflikeplik.TE, toy_original)
    no_dust = {name: 0 for name in params if name.startswith("galf_TE_A")}
    expected = plain.loglike(toy_dls(), **params | no_dust)
    assert in_cobaya(Clean, toy_original)[2]() == pytest.approx(expected)


@pytest.mark.parametrize("cls", [mflikeplik.TT, mflikeplik.TT_lite])
def test_methods_that_are_replaced_after_a_call(cls, toy_original, monkeypatch):
    like, _, sampled = in_cobaya(cls, toy_original)
    sampled()
    like.model_vector = lambda dls, **_: 0.9 * like.data.bandpowers
    assert sampled(1.02) == pytest.approx(gaussian(like.data, 0.9 * like.data.bandpowers))
    like.model_vector = lambda dls, **_: 1.0
    with pytest.raises(LoggedError, match="one value for each of the"):
        sampled(1.03)
    del like.model_vector
    monkeypatch.setattr(cls.__base__, "loglike", lambda self, dls, **_: -7.0)
    assert sampled(1.04) == -7


@pytest.mark.parametrize("parent", [mflikeplik.TT, mflikeplik.TT_lite, mflikeplik.LowTT])
def test_an_override_that_cannot_take_the_parameters_is_refused(parent, toy_original):
    class Deaf(parent):
        def loglike(self, dls):
            return 0.0

    with pytest.raises(LoggedError, match=r"Deaf\.loglike cannot be called"):
        in_cobaya(Deaf, toy_original)


def test_a_parameter_that_no_override_takes_stops_the_run(toy_original):
    class Careless(mflikeplik.TT):
        params = with_parameter(mflikeplik.TT, "forgotten")

        def loglike(self, dls, **nuisance):
            return super().loglike(dls, **nuisance)

    sampled = in_cobaya(Careless, toy_original, forgotten=1)[2]
    with pytest.raises(LoggedError, match="'forgotten' is not a nuisance parameter"):
        sampled()


def test_a_change_that_may_count_twice_is_pointed_out(toy_original, caplog):
    class Both(mflikeplik.LowTT):
        def loglike(self, dls, **params):
            return super().loglike(dls, **params) - 1

        def logp(self, **params):
            return super().logp(**params) - 1

    in_cobaya(Both, toy_original)
    assert "counts twice" in caplog.text
