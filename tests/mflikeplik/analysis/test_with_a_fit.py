"""Questions to chains of the surrogate, against the code itself and against exact integrals."""

from pathlib import Path

import cobaya
import numpy as np
import pytest
import yaml
from scipy.optimize import minimize

import mflikeplik
from mflikeplik.cli import main
from mflikeplik.results.chains.best_fit import load_best_fit
from mflikeplik.surrogate import theory_block
from mflikeplik.surrogate.boltzmann.identity import Identity
from mflikeplik.surrogate.fitting.fit import Fit
from support.hard_posteriors import CASES
from support.toy_code import CALLS, CODE, ToyCode, toy_run, with_true_code


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MFLIKEPLIK_CACHE", str(folder))
        sampler = {"mcmc": {"Rminus1_stop": 0.05, "seed": 1}}
        cobaya.run(toy_run() | {"sampler": sampler}, output=str(folder / "chain"))
    return str(folder / "chain")


def true_profile(ns):
    model = cobaya.get_model(with_true_code(toy_run()))

    def chi2(x):
        return -2 * model.loglike([x[0], ns, x[1]], return_derived=False)

    return minimize(chi2, [3.04, 0.02], bounds=[(2, 4), (0, 3)], method="Nelder-Mead").fun


def test_the_fit_is_a_function_with_an_error_and_calls_nothing(root):
    chain, true = mflikeplik.open_chain(root), cobaya.get_model(with_true_code(toy_run()))
    point = {"logA": 3.05, "ns": 0.95, "bump": 0.05}
    CALLS.clear()
    value, error = chain.logpost(point)
    assert not CALLS
    assert value == pytest.approx(true.logpost(point), abs=0.01)
    assert error < 0.01 < chain.logpost(point | {"ns": 1.45, "bump": 2.9})[1]
    with pytest.raises(mflikeplik.InputError, match="not tau"):
        chain.logpost({"tau": 0.05})


def test_the_best_fit_is_the_truth_after_one_call(root):
    CALLS.clear()
    best = mflikeplik.open_chain(root).best_fit()
    assert len(CALLS) == 1
    assert best.total_chi2 < 1e-3
    assert best.params["sigma8"] == pytest.approx(0.81 * 0.96**2, rel=1e-3)


def test_a_profile_is_the_codes_own_even_if_the_chains_fit_is_wrong_out_there(root, monkeypatch):
    chain, predict = mflikeplik.open_chain(root), Fit.predict
    own = chain._posterior.fit._fit

    def wrong(self, point, offset=None):
        error = 1 + (self is own) * max(point[2] - 0.99, 0)
        return predict(self, point * [error, 1, 1], offset)

    monkeypatch.setattr(Fit, "predict", wrong)
    found = chain.profile("ns")
    assert found.delta_chi2[-1] > 9
    assert found.delta_chi2 == pytest.approx(list(map(true_profile, found.values)), abs=0.05)


def test_a_cosmological_prior_is_left_out_of_a_profile_unless_it_is_asked_for():
    info = toy_run(ns={"prior": {"dist": "norm", "loc": 0.96, "scale": 0.01}, "ref": 0.96})
    cobaya.run(with_true_code(info) | {"sampler": {"mcmc": {"max_samples": 400}}}, output="chain")
    chain = mflikeplik.open_chain("chain")
    bare, whole = (chain.profile("ns", values=[0.98], all_priors=flag) for flag in (False, True))
    assert (bare.dropped, whole.priors) == (["ns"], ["ns"])
    assert bare.delta_chi2[-1] == pytest.approx(true_profile(0.98), abs=0.01)
    assert whole.delta_chi2[-1] - bare.delta_chi2[-1] == pytest.approx(4, abs=0.01)


def test_a_chain_of_a_slow_code_gets_a_fit_after_a_line_on_its_cost(capsys, monkeypatch):
    monkeypatch.setattr(theory_block, "_SLOW_CODES", (CODE,))
    sampler = {"mcmc": {"max_samples": 600, "seed": 1}}
    cobaya.run(with_true_code(toy_run()) | {"sampler": sampler}, output="chain")
    CALLS.clear()
    assert main(["bestfit", "chain"]) == 0
    assert "some tens of calls" in capsys.readouterr().err
    assert len(CALLS) < 60
    assert yaml.safe_load(Path("chain.bestfit.yaml").read_text())["total_chi2"] < 1e-3


@pytest.mark.parametrize("name", ["log_height", "far_modes"])
@pytest.mark.slow
def test_the_evidence_of_a_hard_posterior_with_its_script_and_without(name, capsys):
    info = CASES[name].info()
    info["sampler"]["mcmc"]["Rminus1_stop"] = 0.05
    cobaya.run(info, output="chain")
    for given, method in ((info, "bridge"), (None, "harmonic")):
        found = mflikeplik.open_chain("chain", info=given).evidence()
        assert method in found.method
        assert abs(found.log_z - CASES[name].log_evidence()) < min(0.1, 3 * found.error)
    assert main(["bestfit", "chain"]) == 1
    assert "open_chain(root, info=info)" in capsys.readouterr().err
    assert np.isfinite(mflikeplik.open_chain("chain", info=info).best_fit().minuslogpost)


def test_a_fit_that_does_not_serve_is_replaced_with_the_reason(root, monkeypatch, capsys):
    info = toy_run()
    mflikeplik.open_chain(root, info=info).logpost({})
    assert "is made" not in capsys.readouterr().err
    monkeypatch.setattr(ToyCode, "counter", 7, raising=False)
    mflikeplik.open_chain(root, info=info).logpost({})
    assert f"chain.surrogate.npz is not used: {CODE} has changed" in capsys.readouterr().err


def test_a_changed_setting_is_named():
    then = Identity("camb", "build", ("ns",), {"mnu": 0.06, "nnu": 3}, {"lmax": 2500})
    now = Identity("camb", "build", ("ns",), {"mnu": 0.1, "nnu": 3.0}, {"lmax": 3000})
    assert then.change_to(now) == "the code's settings differ in lmax, mnu"


def test_a_best_fit_serves_its_own_chain_and_no_later_one():
    def run(seed, samples, **flags):
        sampler = {"mcmc": {"max_samples": samples, "seed": seed}}
        cobaya.run(with_true_code(toy_run()) | {"sampler": sampler}, output="chain", **flags)

    run(1, 100)
    assert main(["bestfit", "chain"]) == 0
    run(1, 110, resume=True)
    assert load_best_fit("chain").values["ns"] == pytest.approx(0.96, abs=1e-3)
    run(2, 10, force=True)
    with pytest.raises(mflikeplik.InputError, match="best fit of an earlier chain"):
        load_best_fit("chain")
