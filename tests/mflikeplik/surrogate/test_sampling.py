"""Chains with the surrogate: exact, resumed, post-processed and reweighted."""

import shutil
from pathlib import Path

import cobaya
import numpy as np
import pytest
import yaml
from cobaya import get_model
from cobaya.log import LoggedError
from cobaya.sampler import get_sampler

from mflikeplik.cli import main
from mflikeplik.jumps.stepper import Stepper
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.reweighting import Reweighted
from mflikeplik.surrogate.emulator import Emulator
from support import toy_code
from support.chains import table_rows
from support.toy_code import toy_run, with_true_code

NAMES = ("logA", "ns", "bump")


def run(samples, info=None, resume=False, **options):
    options = {"max_samples": samples, "Rminus1_stop": 0, "learn_every": 3000, "seed": 1} | options
    info = (info or toy_run()) | {"sampler": {"mcmc": options}, "output": "chain"}
    return cobaya.run(info, resume=resume)[1]


@pytest.fixture(scope="module")
def exact():
    """The mean and error of each parameter, by quadrature over the true posterior."""
    model = get_model(with_true_code(toy_run()))
    # Even steps are exact enough only where the posterior dies away at both ends.
    nodes, widths = np.polynomial.legendre.leggauss(16)
    axes = np.linspace(2.9, 3.17, 22), np.linspace(0.84, 1.06, 22), 0.1 * (nodes + 1)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    weights = np.exp([model.logpost(point) for point in grid]) * np.resize(widths, len(grid))
    mean = np.average(grid, axis=0, weights=weights)
    error = np.average((grid - mean) ** 2, axis=0, weights=weights) ** 0.5
    return dict(zip(NAMES, zip(mean, error, strict=True), strict=True))


def assert_is(exact):
    chain = load_chain("chain", burn_in=0)
    for name, (mean, error) in exact.items():
        assert chain.estimate(name).mean == pytest.approx(mean, abs=0.08 * error), name
        assert chain.estimate(name).error == pytest.approx(error, rel=0.06), name


@pytest.mark.slow
def test_plain_mcmc_gets_the_true_posterior_and_the_log_ends_with_it(exact, calls, capsys):
    sampler = run(10**6, Rminus1_stop=0.02, covmat="auto")
    assert isinstance(sampler.get_new_sample, Stepper)
    assert_is(exact)
    record = yaml.safe_load(Path("chain.surrogate.yaml").read_text())
    assert record["calls_made"] + record["calls_while_sampling"] == len(calls) < 80
    output = capsys.readouterr().out
    assert output.endswith("Next: mflikeplik compare chain planck2018\n")
    assert float(table_rows(output)["ns"][0]) == pytest.approx(exact["ns"][0], abs=0.004)


@pytest.mark.parametrize(("temperature", "words"), [(1, "The result"), (2, "is tempered")])
@pytest.mark.slow
def test_a_chain_that_has_converged_says_what_is_next_each_time(capsys, temperature, words):
    for resume in (False, True):
        run(10**6, resume=resume, Rminus1_stop=0.2, learn_every=300, temperature=temperature)
        output = capsys.readouterr().out
        assert words in output
        assert output.endswith("Next: mflikeplik compare chain planck2018\n")


@pytest.mark.slow
def test_far_points_get_the_true_posterior_however_wrong_the_fit_is_there(exact, monkeypatch):
    fit = Emulator.by_the_fit

    def wrong(self, params):
        return fit(self, params | {"As": params["As"] * (1.02 if params["ns"] > 0.95 else 1)})

    monkeypatch.setattr(Emulator, "by_the_fit", wrong)
    monkeypatch.setattr(Emulator, "is_far", lambda _, params: params["ns"] > 0.95)
    run(6000)
    assert_is(exact)


def test_steer_false_leaves_the_sampler_alone():
    sampler = run(5, toy_run({"steer": False}))
    assert sampler.get_new_sample == sampler.get_new_sample_metropolis
    assert sampler.model.prior.reference() == pytest.approx([3.15, 0.9, 0.1])


def test_a_resumed_chain_has_the_very_fit_that_it_began_with(cache, calls):
    point = {"logA": 3.05, "ns": 0.95, "bump": 0.05}
    before = run(50).model.logpost(point)
    shutil.rmtree(cache)
    calls.clear()
    assert run(100, resume=True).model.logpost(point) == pytest.approx(before, abs=1e-7)
    assert not calls
    assert len(np.loadtxt("chain.1.txt")) == 100


@pytest.mark.slow
def test_without_its_fit_a_chain_resumes_only_if_the_new_one_agrees(cache, monkeypatch):
    run(200)
    Path("chain.surrogate.npz").unlink()
    shutil.rmtree(cache)
    spectra = toy_code.toy_spectra
    with monkeypatch.context() as patch:
        patch.setattr(toy_code, "TRUTH", toy_code.TRUTH | {"ns": 0.96 + 0.02})
        patch.setattr(toy_code, "toy_spectra", lambda As, ns, **o: spectra(As, ns - 0.02, **o))
        with pytest.raises(LoggedError, match="not drawn with this theory"):
            run(300, resume=True)
    assert not Path("chain.surrogate.npz").exists()
    shutil.rmtree(cache)
    run(300, resume=True)
    assert len(np.loadtxt("chain.1.txt")) == 300


def test_a_minimizer_finds_the_truth_and_spares_the_chains_fit():
    run(5)
    fit = Path("chain.surrogate.npz").read_bytes()
    info = toy_run() | {"sampler": {"minimize": {"covmat": "auto", "seed": 0}}, "output": "chain"}
    assert cobaya.run(info)[1].products()["minimum"]["ns"] == pytest.approx(0.96, abs=2e-3)
    assert Path("chain.surrogate.npz").read_bytes() == fit


def test_evaluate_makes_one_call(calls):
    cobaya.run(toy_run() | {"sampler": {"evaluate": None}})
    assert len(calls) == 1


def test_post_processing_uses_the_chains_fit_if_that_serves(calls):
    run(60)
    for suffix, lmax, expected in (("less", 200, 0), ("more", 400, 60)):
        calls.clear()
        added = {"likelihood": {suffix: {"class": "support.toy_code.ToySky", "lmax": lmax}}}
        cobaya.run({"output": "chain", "post": {"suffix": suffix, "add": added}})
        assert len(calls) == expected


def test_reweight_shows_the_shift_that_a_wrong_fit_made(capsys, monkeypatch):
    fit = Emulator.by_the_fit
    with monkeypatch.context() as patch:
        patch.setattr(Emulator, "by_the_fit", lambda s, p: fit(s, p | {"As": 1.01 * p["As"]}))
        run(3000)
    capsys.readouterr()
    assert main(["reweight", "chain", "--samples", "1000"]) == 0
    output = capsys.readouterr().out
    before, after, error, shift, _ = map(float, table_rows(output)["logA"])
    assert after - before == pytest.approx(np.log(1.01), rel=0.25)
    assert shift == pytest.approx((after - before) / error, abs=0.01)
    assert "WARNING" in output
    assert load_chain("chain.post.reweighted").estimate("logA").mean == pytest.approx(after, 1e-4)
    assert main(["reweight", "chain"]) == 1
    assert "--force" in capsys.readouterr().err


def test_reweight_finds_the_columns_by_name(capsys):
    run(200)
    header, table = Path("chain.1.txt").read_text().split("\n")[0][1:], np.loadtxt("chain.1.txt")
    order = [0, 1, *range(table.shape[1] - 1, 1, -1)]
    np.savetxt("chain.1.txt", table[:, order], header=" ".join(np.array(header.split())[order]))
    capsys.readouterr()
    assert main(["reweight", "chain", "--samples", "20"]) == 0
    rows = table_rows(capsys.readouterr().out)
    assert all(abs(float(rows[name][3])) < 0.05 for name in NAMES)


def test_reweight_refuses_a_chain_of_the_true_code(capsys):
    run(20, with_true_code(toy_run()))
    assert main(["reweight", "chain"]) == 1
    assert "nothing to check" in capsys.readouterr().err


def test_after_a_chain_a_far_point_still_gets_the_true_code():
    model, far = get_model(toy_run()), {"logA": 2.3, "ns": 1.4, "bump": 2.5}
    get_sampler({"mcmc": {"max_samples": 20}}, model).run()
    true = get_model(with_true_code(toy_run()))
    assert model.logpost(far) == pytest.approx(true.logpost(far), rel=1e-6)


def test_a_scripts_function_is_neither_a_constant_nor_reweighted(capsys):
    run(30, toy_run(As={"value": lambda logA: 1e-10 * np.exp(logA), "derived": False}))
    assert "As" not in load_chain("chain").fixed
    assert main(["reweight", "chain"]) == 1
    assert "As of chain.updated.yaml is the code of a script" in capsys.readouterr().err


def test_the_error_of_a_shift_is_its_scatter_between_sets_of_samples():
    rng, shifts, errors = np.random.default_rng(0), [], []
    for _ in range(400):
        x = rng.standard_normal(100)
        chi2 = 0.3 * x + 0.4 * rng.standard_normal(100)
        table = np.column_stack([np.exp(chi2 / 2), x, x])
        result = Reweighted(np.arange(100), np.ones(100), chi2, [], ("x",), table, {}, "camb")
        before, after, error = result.shift("x", x)
        shifts.append(after - before)
        errors.append(error)
    assert np.mean(errors) == pytest.approx(np.std(shifts), rel=0.12)
