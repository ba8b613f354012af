"""The surrogate: its training and cache with a fake CAMB, and the shipped one with the real one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from cobaya.yaml import yaml_load_file

from mflikeplik.model.parameters import FIDUCIAL
from mflikeplik.support.resources import RUN_FILES
from mflikeplik.surrogate import boltzmann, library
from support.fake_camb import FakeCamb

STORED = Path(__file__).parents[1] / "stored/surrogate_v1"
POINT = {"As": 2.13e-9, "ns": 0.958}


@pytest.fixture
def camb(monkeypatch, tmp_path):
    monkeypatch.setenv("MFLIKEPLIK_CACHE", str(tmp_path))
    monkeypatch.setattr(boltzmann, "run_camb", fake := FakeCamb())
    return fake


def make_model(options=None, **params):
    varied = {"As": {"prior": [1e-10, 1e-8]}, "ns": {"prior": [0.5, 1.5]}, "sigma8": None}
    model = get_model(
        {
            "likelihood": {"one": None},
            "theory": {"mflikeplik.Surrogate": options},
            "params": varied | params,
        }
    )
    model.add_requirements({"Cl": {"tt": 2000}})
    return model


def spectrum(model, point, **conventions):
    model.logposterior(point)
    return model.provider.get_Cl(**{"ell_factor": True} | conventions)["tt"]


def truth(point):
    return FakeCamb()(point | {"lmax": 2508}).dls[0]


def test_it_trains_once_and_then_needs_no_camb(camb):
    make_model()
    assert camb.calls > 40
    camb.calls = 0
    model = make_model()
    np.testing.assert_allclose(spectrum(model, POINT), truth(POINT), rtol=1e-5)
    assert model.logposterior(POINT).derived == pytest.approx([0.81 * (2.13 / 2.1) ** 0.5], 1e-5)
    assert camb.calls == 1  # the check that the installed CAMB is the one of the training


def test_outside_its_region_it_calls_camb(camb):
    model, far = make_model(), {"As": 2.1e-9, "ns": 1.3}
    camb.calls = 0
    np.testing.assert_array_equal(spectrum(model, far), truth(far))
    assert camb.calls == 1


def test_units_and_the_ell_factor_are_cobayas(camb):
    cl = spectrum(make_model(), POINT, ell_factor=False, units="1")
    assert cl[100] * 100 * 101 / (2 * np.pi) * 2.7255e6**2 == pytest.approx(truth(POINT)[100], 1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"mnu": 0.1},
        {"options": {"extra_args": {"lens_potential_accuracy": 2}}},
        {"options": {"region": {"ns": {"mean": 0.97, "sigma": 0.004}}}},
    ],
)
def test_other_settings_do_not_get_the_cached_one(camb, change):
    make_model(mnu=0.06)
    camb.calls = 0
    make_model(**{"mnu": 0.06} | change)
    assert camb.calls > 40


def test_a_changed_camb_does_not_get_the_cached_one(camb):
    make_model()
    camb.gain = 1.001
    np.testing.assert_allclose(spectrum(make_model(), POINT), 1.001 * truth(POINT), rtol=1e-5)


def test_a_damaged_file_is_trained_again(camb, tmp_path):
    make_model()
    (path,) = tmp_path.glob("surrogates/*.npz")
    path.write_bytes(path.read_bytes()[:1000])
    np.testing.assert_allclose(spectrum(make_model(), POINT), truth(POINT), rtol=1e-5)


def test_a_stopped_training_continues(camb, monkeypatch):
    def stopping(arguments):
        if camb.calls == 30:
            raise KeyboardInterrupt
        return camb(arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(boltzmann, "run_camb", stopping)
        make_model()
    make_model()
    in_two_parts, camb.calls = camb.calls, 0
    make_model(mnu=0.1)
    assert in_two_parts == camb.calls


def test_a_surrogate_of_format_1_still_opens(camb, tmp_path):
    shutil.copytree(STORED, tmp_path / "surrogates")
    np.testing.assert_allclose(spectrum(make_model(), POINT), truth(POINT), rtol=1e-5)
    assert camb.calls == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mnu": {"prior": [0, 1]}}, "needs its rough posterior"),
        ({"options": {"region": {"nnu": {"mean": 3, "sigma": 1}}}}, "not among the parameters"),
        ({"options": {"region": {"ns": {"mean": 1, "sigma": 0}}}}, "positive sigma"),
        ({"options": {"extra_args": {"ns": 1}}}, "both in params and in extra_args"),
    ],
)
def test_bad_options(camb, change, message):
    with pytest.raises(LoggedError, match=message):
        make_model(**change)


def test_the_shipped_one_gives_the_chi2_of_cobayas_camb(monkeypatch):
    monkeypatch.setattr(library, "train", lambda *_: pytest.fail("lcdm.yaml had to train"))
    ours, theirs = (
        get_model(yaml_load_file(str(RUN_FILES / f"{name}.yaml"))) for name in ("lcdm", "lcdm_camb")
    )
    values = FIDUCIAL | {"ombh2": 0.0225, "omch2": 0.119, "theta_MC_100": 1.0411, "tau": 0.06}
    values |= {"logA": 3.053, "ns": 0.968}
    point = {name: values[name] for name in ours.parameterization.sampled_params()}
    found, expected = (model.logposterior(point, as_dict=True) for model in (ours, theirs))
    assert found["loglikes"] == pytest.approx(expected["loglikes"], abs=0.04)
    for name in ("H0", "omegam", "sigma8", "S8", "zrei", "rdrag", "age"):
        assert found["derived"][name] == pytest.approx(expected["derived"][name], rel=5e-4), name
