"""The surrogate beside Cobaya's own `camb`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from cobaya.yaml import yaml_load_file

from mflikeplik import load_dataset
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.support.resources import RUN_FILES
from mflikeplik.surrogate.boltzmann import warm_start
from mflikeplik.surrogate.boltzmann.calls import read_calls
from mflikeplik.surrogate.boltzmann.solver import Code, Solver
from mflikeplik.surrogate.search.result import Trained
from mflikeplik.upgrade.surrogates import Polynomials

STORED = Path(__file__).parents[1] / "stored"
COSMOLOGY = {"ombh2": 0.0224, "omch2": 0.12, "H0": 68, "tau": 0.05, "As": 2e-9, "ns": 0.96}
POINT = FIDUCIAL | {"ombh2": 0.0225, "omch2": 0.119, "theta_MC_100": 1.0411, "tau": 0.06}
POINT |= {"logA": 3.053, "ns": 0.968}


@pytest.fixture
def spectra_calls(monkeypatch):
    """The calls in which CAMB had to compute spectra."""
    made, call = [], Solver.__call__

    def counted(self, params):
        made.extend([params] * ("Cl/tt" in self.products))
        return call(self, params)

    monkeypatch.setattr(Solver, "__call__", counted)
    return made


def posterior(name, **params):
    info = yaml_load_file(str(RUN_FILES / f"{name}.yaml"))
    info["params"] |= params
    model = get_model(info)
    point = {name: POINT[name] for name in model.parameterization.sampled_params()}
    return model.logposterior(point, as_dict=True)


@pytest.fixture(scope="module")
def expected():
    return posterior("lcdm_camb", zre=None, omegab=None)


def assert_agrees(found, expected):
    assert found["loglikes"] == pytest.approx(expected["loglikes"], abs=0.04)
    for name, value in found["derived"].items():
        assert value == pytest.approx(expected["derived"][name], rel=5e-4), name


@pytest.mark.slow
def test_lcdm_needs_no_training_nor_does_a_default_written_out(expected, spectra_calls):
    assert_agrees(posterior("lcdm"), expected)
    assert len(spectra_calls) <= 20  # none, with the build of CAMB that made the shipped calls
    spectra_calls.clear()
    assert_agrees(posterior("lcdm", omk=0, w=-1, Alens=1, zre=None, omegab=None), expected)
    assert not spectra_calls


@pytest.mark.slow
def test_a_surrogate_of_format_1_saves_the_training(expected, spectra_calls, cache, monkeypatch):
    monkeypatch.setattr(warm_start, "SHIPPED", cache / "none")
    shutil.copytree(STORED / "surrogate_v1_lcdm", cache)
    assert_agrees(posterior("lcdm"), expected)
    assert len(spectra_calls) <= 14


def test_lcdm_in_format_1_opens_and_gives_plancks_spectrum():
    (path,) = (STORED / "surrogate_v1_lcdm").iterdir()
    centre, *around = Polynomials(path).predictions()
    planck = load_dataset("bundled").reference.dls["tt"][30:2000]
    assert centre.dls["tt"][30:2000] == pytest.approx(planck, rel=0.005)
    assert np.mean([own.derived["H0"] for own in around]) == pytest.approx(67.3, abs=1)


def test_the_polynomials_of_format_1_give_what_they_were_fitted_to():
    (path,) = (STORED / "surrogate_v1").iterdir()
    old = Polynomials(path)
    assert old.varied == ("As", "ns")
    (_, dls, derived), ell = old.at(np.array([2.13e-9, 0.958])), np.arange(2, 2509)
    tt = 2.13 / 2.1 * (ell / 700) ** (0.958 - 1) * 3000 * np.exp(-ell / 700)
    np.testing.assert_allclose(dls["tt"][2:], tt, rtol=1e-5)
    assert derived["sigma8"] == pytest.approx(0.81 * (2.13 / 2.1) ** 0.5, 1e-5)


def test_files_of_format_2_still_open():
    header, (call,) = read_calls(STORED / "surrogate_v2/call.npz")
    assert header["identity"]["varied"] == ["As", "bump", "ns"]
    As, _, ns = call.point
    assert call.outputs["parameter/sigma8"] == pytest.approx(0.81 * (As / 2.1e-9) ** 0.5 * ns**2)
    trained, _, sampled = Trained.read(STORED / "surrogate_v2/chain.surrogate.npz", ["Cl/tt"])
    assert sampled == ["logA", "ns", "bump"]
    outputs, _ = trained.fit.predict(np.array([2.1e-9, 0.05, 0.95]))
    assert outputs["Cl/ee"][100] == pytest.approx(2 * (1 + 0.01 / 300), rel=1e-6)


@pytest.mark.parametrize(("version", "then"), [(2, 0.7450835938), (3, 0.7431576584)])
def test_a_chains_fit_in_the_neutrino_mass_gives_what_it_gave_when_it_was_stored(version, then):
    path = STORED / f"surrogate_v{version}/mass.surrogate.npz"
    outputs, _ = Trained.read(path, ["parameter/sigma8"])[0].fit.predict(np.array([0.3, 0.97]))
    assert outputs["parameter/sigma8"] == pytest.approx(then, abs=1e-6)


def test_every_product_has_the_conventions_of_camb():
    z, pairs = [0.0, 0.5, 1.0, 2.0], [[0.5, 1.0], [0.0, 2.0]]
    by_redshift = (
        *("Hubble", "angular_diameter_distance", "comoving_radial_distance", "sigma8_z"),
        *("fsigma8", "Omega_b", "Omega_cdm", "Omega_nu_massive"),
    )
    providers = []
    for theory in ("camb", "mflikeplik.Surrogate"):
        options = {"extra_args": {"lens_potential_accuracy": 0}}
        params = COSMOLOGY | {"r": 0.1, "TCMB": 2.8}
        model = get_model(
            {"theory": {theory: options}, "likelihood": {"one": None}, "params": params}
        )
        model.add_requirements(
            {name: {"z": z[1:]} for name in by_redshift}
            | {name: {"tt": 300} for name in ("unlensed_Cl", "lensed_scal_Cl")}
            | {"Cl": {"tt": 300, "pp": 300, "tp": 300}, "rdrag": None, "omegal": None}
            | {"angular_diameter_distance_2": {"z_pairs": pairs}}
            | {"Pk_interpolator": {"z": z, "k_max": 1, "nonlinear": [False, True]}}
            | {"sigma_R": {"z": [1.0, 0.5], "R": [8, 20]}}
        )
        model.logposterior({})
        providers.append(model.provider)

    def same(read, rtol=1e-6):
        theirs, ours = map(read, providers)
        np.testing.assert_allclose(ours, theirs, rtol=rtol)

    for name in by_redshift:
        same(lambda p, name=name: getattr(p, f"get_{name}")([2.0, 0.5]))
    for units in ("FIRASmuK2", "muK2", "1"):
        for factor in (True, False):
            conventions = {"ell_factor": factor, "units": units}
            for kind in ("tt", "te", "et", "ee", "bb", "pp", "pt", "tp", "ell"):
                same(lambda p, k=kind, c=conventions: p.get_Cl(**c)[k][:301])
            same(lambda p, c=conventions: p.get_unlensed_Cl(**c)["bb"][:301])
            same(lambda p, c=conventions: p.get_lensed_scal_Cl(**c)["bb"][:301])
    same(lambda p: p.get_angular_diameter_distance_2([[0.0, 2.0], [1.0, 0.5]]))
    same(lambda p: p.get_param(["rdrag", "omegal", "H0"]))
    for part in range(3):
        same(lambda p, part=part: p.get_sigma_R()[part])
    k = np.geomspace(1e-4, 1, 300)
    for nonlinear in (False, True):
        same(lambda p, n=nonlinear: p.get_Pk_interpolator(nonlinear=n).P([0.2, 2], k), 2e-4)


def test_an_object_is_refused_by_name():
    likelihood = {"external": "lambda _self: 0", "requires": {"CAMBdata": None}}
    info = {"theory": {"mflikeplik.Surrogate": None}, "likelihood": {"mine": likelihood}}
    with pytest.raises(LoggedError, match=r"asks for CAMBdata.*Use the theory `camb`"):
        get_model(info | {"params": COSMOLOGY})


def test_grids_at_other_redshifts_are_other_products():
    code = Code("camb", {}, None)
    wants = ([("Pk_grid", {"z": z, "k_max": 1})] for z in ([0, 0.5], [0, 1]))
    first, second = (Solver(code, list(COSMOLOGY), asked, []).products for asked in wants)
    assert first
    assert not first.keys() & second.keys()


def test_the_background_is_added_to_calls_that_take_sigma8():
    params = {name: value for name, value in COSMOLOGY.items() if name != "As"} | {"sigma8": 0.8}
    solver = Solver(Code("camb", {}, None), list(params), [("Cl", {"tt": 100})], ["rdrag"])
    assert solver.only(["parameter/rdrag"], params)(params)["parameter/rdrag"] == pytest.approx(
        147, 0.01
    )
