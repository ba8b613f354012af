"""The lite likelihoods: against Cobaya's class, Planck's plik_lite and the exact marginal."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import cobaya
import numpy as np
import pytest
from cobaya import get_model
from cobaya.likelihoods.planck_2018_highl_plik.TTTEEE_lite_native import TTTEEE_lite_native
from cobaya.log import LoggedError
from cobaya.theory import Theory
from scipy import stats

import mflikeplik
from mflikeplik.cli import main
from mflikeplik.datasets.cuts import cut
from mflikeplik.datasets.formats import native, plik_lite
from mflikeplik.datasets.reference import with_reference
from mflikeplik.likelihoods.marginalizing import marginalize
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.parameters import FIDUCIAL, NO_FOREGROUNDS
from mflikeplik.planck.spectra import PLIK_RANGES
from mflikeplik.support.cobaya_defaults import cobaya_defaults
from support.chains import table_rows
from support.datasets import one_sky, plik_prior, toy_dataset, toy_dls
from support.posteriors import lite_against_full


@pytest.fixture(scope="module")
def official(shared):
    return shared / "packages/data/planck_2018_pliklite_native"


@pytest.fixture(scope="module")
def bundled():
    return mflikeplik.TTTEEE_lite({"dataset": "bundled"})


@pytest.fixture
def export(toy_original, tmp_path):
    assert main(["export", str(toy_original), str(tmp_path / "lite"), "--format", "plik_lite"]) == 0
    return tmp_path / "lite"


def cobayas_chi2(shared, folder, dls, gain, **settings):
    options = {"dataset_file": str(folder / plik_lite.SETTINGS), "dataset_params": settings}
    like = TTTEEE_lite_native(options, packages_path=str(shared / "packages"))
    return like.get_chi_squared(0, dls["tt"], dls["te"], dls["ee"], gain)


@pytest.mark.parametrize(
    ("name", "cuts", "settings"),
    [
        ("TTTEEE", {}, {}),
        ("TT", {}, {"use_cl": "tt"}),
        ("TE", {}, {"use_cl": "te"}),
        ("EE", {"lmin": 100, "commands": "crop EE -1 999"}, {"use_cl": "ee"}),
    ],
)
def test_plancks_folder_gives_cobayas_chi2(shared, official, planck_dls, name, cuts, settings):
    like = getattr(mflikeplik, f"{name}_lite")({"dataset": official, **cuts})
    settings = settings | ({"bins_for_L_range": "100 999"} if cuts else {})
    for gain in (1.0, 1.02):
        expected = cobayas_chi2(shared, official, planck_dls, gain, **settings)
        assert -2 * like.loglike(planck_dls, A_planck=gain) == pytest.approx(expected, abs=1e-6)


def test_an_export_gives_cobayas_class_our_chi2(shared, bundled, planck_dls, tmp_path):
    plik_lite.write(bundled.data, tmp_path / "lite")
    expected = cobayas_chi2(shared, tmp_path / "lite", planck_dls, 1.001)
    again = mflikeplik.TTTEEE_lite({"dataset": tmp_path / "lite"})
    for like in (bundled, again):
        assert -2 * like.loglike(planck_dls, A_planck=1.001) == pytest.approx(expected, abs=1e-6)
    assert again.data.approximation == bundled.data.approximation
    assert "marginalized as a Gaussian" in again.data.approximation
    assert again.get_version() == bundled.get_version()


def test_our_bandpowers_are_plancks(bundled, official):
    ours, planck = bundled.data, plik_lite.read(official)
    assert ours.bins == planck.bins
    # Above this, TT has a common mode which only the limits on point sources hold.
    kept = (ours.ell < 1200) | (np.arange(613) >= 215)
    assert np.std(((ours.bandpowers - planck.bandpowers) / planck.errors)[kept]) < 0.25
    assert np.std((ours.errors / planck.errors)[kept]) < 0.02


def test_tt_differs_from_plancks_by_a_point_source_term(bundled, official):
    planck = plik_lite.read(official)
    high = np.flatnonzero(planck.ell[:215] > 800)
    ell = np.arange(2509)
    dls = {"tt": ell * (ell + 1) / (3000 * 3001), "te": 0.0 * ell, "ee": 0.0 * ell}
    shape = bundled.model_vector(dls)[high]
    difference = (bundled.data.bandpowers - planck.bandpowers)[high]
    assert np.median(difference / shape) == pytest.approx(-65, abs=5)
    assert np.std((difference + 65 * shape) / planck.errors[high]) < 0.1


@pytest.mark.parametrize(
    ("lmax", "told"), [(600, False), (1000, True), (1500, True), (2000, False)]
)
def test_a_cut_that_plik_lite_does_not_follow_is_told(lmax, told):
    like = mflikeplik.TT_lite({"dataset": "bundled", "lmax": lmax})
    assert ("Planck's own plik_lite" in like.data.approximation) == told


def test_te_is_the_exact_marginal_of_the_full_likelihood(toy_original):
    """Its dust is linear with Gaussian priors, which add to the data's covariance."""
    options = {"dataset": toy_original, "commands": ["only TE 143x143"]}
    full, lite = mflikeplik.TE(options), mflikeplik.TE_lite(options)
    prior = cobaya_defaults("planck_2018_highl_plik.TE")["params"]["galf_TE_A_143"]["prior"]
    mean, moved = (
        full.model_vector(toy_dls(), A_planck=1.0, galf_TE_A_143=prior["loc"] + step)
        for step in (0, prior["scale"])
    )
    covariance = full.data.covariance + np.outer(moved - mean, moved - mean)
    residual = full.data.bandpowers - mean
    chi2 = residual @ np.linalg.solve(covariance, residual)
    assert -2 * lite.loglike(toy_dls()) == pytest.approx(chi2, rel=1e-8)


def test_the_prior_is_cobayas(toy_original):
    info = {
        "likelihood": {"mflikeplik.TTTEEE": {"dataset": str(toy_original)}},
        "theory": {"support.datasets.ScaledSpectra": None},
        "params": {"scale": 1, "A_planck": 1},
    }
    model, prior = cobaya.get_model(info), plik_prior(FIDUCIAL)
    assert list(model.parameterization.sampled_params()) == prior.names
    points = np.random.default_rng(0).uniform(-1.7, 1.7, (5, len(prior.names)))
    ours = [prior.pull @ x - x @ prior.precision @ x / 2 for x in points]
    assert np.ptp([model.logprior(prior.values(x)) for x in points] - np.array(ours)) < 1e-9
    limits = prior.centre + prior.scale * np.array([prior.lower, prior.upper])
    np.testing.assert_allclose(limits.T, model.prior.bounds(), atol=1e-12)


@pytest.mark.parametrize(("centre", "sigma"), [(0, 0.1), (1.5, 0.5), (-4, 0.2), (3, 20)])
def test_limits_become_a_gaussian_with_the_same_moments(centre, sigma):
    prior = plik_prior(["ps_A_143_143"])
    mean, root = prior.posterior(np.zeros(1), np.array([[1 / sigma]]), np.array([centre / sigma]))
    edges = (np.r_[prior.lower, prior.upper] - centre) / sigma
    expected = stats.truncnorm.stats(*edges, centre, sigma)
    assert (mean.item(), root.item() ** 2) == pytest.approx(expected, 1e-6, 1e-9)


def test_threads_copies_and_bad_values(toy_original):
    like = mflikeplik.TTTEEE_lite({"dataset": toy_original})
    spectra = [{kind: s * dl for kind, dl in toy_dls().items()} for s in np.linspace(0.9, 1.1, 40)]
    copy = pickle.loads(pickle.dumps(like.loglike))  # noqa: S301
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(like.loglike, spectra)) == list(map(copy, spectra))
    assert like.loglike(toy_dls(), A_planck=-1) == -np.inf
    assert like.loglike(toy_dls() | {"te": np.nan * toy_dls()["te"]}) == -np.inf
    with pytest.raises(mflikeplik.InputError, match="at least 229"):
        like.loglike(toy_dls(100))


def run_chain(dataset, samples):
    info = {
        "likelihood": {"mflikeplik.TTTEEE_lite": {"dataset": str(dataset)}},
        "theory": {"support.datasets.ScaledSpectra": None},
        "params": {"scale": {"prior": [0.5, 1.5], "ref": 1, "proposal": 0.003}},
        "sampler": {"mcmc": {"max_samples": samples, "measure_speeds": False, "seed": 0}},
        "output": "chain",
        "resume": True,
    }
    cobaya.run(info)
    return np.genfromtxt("chain.1.txt", names=True)


def test_a_chain_resumes_on_its_numbers_alone_and_is_plotted(
    toy_original, export, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    run_chain(toy_original, 20)
    toy = toy_dataset()
    changed = replace(toy, bandpowers=1.01 * toy.bandpowers)
    native.write(with_reference(changed, toy_dls(), FIDUCIAL), Path("other"))
    with pytest.raises(LoggedError, match="does not hold the numbers"):
        run_chain("other", 30)
    rows = run_chain(export, 40)
    assert len(rows) == 40
    like = mflikeplik.TTTEEE_lite({"dataset": toy_original})
    for row in rows:
        dls = {kind: row["scale"] * dl for kind, dl in toy_dls().items()}
        assert -2 * like.loglike(dls, A_planck=row["A_planck"]) == pytest.approx(row["chi2"], 1e-4)

    for arguments in ([toy_original], [toy_original, "--coadded"], [export, "--coadded"]):
        capsys.readouterr()
        assert main(["plot", *map(str, arguments), "--fit", "chain", "--no-plots"]) == 0
        printed = capsys.readouterr().out
        assert "(stored: " in printed
        assert ("as the run marginalized them" in printed) == (arguments[0] == toy_original)
    assert table_rows(printed)["coadded"][:2] == ["EE", "10"]


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        (plik_lite.SETTINGS, lambda b: b + b"use_bins = 1 2\n", "use lmin, lmax or commands"),
        (plik_lite.SETTINGS, lambda b: b + b"INCLUDE(more.dataset)\n", "key = value"),
        (plik_lite.SETTINGS, lambda b: b.replace(b"nbinte = 10", b"nbinte = 9"), "29 rows"),
        ("c_matrix_plik_v22.dat", lambda b: b[:-8], "Fortran record"),
        ("bweight.dat", lambda b: b"0.05\n" * 200, "not the weighting"),
        ("blmax.dat", lambda b: b"19\n", "10 ascending bins"),
        ("cl_cmb_plik_v22.dat", lambda b: b"\n".join(b.split(b"\n")[::-1]), "order TT, TE, EE"),
    ],
)
def test_a_damaged_folder_is_refused(export, file, change, message):
    (export / file).write_bytes(change((export / file).read_bytes()))
    with pytest.raises(LoggedError, match=message):
        mflikeplik.TT_lite({"dataset": export})


def test_what_a_lite_folder_cannot_do(export, toy_original, tmp_path, capsys):
    with pytest.raises(LoggedError, match="names frequencies"):
        mflikeplik.TT_lite({"dataset": export, "commands": "no TT 217x217"})
    for cls, options in {
        mflikeplik.TT: {},
        mflikeplik.TT_lite: {"covariance": toy_original},
    }.items():
        with pytest.raises(LoggedError, match="has the CMB alone"):
            cls({"dataset": export, **options})
    uneven = mflikeplik.TTTEEE_lite({"dataset": export, "commands": "crop TE 70 -1"}).data
    with pytest.raises(mflikeplik.InputError, match="TE has others"):
        plik_lite.write(uneven, tmp_path / "uneven")
    assert main(["plot", str(export)]) == 1
    assert "Add --coadded" in capsys.readouterr().err
    shutil.copy(export / plik_lite.SETTINGS, export / "second.dataset")
    assert main(["info", str(export)]) == 1
    assert main(["info", str(export / "second.dataset")]) == 0


@pytest.mark.parametrize("widths", [(20, 20), (10, 30)])
def test_bands_may_have_their_own_bins(widths):
    bins = {
        spectrum: Bins.from_widths(
            30 + 5 * (spectrum.freq2 == 217), [(widths[spectrum.freq1 == 100], 229)]
        )
        for spectrum in PLIK_RANGES
    }
    shifts, ratios = lite_against_full({"dataset": one_sky(bins=bins, noise=0.3)})
    assert np.abs(shifts).max() < 0.1
    assert ratios == pytest.approx(1, abs=0.02)


def test_a_sky_that_plancks_priors_exclude_is_pointed_out(bundled):
    spectra = [Spectrum("TT", 217, 217), Spectrum("EE", 143, 143)]
    sky = one_sky(spectra=spectra, nuisance=FIDUCIAL | {"calib_143P": 1, "gal545_A_217": 0})
    note = marginalize(cut(replace(sky, approximation="Made up."), lmax=150)).approximation
    assert "reference point for gal545_A_217, calib_143P." in note
    assert "biased" not in bundled.data.approximation


def test_a_dataset_of_the_cmb_alone_needs_no_settings_in_lite_and_warns_in_full(tmp_path, caplog):
    truth = FIDUCIAL | NO_FOREGROUNDS | {"calib_143P": 1.0, "A_planck": 1.0}
    sky = one_sky(spectra=[Spectrum("EE", 143, 143)], nuisance=truth, scatter=False)
    native.write(replace(sky, approximation="Made up."), tmp_path / "sky")
    options = {"dataset": str(tmp_path / "sky")}
    assert mflikeplik.EE_lite(options).loglike(sky.reference.dls) == pytest.approx(0, abs=1e-9)

    class Sky(Theory):
        params: ClassVar = {"unused": 0}

        def get_Cl(self, **_):
            return sky.reference.dls

    info = {"likelihood": {"mflikeplik.EE": options}, "theory": {"sky": Sky}}
    get_model(info)
    assert "add {calib_143P: 1.0, galf_EE_A_143: 0.0} to `params`" in caplog.text
    caplog.clear()
    get_model(info | {"params": {"calib_143P": 1.0, "galf_EE_A_143": 0.0}})
    assert "another sky" not in caplog.text
