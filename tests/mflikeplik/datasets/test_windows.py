"""Datasets whose bandpowers have windows, through everything that reads a dataset."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import sacc
import yaml

import mflikeplik
from mflikeplik import InputError, load_dataset
from mflikeplik.cli import main
from mflikeplik.datasets.fingerprint import fingerprint, first_difference
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import model_of, plain_chi2
from mflikeplik.likelihoods.marginalizing import coadd, marginalize
from mflikeplik.model.plain import joined
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.planck.sky import calibration, foreground_cl
from mflikeplik.planck.spectra import PLIK_RANGES
from mflikeplik.results.difference import difference
from mflikeplik.support.arrays import cl_from_dl
from support.chains import table_rows
from support.datasets import REACH, one_sky, sky_dls
from support.posteriors import lite_against_full

BLURS = [4, 4.4, 5, 4, 0]  # Some spectra share their windows, and some have none.
FIRST = Spectrum("TT", 100, 100)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windows") / "patch"
    native.write(one_sky(blurs=BLURS), folder)
    return folder


def rough_dls():
    rng = np.random.default_rng(1)
    return {kind: dl * rng.uniform(0, 2, len(dl)) for kind, dl in sky_dls().items()}


def test_only_windows_need_version_2(folder, toy_original):
    assert load_dataset(folder).bins == one_sky(blurs=BLURS).bins
    new, old = (yaml.safe_load((f / native.MANIFEST).read_text()) for f in (folder, toy_original))
    assert (new["version"], old["version"], new.keys() - old.keys()) == (2, 1, {"windows"})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "windows.npy").unlink(), "windows.npy is missing"),
        (lambda f: np.save(f / "windows.npy", 2 * np.load(f / "windows.npy")), "does not hold"),
        (("  TT_100x100: 300\n", ""), "a row for each bin"),
        (("TT_100x100: 300", "TT_100x100: 250"), "a row for each bin"),
    ],
)
def test_damaged_windows_are_refused(folder, tmp_path, damage, message):
    copy = shutil.copytree(folder, tmp_path / "copy")
    if callable(damage):
        damage(copy)
    else:
        (copy / native.MANIFEST).write_text((copy / native.MANIFEST).read_text().replace(*damage))
    with pytest.raises(InputError, match=message):
        load_dataset(copy)


def test_windows_and_templates_must_go_together():
    data = one_sky(blurs=[4], spectra=[FIRST])
    bins = data.bins[FIRST]
    for windows in (bins.windows[1:], bins.windows[:, :200], bins.windows + 1):
        with pytest.raises(InputError, match="needs a window for each"):
            replace(data, bins={FIRST: replace(bins, windows=windows)})
    with pytest.raises(InputError, match="'leakage' template up to ell = 300"):
        replace(data, systematics={"leakage": {FIRST: np.zeros(REACH)}})


@pytest.mark.parametrize("change", [{}, {"cib_index": -1}, {"calib_100P": 1, "galf_TE_index": -2}])
def test_chi2_is_that_of_the_windows_on_the_whole_sky(folder, change):
    like = mflikeplik.TTTEEE({"dataset": folder, "lmax": 190, "commands": "no TE 143x217 70 110"})
    data, dls, point = like.data, rough_dls(), FIDUCIAL | {"A_sz": 3, "calib_217T": 1.01} | change
    assert like.get_requirements() == {"Cl": dict.fromkeys(("tt", "ee", "te"), REACH)}
    assert data.bins[Spectrum("TE", 143, 217)].lmin.tolist() == [30, 50, 130, 150, 170]
    model = []
    for s, bins in data.bins.items():
        cl = cl_from_dl(dls[s.kind.lower()]) + foreground_cl(data.foregrounds, s, point, REACH)
        cl += data.systematics["leakage"][s]
        model.append(calibration(s, point) * bins.matrix(REACH) @ cl)
    residual = data.bandpowers - np.concatenate(model)
    chi2 = residual @ np.linalg.solve(data.covariance, residual)
    assert -2 * like.loglike(dls, **point) == pytest.approx(chi2, rel=1e-10)
    assert plain_chi2(data, dls, point) == pytest.approx(chi2, rel=1e-10)
    with pytest.raises(InputError, match="at least 300"):
        like.loglike({kind: dl[:REACH] for kind, dl in dls.items()}, **point)


def test_windows_go_with_the_bandpowers(folder, tmp_path):
    native.write(one_sky(), tmp_path / "plain")
    mixed = mflikeplik.TT({"dataset": folder, "covariance": tmp_path / "plain"}).data
    assert mixed.bins[FIRST] == load_dataset(folder).bins[FIRST]
    assert "other windows" in mixed.approximation
    assert "windows" not in mflikeplik.TT(
        {"dataset": tmp_path / "plain", "foregrounds": "bundled"}
    ).data.approximation.replace(str(tmp_path), "")


def test_the_fingerprint_sees_windows_but_not_their_rounding():
    data = one_sky(blurs=[4], spectra=[Spectrum("EE", 100, 100)])
    ((spectrum, bins),) = data.bins.items()

    def differs(windows):
        other = replace(data, bins={spectrum: replace(bins, windows=windows)})
        return first_difference(fingerprint(data), fingerprint(other))

    assert differs(bins.windows.astype("f4").astype(float)) is None
    assert differs(bins.windows * 1.001) == "bandpowers"
    assert differs(None) == "bins"


def test_lite_is_exact_for_one_frequency():
    spectra = [Spectrum("EE", 143, 143), Spectrum("TE", 143, 143)]
    data = one_sky(blurs=[4, 6], spectra=spectra)
    cmb, dls = coadd(data, FIDUCIAL), rough_dls()
    residual = cmb.bandpowers - cmb.binning @ joined(dls, cmb.lmax) / FIDUCIAL["A_planck"] ** 2
    chi2 = residual @ np.linalg.solve(cmb.covariance, residual)
    assert chi2 == pytest.approx(plain_chi2(data, dls, FIDUCIAL), rel=1e-10)


def test_coadded_bandpowers_have_their_windows_expectation_for_any_cmb():
    data, dls, point = one_sky(blurs=BLURS), rough_dls(), FIDUCIAL | {"A_planck": 1}
    cmb = coadd(replace(data, bandpowers=model_of(data).vector(dls, point)), point)
    assert np.abs((cmb.bandpowers - cmb.binning @ joined(dls, cmb.lmax)) / cmb.errors).max() < 1e-9


def test_marginalized_bandpowers_follow_the_cmb_as_their_windows_say():
    """The dust of TE is linear, so the estimator is, but for a trace from A_planck."""
    data = one_sky(
        blurs=BLURS, spectra=[s for s in PLIK_RANGES if s.freq1 == 143 and s.kind != "TT"]
    )
    data = data.select(np.arange(len(data.bandpowers)) < 30)
    point = FIDUCIAL | {"A_planck": 1}
    one, other = (
        marginalize(replace(data, bandpowers=model_of(data).vector(dls, point)))
        for dls in (sky_dls(), rough_dls())
    )
    expected = one.binning @ (joined(rough_dls(), one.lmax) - joined(sky_dls(), one.lmax))
    assert np.abs((other.bandpowers - one.bandpowers - expected) / one.errors).max() < 1e-4


@pytest.mark.parametrize("cuts", [{}, {"lmin": 70, "lmax": 190}])
def test_lite_gives_the_full_posterior(folder, cuts):
    shifts, ratios = lite_against_full({"dataset": folder, **cuts})
    assert np.abs(shifts).max() < 0.05
    assert np.abs(ratios - 1).max() < 0.02


def test_diff_takes_out_what_the_windows_do():
    a, b = one_sky(blurs=BLURS, scatter=False), one_sky(scatter=False)
    for pair in ((a, b), (b, a)):
        shared = difference(*pair)
        assert np.abs(shared.shift).max() < 1e-9 < 0.1 < np.abs(shared.expected).max()


def test_the_commands(folder, tmp_path, capsys):
    def printed(*arguments, code=0):
        assert main(list(map(str, arguments))) == code
        return "".join(capsys.readouterr())

    assert table_rows(printed("info", folder))["TT_100x100"] == ["30", "229", "10", "300"]
    chi2 = table_rows(printed("plot", folder, "--only", FIRST, "--out", tmp_path))["all"][1]
    assert float(chi2) == pytest.approx(load_dataset(folder).reference.chi2, abs=0.01)
    assert "coadded EE" in printed("plot", folder, "--coadded", "--no-plots")
    assert "windows differ" not in printed("diff", folder, folder, "--no-plots")
    for name in ("text2021", "plik_lite"):
        error = printed("export", folder, tmp_path / name, "--format", name, code=1)
        assert f"{name} cannot hold bandpower windows" in error
        assert not (tmp_path / name).exists()

    printed("export", folder, tmp_path / "out.fits")
    file, data = sacc.Sacc.load_fits(str(tmp_path / "out.fits")), load_dataset(folder)
    for spectrum, at in data.slices.items():
        window, bins = file.get_bandpower_windows(np.r_[at]), data.bins[spectrum]
        np.testing.assert_array_equal(window.weight.T, bins.matrix(window.values[-1]))


def test_a_planck_on_the_templates_does_not_bias_lite_at_very_low_noise():
    point = FIDUCIAL | {"A_planck": 1.0025}
    cmb = marginalize(one_sky(blurs=[4, 4.01], noise=1e-5, nuisance=point, scatter=False))
    residual = cmb.bandpowers - cmb.binning @ joined(sky_dls(), cmb.lmax) / 1.0025**2
    assert residual @ np.linalg.solve(cmb.covariance, residual) < 0.1
