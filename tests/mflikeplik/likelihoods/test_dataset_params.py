"""The lite classes' `dataset_params`, against Cobaya's native plik_lite."""

import cobaya
import numpy as np
import pytest
from cobaya.likelihoods.planck_2018_highl_plik.TT_lite_native import TT_lite_native
from cobaya.likelihoods.planck_2018_highl_plik.TTTEEE_lite_native import TTTEEE_lite_native
from cobaya.log import LoggedError

import mflikeplik
from mflikeplik.cli import main
from mflikeplik.datasets.formats import plik_lite
from support.datasets import toy_dls

NATIVE = {"TTTEEE_lite": TTTEEE_lite_native, "TT_lite": TT_lite_native}


@pytest.fixture(scope="module")
def export(toy_original, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "lite"
    plik_lite.write(mflikeplik.TTTEEE_lite({"dataset": toy_original}).data, folder)
    return folder


def assert_as_cobayas(shared, name, dataset, folder, params, dls):
    like = getattr(mflikeplik, name)({"dataset": dataset, "dataset_params": params})
    options = {"dataset_file": str(folder / plik_lite.SETTINGS), "dataset_params": params}
    native = NATIVE[name](options, packages_path=str(shared / "packages"))
    np.testing.assert_allclose(np.sort(like.data.bandpowers), np.sort(native.X_data), rtol=1e-12)
    expected = native.get_chi_squared(0, dls["tt"], dls["te"], dls["ee"], 1.002)
    assert -2 * like.loglike(dls, A_planck=1.002) == pytest.approx(expected, rel=1e-8)
    return like


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("TTTEEE_lite", {"use_cl": "tt te ee", "bins_for_L_range": "30 900"}),
        ("TTTEEE_lite", {"bins_for_L_range": [32, 104]}),  # Both ends are centres of bins.
        ("TTTEEE_lite", {"bins_for_L_range": "2100 2508"}),  # This leaves no TE or EE.
        ("TTTEEE_lite", {"use_cl": ["EE", "tt"], "use_bins": "7 0 198 199 214"}),
        ("TTTEEE_lite", {"use_bins": [3, 4], "bins_for_L_range": "", "lmax": 60}),
        ("TT_lite", {"use_cl": "tt", "bins_for_L_range": "0 650", "calibration_param": "A_planck"}),
        ("TT_lite", {"use_cl": "te ee"}),
    ],
)
def test_plancks_folder(shared, planck_dls, name, params):
    folder = shared / "packages/data/planck_2018_pliklite_native"
    assert_as_cobayas(shared, name, folder, folder, params, planck_dls)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("TTTEEE_lite", {"bins_for_L_range": "55 160"}),
        ("TT_lite", {"use_cl": "tt", "use_bins": "1 5 9"}),
    ],
)
def test_several_frequencies_are_cut_as_their_export_is(shared, toy_original, export, name, params):
    like = assert_as_cobayas(shared, name, toy_original, export, params, toy_dls())
    assert "before the cut of dataset_params" in like.data.approximation


def test_a_cut_at_which_plancks_plik_lite_differs_is_told():
    params = {"use_cl": "tt te ee", "bins_for_L_range": "30 900"}
    data = mflikeplik.TTTEEE_lite({"dataset": "bundled", "dataset_params": params}).data
    assert [bins.last for bins in data.bins.values()] == [900] * 3
    assert "Planck's own plik_lite" in data.approximation


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"bins_for_L_range": "30 100"}, {}, "no `use_cl`.* use tt te ee"),
        ({"use_cl": "tt,te"}, {}, "one or more of tt, te and ee"),
        ({"use_cl": "tt", "lmax_cuts": "100"}, {}, "cannot set `lmax_cuts`"),
        ({"use_cl": "tt", "lmax": 100}, {}, "not a cut"),
        ({"use_cl": "tt", "calibration_param": "cal"}, {}, "calibration_param"),
        ({"use_cl": "tt", "bins_for_L_range": 100}, {}, "Give 2"),
        ({"use_cl": "tt", "bins_for_L_range": "100 30"}, {}, "No bandpower is left"),
        ({"use_cl": "tt", "use_bins": "-1"}, {}, "whole numbers"),
        ({"use_cl": "tt", "use_bins": "1 1"}, {}, "twice"),
        ({"use_cl": "tt", "use_bins": "1 10"}, {}, "from 0 to 9"),
        ({"use_cl": "tt", "use_bins": "1", "bins_for_L_range": "30 99"}, {}, "Keep one"),
        ({"use_cl": "tt", "use_bins": "1"}, {"lmin": 50}, "cannot go with lmin"),
        ("use_cl = tt", {}, "Give a mapping"),
    ],
)
def test_what_is_unclear_is_refused(export, params, options, message):
    with pytest.raises(LoggedError, match=message):
        mflikeplik.TT_lite({"dataset": export, "dataset_params": params, **options})


@pytest.mark.parametrize("mixed", [False, True])
def test_a_chain_resumes_and_is_plotted_in_its_own_bins(
    toy_folder, toy_original, mixed, monkeypatch, capsys
):
    monkeypatch.chdir(toy_folder.parent)
    options = {"dataset": "toy", "dataset_params": {"use_cl": "te", "use_bins": "2 3 5"}}
    if mixed:
        options["covariance"] = str(toy_original)
    for samples in (5, 10):
        info = {
            "likelihood": {"mflikeplik.TT_lite": options},
            "theory": {"support.datasets.ScaledSpectra": None},
            "params": {"scale": {"prior": [0.5, 1.5], "ref": 1, "proposal": 0.003}},
            "sampler": {"mcmc": {"max_samples": samples, "measure_speeds": False, "seed": 0}},
        }
        cobaya.run(info, output="chain", resume=True)
    assert len(np.loadtxt("chain.1.txt")) == 10
    assert main(["plot", "toy", "--fit", "chain", "--no-plots"]) == 0
    assert "keep 18 of 160 bins" in capsys.readouterr().out
