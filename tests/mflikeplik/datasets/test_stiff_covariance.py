"""Under one mask, differences between frequencies have almost none of a spectrum's variance."""

from dataclasses import replace

import numpy as np
import pytest
import sacc

import mflikeplik
from mflikeplik import InputError, load_dataset
from mflikeplik.cli import main
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import plain_chi2, self_check
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import one_sky, sky_dls
from support.posteriors import lite_against_full

# Far from the point about which the fast chi2 is expanded.
TRUTH = FIDUCIAL | {"A_cib_217": 20, "ps_A_100_100": 100, "gal545_A_217": 80, "calib_217T": 0.999}


@pytest.fixture(scope="module", params=[1e-9, 1e-12])
def stiff(request, tmp_path_factory):
    """The least variance, the dataset, and its folder."""
    data = one_sky(noise=request.param**0.5, nuisance=TRUTH)
    folder = tmp_path_factory.mktemp("stiff") / "dataset"
    native.write(data, folder)
    return request.param, data, folder


def test_it_survives_every_format(stiff, tmp_path):
    least, data, folder = stiff
    native.write(data, tmp_path / "compact", compact=True)
    for name in ("text", "out.fits"):
        assert main(["export", str(folder), str(tmp_path / name)]) == 0
    file = sacc.Sacc.load_fits(str(tmp_path / "out.fits"))
    copies = [load_dataset(path) for path in (folder, tmp_path / "compact", tmp_path / "text")]
    copies.append(replace(data, bandpowers=file.mean, covariance=file.covariance.dense))
    assert 100 < data.reference.chi2 < 200
    for copy in copies:
        chi2 = plain_chi2(copy, sky_dls(), TRUTH)
        assert chi2 == pytest.approx(data.reference.chi2, abs=1e-13 / least)


def test_the_self_check_allows_for_the_last_digit_and_no_more(stiff):
    _, data, _ = stiff
    flips = np.triu(np.random.default_rng(0).integers(-1, 2, data.covariance.shape), 1)
    rounded = data.covariance + (flips + flips.T) * np.spacing(data.covariance)
    assert self_check(replace(data, covariance=rounded)) != data.reference.chi2
    with pytest.raises(InputError, match="fewer digits"):
        self_check(replace(data, bandpowers=np.array([float(f"{x:.6g}") for x in data.bandpowers])))


def test_the_fast_chi2_keeps_its_digits(stiff):
    like = mflikeplik.TTTEEE({"dataset": stiff[2]})
    dls = {kind: 1.01 * dl for kind, dl in sky_dls().items()}
    for change in ({}, {"cib_index": -1.30001}, {"calib_100P": 1.0210001, "A_planck": 1.003}, {}):
        chi2 = plain_chi2(like.data, dls, TRUTH | change)
        assert -2 * like.loglike(dls, **TRUTH | change) == pytest.approx(chi2, abs=1e-5, rel=1e-8)
    assert like.loglike(dls, **TRUTH | {"A_planck": -1}) == -np.inf
    assert like.loglike(dls | {"te": np.inf * dls["te"]}, **TRUTH) == -np.inf


def test_lite_gives_the_full_posterior(stiff):
    shifts, ratios = lite_against_full({"dataset": stiff[2]})
    assert np.abs(shifts).max() < 0.05
    assert np.abs(ratios - 1).max() < 0.02


@pytest.mark.parametrize(
    ("noise", "change", "cause"),
    [
        (0, lambda c: c, "a combination of earlier ones"),
        (1e-5, lambda c: c.astype("f4").astype(float), "as from single precision"),
        (0.1, lambda c: c - 0.1 * np.diag(np.diag(c)), "no rounding explains"),
        (0.1, lambda c: c * (np.arange(20) < 10), "its diagonal is 0"),
    ],
)
def test_the_error_names_the_cause(noise, change, cause):
    data = one_sky(noise=noise or 0.1, spectra=[Spectrum("TT", 100, 100), Spectrum("TT", 143, 143)])
    matrix = change(data.covariance if noise else np.tile(data.covariance[:10, :10], (2, 2)))
    with pytest.raises(InputError, match=rf"\(TT_143x143 at ell = .*{cause}"):
        replace(data, covariance=matrix).cholesky  # noqa: B018
