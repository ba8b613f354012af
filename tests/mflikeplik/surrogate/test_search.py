"""Finding the posterior, the stated error, and the cache, with an instant code."""

import itertools
import logging
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from cobaya import get_model
from cobaya.log import LoggedError

from mflikeplik import Surrogate
from mflikeplik.surrogate.search import rounds, stopping
from mflikeplik.surrogate.search.accuracy import FitError
from support import toy_code
from support.toy_code import CODE, ToyCode, toy_run, toy_sigma8, with_true_code

NEAR = {"logA": 3.05, "ns": 0.95, "bump": 0.05}
SCRIPTS = Path(sys.executable).parent
ENVIRONMENT = {"PYTHONPATH": os.pathsep.join([str(Path(toy_code.__file__).parents[1]), *sys.path])}


def chi2(model, point=NEAR):
    return -2 * model.loglike(point, return_derived=False)


def true_chi2(info, point=NEAR):
    return chi2(get_model(with_true_code(info)), point)


def exact_samples(info, count):
    """From the true posterior, by importance sampling of a box around it."""
    model, rng = get_model(with_true_code(info)), np.random.default_rng(0)
    points = rng.uniform([2.92, 0.86, 0], [3.15, 1.05, 0.4], (6000, 3))
    weights = np.exp([model.logpost(point) for point in points])
    return points[rng.choice(len(points), count, p=weights / weights.sum())]


def test_the_stated_error_is_that_at_fresh_samples(calls, caplog):
    info = toy_run({"extra_args": {"noise": 3e-4}})
    with caplog.at_level(logging.INFO):
        model = get_model(info)
    made, stated = re.search(r"(\d+) new calls.* error (\S+) in chi2", caplog.text).groups()
    assert int(made) == len(calls) < 80
    true = get_model(with_true_code(info))
    errors = [chi2(model, x) - chi2(true, x) for x in exact_samples(info, 200)]
    assert 0.5 < float(stated) / np.sqrt(np.mean(np.square(errors))) < 2
    assert float(stated) < 0.2


@pytest.mark.slow
def test_an_outlier_in_the_last_test_is_fitted(caplog, monkeypatch, tmp_path):
    def search(cache):
        monkeypatch.setenv("MFLIKEPLIK_CACHE", str(tmp_path / cache))
        caplog.clear()
        with caplog.at_level(logging.INFO):
            get_model(toy_run())
        stated = re.search(r"rms error (\S+) in chi2", caplog.text)[1]
        return caplog.text.count("In doubt"), float(stated)

    usual_rounds, usual = search("usual")
    count, measure = itertools.count(1), rounds.fresh_error
    monkeypatch.setattr(
        rounds, "fresh_error", lambda *a: 0.25 if next(count) == usual_rounds else measure(*a)
    )
    taken, stated = search("unlucky")
    assert taken > usual_rounds
    assert stated < 2.5 * usual


def test_an_outlier_too_small_to_fit_does_not_double_the_stated_error():
    left_out = FitError(chi2=0.01, derived=0.0, scales=np.ones(1), reach=1.0, noise=0.0)
    progress = stopping.Progress(stopping.Limits(0.2, 100), 3, CODE, None, test=stopping.Test(0.09))
    assert 0.01 < progress.stated(left_out).chi2 < 0.02


def test_derived_parameters_and_aliases():
    info = toy_run(age=None)
    info["params"]["tilt"] = info["params"].pop("ns")
    point = {"logA": 3.05, "tilt": 0.95, "bump": 0.05}
    derived = get_model(info).logposterior(point, as_dict=True)["derived"]
    expected = {"sigma8": toy_sigma8(1e-10 * np.exp(3.05), 0.95), "age": 13.8 / 0.95}
    assert derived == pytest.approx(expected, rel=1e-4)


def test_a_second_run_needs_no_call_and_a_far_point_one(calls):
    get_model(toy_run())
    calls.clear()
    model = get_model(toy_run({"region": {"ns": {"mean": 0.96, "sigma": 0.02, "min": 0}}}))
    found = chi2(model)
    assert not calls
    far = {"logA": 2.3, "ns": 1.4, "bump": 2.5}
    at_far = chi2(model, far)
    assert len(calls) == 1
    assert found == pytest.approx(true_chi2(toy_run()), abs=0.05)
    assert at_far == pytest.approx(true_chi2(toy_run(), far), rel=1e-6)


@pytest.mark.slow
def test_another_cut_borrows_the_calls_and_gets_its_own_numerics(calls):
    get_model(toy_run({"tolerance": 0.005}))
    first = len(calls)
    calls.clear()
    info = toy_run(sky={"lmax": 250})
    model = get_model(info)
    assert 0 < len(calls) <= first / 2
    model.logposterior(NEAR)
    expected = toy_code.toy_spectra(1e-10 * np.exp(3.05), 0.95, 0.05)["ee"][100]
    assert model.provider.get_Cl(ell_factor=True)["ee"][100] / expected == pytest.approx(
        1 + 0.01 / 250, abs=2e-6
    )


@pytest.mark.parametrize(("error", "is_enough"), [(0.13, True), (0.25, False)])
@pytest.mark.slow
def test_a_warm_start_within_the_tolerance_needs_one_round(caplog, monkeypatch, error, is_enough):
    get_model(toy_run({"tolerance": 0.005}))
    first, measure = iter([error]), rounds.fresh_error
    monkeypatch.setattr(rounds, "fresh_error", lambda *a: next(first, None) or measure(*a))
    caplog.clear()
    with caplog.at_level(logging.INFO):
        get_model(toy_run(sky={"lmax": 250}))
    assert "Starting from" in caplog.text
    assert (caplog.text.count("In doubt") == 1) == is_enough


@pytest.mark.slow
def test_distances_are_added_to_stored_calls_without_new_spectra(calls):
    get_model(toy_run())
    calls.clear()
    model = get_model(toy_run(age=None))
    model.add_requirements({"Hubble": {"z": [0.5, 2]}})
    model.logposterior(NEAR)
    assert not calls
    assert model.provider.get_Hubble(2, "1/Mpc") == pytest.approx(2e-4 * 3 ** (1.5 * 0.95), 1e-4)
    with pytest.raises(LoggedError, match="No likelihood asked for Hubble"):
        model.provider.get_Hubble(1)


@pytest.mark.parametrize(
    "change", [{"theory": {"extra_args": {"gain": 1.003}}}, {"bump": 0.2}], ids=str
)
@pytest.mark.slow
def test_another_model_gets_none_of_the_calls(calls, change):
    base = {"bump": 0.1} if "bump" in change else {}
    get_model(toy_run(**base))
    calls.clear()
    info = toy_run(**change)
    model = get_model(info)
    assert len(calls) > 8
    point = {name: NEAR[name] for name in model.parameterization.sampled_params()}
    assert chi2(model, point) == pytest.approx(true_chi2(info, point), abs=0.05)


@pytest.mark.slow
def test_a_modified_code_gets_none_of_the_calls(calls, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for gain in (1.0, 1.002):
        (tmp_path / "mine.py").write_text(
            "from support.toy_code import ToyCode\n"
            "class Mine(ToyCode):\n"
            "    def get_Cl(self, **units):\n"
            f"        return {{k: {gain} * v for k, v in super().get_Cl().items()}}\n"
        )
        sys.modules.pop("mine", None)
        calls.clear()
        model = get_model(toy_run({"code": "mine.Mine"}))
        assert len(calls) > 10
        model.logposterior(NEAR)
        found.append(model.provider.get_Cl()["tt"][100])
    assert found[1] / found[0] == pytest.approx(1.002, abs=1e-4)


def test_a_stopped_search_loses_one_call_and_a_damaged_file_another(calls, monkeypatch, cache):
    calculate = ToyCode.calculate

    def interrupted(self, *args, **kwargs):
        if len(calls) == 9:
            raise KeyboardInterrupt
        return calculate(self, *args, **kwargs)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ToyCode, "calculate", interrupted)
        get_model(toy_run())
    stored = sorted(cache.glob("*/*/*.npz"))
    assert len(stored) == 9
    stored[0].write_bytes(stored[0].read_bytes()[:500])
    model = get_model(toy_run())
    assert len({tuple(call.values()) for call in calls}) >= len(calls) - 1
    assert chi2(model) == pytest.approx(true_chi2(toy_run()), abs=0.05)


def test_where_the_code_fails_the_model_is_rejected():
    model = get_model(toy_run({"extra_args": {"fails_above": 0.97}}))
    assert chi2(model, NEAR | {"ns": 1.0}) == np.inf
    assert chi2(model) == pytest.approx(true_chi2(toy_run()), abs=0.1)


def test_without_data_every_point_is_the_codes_own(calls):
    model = get_model(toy_run() | {"likelihood": {"one": None}})
    model.add_requirements({"Cl": {"tt": 300}})
    model.logposterior(NEAR)
    assert len(calls) == 1


@pytest.mark.slow
def test_without_any_ref_it_finds_the_posterior():
    params = {name: {"prior": toy_run()["params"][name]["prior"]} for name in NEAR}
    params["logA"]["drop"] = True
    assert chi2(get_model(toy_run(**params))) == pytest.approx(true_chi2(toy_run()), abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_calls": 12, "tolerance": 1e-4}, "After 12 calls.*raise `max_calls`"),
        ({"extra_args": {"noise": 0.01}}, "numerical noise"),
        ({"extra_args": {"fails_above": 0}}, "fails at the `ref` point"),
        ({"region": {"nnu": {"mean": 3, "sigma": 1}}}, "not among the parameters"),
        ({"region": {"ns": {"mean": 1, "sigma": 0}}}, "positive sigma"),
        ({"extra_args": {"ns": 1}}, "both as input parameters and as extra arguments"),
        ({"tolerance": "small"}, "tolerance must be a positive number"),
        ({"code": "mflikeplik.Surrogate"}, "not a Boltzmann code"),
    ],
)
def test_what_cannot_work_stops_with_the_cure(options, message):
    with pytest.raises(LoggedError, match=message):
        get_model(toy_run(options))


def test_a_copy_gives_the_same_value():
    assert pickle.loads(pickle.dumps(Surrogate({"code": CODE}))).get_version() == "1.0"  # noqa: S301
    info = toy_run(As={"prior": [1e-9, 4e-9], "ref": 2.1e-9, "proposal": 2e-11})
    del info["params"]["logA"]
    model, point = get_model(info), {"As": 2.1e-9, "ns": 0.95, "bump": 0.05}
    model.logposterior(point)
    theory = model.theory["mflikeplik.Surrogate"]
    copy = pickle.loads(pickle.dumps(theory))  # noqa: S301
    for values in (point, point | {"ns": 1.4, "bump": 2.5}):
        for each in (theory, copy):
            each.check_cache_and_compute(values, cached=False)
        np.testing.assert_array_equal(copy.get_Cl()["tt"], theory.get_Cl()["tt"])


@pytest.mark.slow
def test_two_mpi_ranks_and_another_run_share_one_cache(cache):
    Path("run.yaml").write_text(yaml.safe_dump(toy_run() | {"sampler": {"mcmc": None}}))
    Path("run.py").write_text(
        "import sys, cobaya\n"
        "from support.toy_code import CALLS\n"
        "options = {'sampler': {'mcmc': {'max_samples': 5}}}\n"
        "cobaya.run('run.yaml', output=sys.argv[1], override=options)\n"
        "open(f'{sys.argv[1]}-{cobaya.mpi.rank()}', 'w').write(str(len(CALLS)))\n"
    )
    commands = (
        [SCRIPTS / "mpiexec", "-n", "2", sys.executable, "run.py", "a"],
        [sys.executable, "run.py", "b"],
    )
    processes = [subprocess.Popen(c, env=os.environ | ENVIRONMENT) for c in commands]
    assert [process.wait(300) for process in processes] == [0, 0]
    first, second = (int(Path(f"a-{rank}").read_text()) for rank in (0, 1))
    assert second >= first // 3
    for run in "ab":
        assert yaml.safe_load(Path(f"{run}.surrogate.yaml").read_text())["rms_error_in_chi2"] < 0.2
    assert not list(cache.rglob(".partial*"))


@pytest.mark.slow
def test_a_subclass_keeps_its_own_defaults_and_a_change_in_them_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("kin").mkdir()
    Path("kin/kid.py").write_text(
        "from support.toy_code import ToyCode\nclass Kid(ToyCode): pass\n"
    )
    for gain in (1.1, 1.2):
        Path("kin/Kid.yaml").write_text(f"extra_args: {{gain: {gain}}}")
        point = NEAR | {"logA": 3.05 - np.log(gain)}
        expected = true_chi2(toy_run({"extra_args": {"gain": gain}}), point)
        assert chi2(get_model(toy_run({"code": "kin.kid.Kid"})), point) == pytest.approx(
            expected, abs=0.1
        )


def test_a_code_that_fails_at_the_start_is_quoted(monkeypatch):
    def failing(*_, **__):
        raise ValueError("No table for helium.")

    monkeypatch.setattr(ToyCode, "calculate", failing)
    with pytest.raises(LoggedError, match="fails at the `ref` point: No table for helium"):
        get_model(toy_run())


def test_a_failure_whose_cause_has_passed_is_not_remembered(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(LoggedError, match="fails at the `ref`"):
        patch.setattr(ToyCode, "calculate", lambda *_, **__: False)
        get_model(toy_run())
    assert chi2(get_model(toy_run())) == pytest.approx(true_chi2(toy_run()), abs=0.05)


def test_what_is_no_finite_number_is_refused_by_name(monkeypatch):
    words = {
        "bump": {"value": "lambda b: f'{b},{b}'", "derived": False},
        "b": {"prior": [0, 1], "drop": True},
    }
    with pytest.raises(LoggedError, match="bump varies, and is '"):
        get_model(toy_run(**words))
    monkeypatch.setattr(toy_code, "toy_sigma8", lambda ns, **_: np.nan if ns > 0.96 else 0.8)
    with pytest.raises(LoggedError, match="no finite parameter sigma8"):
        get_model(toy_run())
