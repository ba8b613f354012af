"""Whole runs on healpy's maps, with something wrong or unusual in them."""

import healpy as hp
import numpy as np
import pytest

import datagen
from mflikeplik import TT, InputError, load_dataset
from mflikeplik.planck.parameters import FIDUCIAL

NSIDE, LMAX, LAST, FWHM = 64, 150, 109, 100.0
LATITUDE = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)[1]
BAND = np.sin(np.pi / 2 * np.clip((np.abs(LATITUDE) - 10) / 20, 0, 1)) ** 2
CAP = np.sin(np.pi / 2 * np.clip((LATITUDE - 10) / 20, 0, 1)) ** 2
NOISE = 100.0  # muK arcmin
CLEAN = {
    n: float(n.startswith(("calib", "A_planck", "A_pol"))) for n in FIDUCIAL if "index" not in n
}


def holes(seed, count=300):
    mask = BAND.copy()
    for centre in np.random.default_rng(seed).normal(size=(count, 3)):
        mask[hp.query_disc(NSIDE, centre / np.linalg.norm(centre), np.radians(1.5))] = 0
    return mask


@pytest.fixture
def analyse(tmp_path):
    def analyse(
        masks=(BAND, BAND), gain=1.0, frequencies=(143,), fwhm=FWHM, true_fwhm=FWHM, **changes
    ):
        ell = np.arange(2, 301)
        dls = np.c_[ell, 1000 + 10.0 * ell, 0 * ell, 5 + ell / 10]
        np.savetxt(tmp_path / "cmb.txt", dls, header="L TT TE EE")
        cl = np.r_[0, 0, 2 * np.pi * dls[:, 1] / (ell * (ell + 1))]
        np.random.seed(0)  # noqa: NPY002 (healpy draws from it)
        sky = hp.synfast(cl, NSIDE, lmax=LMAX, fwhm=np.radians(true_fwhm / 60))
        sigma, rng = NOISE / hp.nside2resol(NSIDE, arcmin=True), np.random.default_rng(1)
        for split, scale, mask in zip("ab", (1, gain), masks, strict=True):
            hp.write_map(tmp_path / f"mask_{split}.fits", mask, overwrite=True)
            for freq in frequencies:
                iqu = [[scale], [0], [0]] * sky + sigma * rng.normal(size=(3, len(sky)))
                hp.write_map(
                    tmp_path / f"{freq}{split}.fits",
                    [*iqu, *np.full_like(iqu, sigma**2)],
                    column_names=["I", "Q", "U", "II", "QQ", "UU"],
                    column_units=3 * ["muK"] + 3 * ["muK^2"],
                    overwrite=True,
                )
        pairs = [f"TT_{a}x{b}" for a in frequencies for b in frequencies if a <= b]
        config = {
            "version": 1,
            "frequencies": frequencies,
            "splits": ["a", "b"],
            "maps": {"file": "{freq}{split}.fits"}
            | dict.fromkeys(["mask_t", "mask_p"], "mask_{split}.fits"),
            "beams": {"fwhm_arcmin": fwhm, "pixel_window": False},
            "binning": {"start": 10, "widths": [[10, LAST]]},
            "ranges": dict.fromkeys(pairs, (10, LAST)),
            "templates": "bundled",
            "fiducial": {"cmb": "cmb.txt", "nuisance": CLEAN},
            "accuracy": {"lmax": LMAX},
            "noise": {"lmin": 10},
        }
        with datagen.open_run(datagen.Config(**config | changes), tmp_path, inputs=tmp_path) as run:
            fits = [fit for f, fit in datagen.stages.noise(run).items() if f.channel == "T"]
            truth = np.radians(NOISE / 60) ** 2
            noise = np.array([fit.cl(LMAX)[10:] for fit in fits]) / truth
            return datagen.stages.diagnosis(run), noise, load_dataset(tmp_path / "dataset")

    return analyse


def test_one_mask_gives_a_dataset_and_a_gain_is_named(analyse):
    diagnosis, noise, data = analyse(gain=1.01, frequencies=(143, 217))
    np.testing.assert_allclose(noise, 1, atol=0.05)
    words = [line.split() for line in diagnosis.warnings]
    assert [w[1:6] for w in words] == [["gain", "of", f"{f}b", "T", "is"] for f in (143, 217)]
    assert [float(w[6]) for w in words] == pytest.approx([1.01, 1.01], abs=5e-4)
    assert 12 < data.reference.chi2 < 55
    second = np.kron([1, -2, 1], np.eye(10))
    knox = 4 * np.radians(NOISE / 60) ** 4 / (10 * (2 * data.ell[:10] + 1) * 0.6)
    beam = hp.gauss_beam(np.radians(FWHM / 60), LMAX)[data.ell[:10].astype(int)]
    np.testing.assert_allclose(np.diag(second @ data.covariance @ second.T) * beam**4, knox, 0.1)


def test_a_wrong_beam_warns_and_the_right_one_does_not(analyse):
    assert analyse()[0].warnings == []
    (warning,) = analyse(fwhm=1.1 * FWHM)[0].warnings[:1]
    assert "TT_143x143 disagrees" in warning
    assert "as if the beam in the config were too wide" in warning


def test_splits_with_different_holes_are_subtracted_under_one_mask(analyse):
    np.testing.assert_allclose(analyse(masks=(holes(1), holes(2)))[1], 1, atol=0.05)


def test_errors_that_the_probes_cannot_repair_warn_with_the_cure(analyse):
    warnings = analyse(masks=2 * (holes(1, 40),), true_fwhm=240, fwhm=240)[0].warnings
    assert any("errors of TT_143x143" in line and "maps.apodize" in line for line in warnings)


def test_a_patch_carries_windows_that_the_likelihood_applies(analyse, tmp_path):
    diagnosis, noise, data = analyse(masks=(CAP, CAP))
    assert diagnosis.warnings == []
    np.testing.assert_allclose(noise, 1, atol=0.08)
    assert "one patch of sky" in data.approximation
    like, point = TT({"dataset": str(tmp_path / "dataset")}), data.reference
    (bins,) = data.bins.values()
    ell = np.arange(LMAX + 1)
    cl = 2 * np.pi * (1000 + 10.0 * ell) / np.maximum(ell * (ell + 1), 1)
    np.testing.assert_allclose(like.model_vector(point.dls, **point.nuisance), bins.windows @ cl)
    assert 2 < point.chi2 < 25


def test_a_patch_has_no_auto_minus_cross(analyse):
    with pytest.raises(InputError, match="Use differences"):
        analyse(masks=(CAP, CAP), noise={"method": "auto_minus_cross"})


def test_uniform_noise_gives_the_same_errors_by_either_formula_for_it(analyse):
    errors = [
        analyse(frequencies=(143, 217), covariance={"noise": kind})[2].errors
        for kind in ("anisotropic", "uniform")
    ]
    np.testing.assert_allclose(*errors, rtol=1e-3)


def test_the_lowest_multipoles_have_their_noise_fitted(analyse, caplog):
    bins = {"binning": {"start": 2, "widths": [[12, LAST]]}, "ranges": {"TT_143x143": [2, LAST]}}
    with caplog.at_level("INFO", "datagen"):
        analyse(noise={}, **bins)
        assert "taken as constant" not in caplog.text
        analyse(**bins)
    assert "fitted from ell = 10 to 150" in caplog.text
