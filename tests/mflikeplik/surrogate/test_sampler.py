"""The ways in which a run gets our subclass of Cobaya's mcmc, and what is checked on each."""

import os
from pathlib import Path

import cobaya
import numpy as np
import pytest
from cobaya import get_model
from cobaya.output import get_output
from cobaya.sampler import get_sampler

import mflikeplik
from mflikeplik.jumps.stepper import Stepper
from mflikeplik.surrogate.emulator import Emulator
from mflikeplik.surrogate.stale_results import delete_results
from support.toy_code import toy_run, with_true_code


@pytest.mark.parametrize("name", ["mflikeplik.MCMC", "mine.Mine"])
@pytest.mark.slow
def test_a_named_class_gets_the_steps_and_the_files_and_resumes(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("mine.py").write_text("from cobaya.samplers import mcmc\nclass Mine(mcmc.MCMC): own = 42")
    info = toy_run() | {"sampler": {name: {"max_samples": 20}}, "output": "chain"}
    sampler = cobaya.run(info)[1]
    assert isinstance(sampler, mflikeplik.MCMC)
    assert isinstance(sampler.get_new_sample, Stepper)
    assert Path("chain.surrogate.npz").is_file()
    assert name == "mflikeplik.MCMC" or sampler.own == 42
    info["sampler"][name]["max_samples"] = 40
    cobaya.run(info, resume=True)
    assert len(np.loadtxt("chain.1.txt")) == 40


def test_without_a_surrogate_it_is_cobayas_own():
    info = with_true_code(toy_run()) | {"sampler": {"mflikeplik.MCMC": {"max_samples": 5}}}
    sampler = cobaya.run(info)[1]
    assert sampler.get_new_sample == sampler.get_new_sample_metropolis


def by_hand(model, samples, **flags):
    with get_output(prefix="chain", **flags) as output:
        sampler = get_sampler({"mcmc": {"max_samples": samples}}, model, output)
        sampler.run()
    return sampler


@pytest.mark.slow
def test_get_sampler_saves_the_fit_and_resumes_with_it(cache):
    point = {"logA": 3.05, "ns": 0.95, "bump": 0.05}
    before = by_hand(get_model(toy_run({"tolerance": 0.01})), 20).model.logpost(point)
    stored = Path("chain.surrogate.npz").read_bytes()
    cache.rename("elsewhere")
    after = by_hand(get_model(toy_run()), 40, resume=True).model.logpost(point)
    assert after == pytest.approx(before, abs=1e-7)
    assert Path("chain.surrogate.npz").read_bytes() == stored


def test_a_sampler_that_is_not_found_is_a_warning(caplog):
    get_model(toy_run()).set_cache_size(3)
    assert "The sampler of this run was not found" in caplog.text


def test_a_chains_true_calls_are_stored(cache, calls, monkeypatch):
    model = get_model(toy_run())
    before = len(calls)
    monkeypatch.setattr(Emulator, "is_far", lambda _, params: params["ns"] > 0.96)
    get_sampler({"mcmc": {"max_samples": 40, "seed": 1}}, model).run()
    assert len(list(cache.glob("*/*/*.npz"))) == len(calls) > before + 5


def test_parameters_of_very_different_sizes_get_the_searchs_covariance():
    info = toy_run(As={"prior": [1e-9, 4e-9], "ref": 2.1e-9, "proposal": 2e-11})
    del info["params"]["logA"]
    proposer = get_sampler({"mcmc": {"seed": 1}}, get_model(info)).proposer
    covariance = proposer.get_covariance()[np.ix_(proposer.i_of_j, proposer.i_of_j)]
    (root,) = proposer.transform
    np.testing.assert_allclose(root @ root.T, covariance, rtol=1e-9)


def test_a_new_chain_deletes_the_results_of_the_one_it_replaces(caplog):
    info = toy_run() | {"sampler": {"mcmc": {"max_samples": 5}}, "output": "chain"}
    cobaya.run(info)
    ours = ["chain.minimum", "chain.bestfit.yaml", "chain.evidence.yaml", "chain.profile.ns.yaml"]
    others = ["chain2.bestfit.yaml", "chain.notes.yaml", "chain.post.reweighted.updated.yaml"]
    for name in ours + others:
        Path(name).touch()
    cobaya.run(info, resume=True)
    assert all(Path(name).exists() for name in ours)
    cobaya.run(info, force=True)
    assert [name for name in ours + others if Path(name).exists()] == others
    assert "chain.post.reweighted is from the chain that this one replaces" in caplog.text


def test_a_minimizers_result_is_not_deleted():
    for name in ("chain.bestfit.yaml", "chain.minimum"):
        Path(name).touch()
    os.utime("chain.bestfit.yaml", (0, 0))
    assert delete_results(Path("chain.updated.yaml")) == [Path("chain.bestfit.yaml")]
