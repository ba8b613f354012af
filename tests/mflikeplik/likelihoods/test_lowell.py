"""The compact low-ell likelihoods, against the chi2 that Planck's own gave along a chain."""

import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file

from mflikeplik import InputError, LowEE, LowTT
from mflikeplik.results.chains.load import load_chain
from mflikeplik.support.resources import RUN_FILES


def test_they_follow_commander_and_simall(shared):
    chain = load_chain(shared / "planck/chain/compare_devel_drag")
    info = yaml_load_file(str(RUN_FILES / "lcdm.yaml"))
    del info["likelihood"]["mflikeplik.TTTEEE"]
    model = get_model(info)
    points = np.column_stack([chain.varied[p] for p in model.parameterization.sampled_params()])
    ours = -2 * np.array([model.loglikes(point, return_derived=False) for point in points[::20]])
    for chi2, kind in zip(ours.T, ("TT", "EE"), strict=True):
        official = chain.varied[chain.setup.chi2_columns[f"planck_2018_lowl.{kind}"]][::20]
        assert np.std(chi2 - official) < 0.25 * np.std(official), kind


@pytest.mark.parametrize(("cls", "kind", "level"), [(LowTT, "tt", 850), (LowEE, "ee", 0.02)])
def test_calibration_and_bad_spectra(cls, kind, level):
    like, dl = cls(), np.full(30, level)
    assert like.loglike({kind: 1.21 * dl}, A_planck=1.1) == pytest.approx(like.loglike({kind: dl}))
    assert like.loglike({kind: np.nan * dl}) == like.loglike({kind: -dl}) == -np.inf
    with pytest.raises(InputError, match="ends at ell = 4"):
        like.loglike({kind: dl[:5]})
