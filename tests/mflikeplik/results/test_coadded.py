"""The coadded spectra, against those of Planck's figures."""

import numpy as np

from mflikeplik import load_dataset
from mflikeplik.cli import main
from mflikeplik.likelihoods.marginalizing import coadd, fit_nuisance
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.results.coadded import merged


def test_the_residuals_and_errors_follow_plancks(shared, planck_dls):
    data = load_dataset("bundled")
    nuisance = fit_nuisance(data, planck_dls, FIDUCIAL)
    assert abs(nuisance["ps_A_217_217"] - FIDUCIAL["ps_A_217_217"]) < 10
    cmb = coadd(data, nuisance)
    for kind in cmb.bins:
        (path,) = shared.glob(f"planck/coadded/*-{kind}-*")
        ell, dl, errors, _, best_fit = np.loadtxt(path).T
        ours = merged(
            cmb, kind, {k: dl / nuisance["A_planck"] ** 2 for k, dl in planck_dls.items()}
        )
        # The bins differ, so the residuals agree only where the two have nearly the same centre.
        nearest = np.abs(ours.bins.ell - ell[:, None]).argmin(axis=1)
        close = np.abs(ours.bins.ell[nearest] - ell) < 4
        difference = ((ours.data - ours.model)[nearest] - (dl - best_fit)) / errors
        assert close.sum() > 12
        assert np.sqrt(np.mean(difference[close] ** 2)) < 0.6, kind
        assert abs(np.median(ours.errors[nearest] / errors) - 1.05) < 0.06, kind


def test_the_figure_is_drawn(toy_original, tmp_path):
    assert main(["plot", str(toy_original), "--coadded", "--out", str(tmp_path)]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["coadded.png"]
