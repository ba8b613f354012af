"""Each form of block in Cobaya's manual for `camb` and `classy`: the code beside the surrogate."""

import logging
import os
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import camb
import cobaya
import numpy as np
import pytest
from cobaya import get_model
from cobaya.install import install
from cobaya.log import LoggedError
from cobaya.theories.classy import classy
from cobaya.theory import Theory

from mflikeplik.cli import main
from mflikeplik.surrogate.getters import Serving
from support.toy_code import toy_run

SURROGATE = "mflikeplik.Surrogate"
COSMOLOGY = {"H0": 68, "tau": 0.05, "As": 2e-9, "ns": 0.96}
PARAMS = {
    "camb": COSMOLOGY | {"ombh2": 0.0224, "omch2": 0.12},
    "classy": COSMOLOGY | {"omega_b": 0.0224, "omega_cdm": 0.12},
}
HUBBLE = {"Hubble": {"z": [1.0]}}


class Helium(Theory):
    def calculate(self, state, want_derived=True, **_):
        state["derived"] = {"YHe": 0.3}

    def get_can_provide_params(self):
        return ["YHe"]

    def get_requirements(self):
        return ["H0"]


class Boost(Theory):
    def get_requirements(self):
        return ["H0"]

    def get_non_linear_ratio(self, results):
        k, z = np.geomspace(1e-5, 100, 50), np.array(results.transfer_redshifts)[::-1]
        return {"k_h": k, "z": z, "ratio": np.tile(1 + k / (1 + k), (len(z), 1))}


def provider(code, theory, requires, params=()):
    """That of a model, after one point."""
    info = {
        "theory": theory,
        "likelihood": {"mine": {"external": "lambda _self: 0", "requires": requires}},
        "params": PARAMS[code] | dict(params),
    }
    model = get_model(info, debug=logging.ERROR)
    model.provider.derived = model.logposterior({}, as_dict=True)["derived"]
    return model.provider


def providers(code, block, requires, params=(), others=()):
    """That of the code itself, and that of the surrogate."""
    for name, own in ((code, {}), (SURROGATE, {"code": code})):
        yield provider(code, dict(others) | {name: deepcopy(block) | own}, requires, params)


NEUTRINOS = {
    **{"N_ncdm": 2, "m1": {"value": 0.05, "drop": True}},
    "m_ncdm": {"value": "lambda m1: f'{m1},0.01'", "derived": False},
}
BLOCKS = {
    "camb": [
        ({"extra_args": {"num_massive_neutrinos": 3, "nnu": 3.5}}, {"rdrag": None}),
        ({"path": "global", "ignore_obsolete": True}, {"age": None}),
        ({"stop_at_error": True, "speed": 2, "version": None}, {"omegal": None}),
        ({"renames": {"drag": "rdrag", "curved": "omk"}}, {"drag": None, "curved": 0.01}),
        ({"provides": ["tau0"]}, {"tau0": None}),
        ({"params": {"taurend": {"derived": True}}}, {"taurend": {"derived": True}}),
        ({"output_params": ["age", "zstar"]}, {"age": None, "zstar": None}),
        ({"input_params": [*PARAMS["camb"], "mnu"]}, {"mnu": 0.3, "rdrag": None}),
        ({"requires": ["DarkEnergy.w"]}, {"DarkEnergy.w": -0.8, "age": None}),
        ({"requires": "YHe"}, {"rdrag": None}),
    ],
    "classy": [
        ({"extra_args": {"N_ur": 3.5, "non linear": "halofit"}}, {"rdrag": None}),
        ({"path": "global", "ignore_obsolete": True, "stop_at_error": True}, {"age": None}),
        ({"output_params": ["rs_rec", "z_d"]}, {"rs_rec": None, "z_d": None}),
        ({"provides": ["rs_rec"]}, {"rs_rec": None}),
        ({"requires": ["YHe"]}, {"rdrag": None}),
        ({}, NEUTRINOS | {"Omega_m": None}),
    ],
}


@pytest.mark.parametrize(
    ("code", "block", "params"), [(c, *b) for c in BLOCKS for b in BLOCKS[c]], ids=str
)
def test_a_block_gives_what_it_gives_with_the_code(code, block, params):
    others = {"helium": {"external": Helium}} if "YHe" in block.get("requires", ()) else {}
    theirs, ours = providers(code, block, HUBBLE, params, others)
    assert theirs.derived
    assert ours.derived == pytest.approx(theirs.derived, rel=1e-10)
    assert ours.get_Hubble(1.0) == pytest.approx(theirs.get_Hubble(1.0), rel=1e-10)


@pytest.mark.parametrize("name", ["CAMBdata", "CLASS_background", "CLASS_sources"])
def test_the_codes_own_objects_are_refused_by_name(name):
    code = "camb" if "CAMB" in name else "classy"
    with pytest.raises(LoggedError, match=f"asks for {name}"):
        provider(code, {SURROGATE: {"code": code}}, {name: None})


MATTER = {"Pk_interpolator": {"z": [0, 0.5, 1, 2], "k_max": 1}}


def test_an_external_non_linear_ratio():
    if not hasattr(camb.nonlinear, "ExternalNonLinearRatio"):
        pytest.skip(f"CAMB {camb.__version__} takes no external ratio")
    block, others = {"use_non_linear_ratio": True}, {"boost": {"external": Boost}}
    theirs, ours = (p.get_Pk_interpolator() for p in providers("camb", block, MATTER, (), others))
    assert ours.P(1, [0.01, 0.9]) == pytest.approx(theirs.P(1, [0.01, 0.9]), rel=1e-3)


@pytest.mark.parametrize(
    ("code", "k_max", "spectra", "tolerance"),
    [("camb", 1, True, 1e-3), ("camb", 0.2, False, 3e-3), ("classy", 1, True, 0.06)],
)
@pytest.mark.slow
def test_the_power_spectrum_goes_as_far_as_the_codes_own(code, k_max, spectra, tolerance):
    requires = {"Pk_interpolator": MATTER["Pk_interpolator"] | {"k_max": k_max}}
    theirs, ours = providers(code, {}, requires | ({"Cl": {"tt": 200}} if spectra else {}))
    k = [1e-6, 0.1, 1, 5, 30]
    expected, found = (
        p.get_Pk_interpolator(extrap_kmin=1e-6, extrap_kmax=50).P(0.5, k) for p in (theirs, ours)
    )
    assert found == pytest.approx(expected, rel=tolerance)
    ours = ours.requirement_providers["Pk_interpolator"]
    before = ours.get_Pk_grid()[0].copy()
    for array in ours.get_Pk_grid():
        array *= 0.7
    np.testing.assert_array_equal(ours.get_Pk_grid()[0], before)
    assert ours.get_Pk_grid()[1].max() == 2


def test_reweight_sees_a_fault_in_how_the_surrogate_serves_its_outputs(monkeypatch, capsys):
    right = Serving.get_Cl

    def get_Cl(self, ell_factor):
        return {"tt": 1.03 * right(self, ell_factor)["tt"]}

    monkeypatch.setattr(Serving, "get_Cl", get_Cl)
    cobaya.run(toy_run() | {"sampler": {"mcmc": {"max_samples": 100}}, "output": "chain"})
    assert main(["reweight", "chain", "--samples", "20"]) == 0
    assert "too much to trust the chain" in capsys.readouterr().out


def test_class_gives_ee_alone():
    theirs, ours = (p.get_Cl()["ee"][:101] for p in providers("classy", {}, {"Cl": {"ee": 100}}))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.slow
def test_distances_are_added_to_calls_of_class_that_had_settings_for_spectra(cache):
    extra_args = {"l_max_scalars": 60, "output": "tCl", "non_linear": None}
    chi2 = "((_self.provider.get_Cl(ell_factor=True)['tt'][10] - 850) / 10)**2"
    spectra = {"external": f"lambda _self: -{chi2} / 2", "requires": {"Cl": {"tt": 50}}}
    amplitude = {"prior": [1.5e-9, 3e-9], "ref": 2.1e-9, "proposal": 2e-11}
    info = {
        "theory": {SURROGATE: {"code": "classy", "extra_args": extra_args}},
        "likelihood": {"spectra": spectra},
        "params": PARAMS["classy"] | {"As": amplitude},
    }
    get_model(info)
    info["likelihood"]["distances"] = {"external": "lambda _self: 0", "requires": HUBBLE}
    model = get_model(info)
    model.logposterior([2.1e-9])
    true, _ = providers("classy", {}, HUBBLE)
    assert model.provider.get_Hubble(1) == pytest.approx(true.get_Hubble(1))
    assert list(cache.glob("*/background/*.npz"))


def test_post_processing_with_class_keeps_its_names():
    hubble = {"external": "lambda _self: -_self.provider.get_Hubble(1)[0] / 9", "requires": HUBBLE}
    info = {
        "theory": {SURROGATE: {"code": "classy", "max_calls": 0}},
        "likelihood": {"mine": hubble},
        "params": PARAMS["classy"] | {"H0": {"prior": [60, 70]}, "rdrag": None},
        "sampler": {"mcmc": {"max_samples": 3, "measure_speeds": False}},
        "output": "chain",
    }
    cobaya.run(info)
    added = {"params": {"omegal": None}, "theory": {SURROGATE: None}}
    post = {"suffix": "more", "add": added}
    cobaya.run({"output": "chain", "post": post})
    table = np.genfromtxt("chain.post.more.1.txt", names=True)
    assert table["omegal"] == pytest.approx(1 - 0.1424e4 / table["H0"] ** 2, rel=1e-3)


@pytest.mark.parametrize(("code", "expected"), [("classy", 1), ("camb", 0)])
def test_cobaya_install_fetches_class(code, expected, monkeypatch, tmp_path):
    fetched = []
    monkeypatch.setattr(classy, "install", lambda path, **_: fetched.append(path) or True)
    monkeypatch.setattr(classy, "is_installed", lambda path, **_: "classy" in path and fetched)
    install({"theory": {SURROGATE: {"code": code}}}, path=str(tmp_path), no_set_global=True)
    assert fetched == [str(tmp_path)] * expected


@pytest.mark.slow
def test_a_model_may_be_built_in_one_mpi_process_and_sampled_in_all():
    Path("run.py").write_text(
        "import cobaya\n"
        "from cobaya.sampler import get_sampler\n"
        "from support.toy_code import toy_run\n"
        "if cobaya.mpi.rank() == 1:\n"
        "    cobaya.get_model(toy_run({'tolerance': 0.5}))\n"
        "cobaya.mpi.sync_processes()\n"
        "model = cobaya.get_model(toy_run())\n"
        "get_sampler({'mcmc': {'max_samples': 5}}, model).run()\n"
        "assert len(set(cobaya.mpi.allgather(model.logpost([3.05, 0.95, 0.05])))) == 1\n"
    )
    command = [Path(sys.executable).parent / "mpiexec", "-n", "2", sys.executable, "run.py"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run(command, env=environment, check=True, timeout=300)
