"""The likelihood as Cobaya and its commands see it."""

import shutil

import numpy as np
import pytest
from cobaya import get_model
from cobaya.bib import get_bib_info
from cobaya.doc import doc_script
from cobaya.log import LoggedError
from cobaya.yaml import yaml_load

from mflikeplik.datasets.reference import plain_chi2
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import ScaledSpectra, toy_dls

CAMB_POINT = {"ombh2": 0.02237, "omch2": 0.12, "H0": 67.3, "tau": 0.054, "As": 2.1e-9, "ns": 0.965}


def toy_model(folder, length=229, **params):
    return get_model(
        {
            "likelihood": {"mflikeplik.TTTEEE": {"dataset": str(folder)}},
            "theory": {"toy": {"external": ScaledSpectra, "length": length}},
            "params": {"scale": {"prior": [0, 2]}} | params,
        }
    )


def fiducial_point(model, **others):
    return {name: (FIDUCIAL | others)[name] for name in model.parameterization.sampled_params()}


def test_steps_between_cosmologies_and_changed_fixed_values(toy_original):
    model = toy_model(toy_original, calib_100P=1.0, cib_index=-1.2)
    like = model.likelihood["mflikeplik.TTTEEE"]
    for step, scale in enumerate([1.0, 1.0, 1.1, 1.0, 0.9, 1.2, 1.3, 1.1, 1.0]):
        point = fiducial_point(model, scale=scale, A_sz=step)
        dls = {kind: scale * dl for kind, dl in toy_dls().items()}
        nuisance = FIDUCIAL | {"A_sz": step, "calib_100P": 1.0, "cib_index": -1.2}
        expected = -plain_chi2(like.data, dls, nuisance) / 2
        assert model.loglike(point, return_derived=False) == pytest.approx(expected, rel=1e-10)
    del point["scale"]
    assert like.loglike(dls, **point) == pytest.approx(expected, rel=1e-10)
    assert "SZ" in list(model.prior)


def test_short_spectra_stop_the_run(toy_original):
    model = toy_model(toy_original, length=200)
    with pytest.raises(LoggedError, match="at least 229"):
        model.loglike(fiducial_point(model, scale=1.0))


def test_doc_and_bib(capsys):
    doc_script(["mflikeplik.TE"])
    options = yaml_load(capsys.readouterr().out)["likelihood"]["mflikeplik.TE"]
    assert options["dataset"] == "pr3"
    assert "galf_TE_A_100" in options["params"]
    descriptions, entries = get_bib_info({"likelihood": {"mflikeplik.TTTEEE": None}})
    assert "Li:2021planck" in descriptions["likelihood"]["mflikeplik.TTTEEE"]
    assert "1907.12875" in entries["likelihood"]["mflikeplik.TTTEEE"]


def test_a_run_file_for_cobayas_plik_needs_only_the_new_name(shared, standin, tmp_path):
    """With CAMB, beside Cobaya's lowl.EE, and with `clik_file`, `commands` and `covmat: auto`."""
    (tmp_path / "data/planck_2018").mkdir(parents=True)
    (tmp_path / "data/planck_2018/mine.clik").symlink_to(standin / "TTTEEE.clik")
    shutil.copytree(shared / "planck/lowE", tmp_path / "data/planck_2018_lowE_native")
    covmats = tmp_path / "data/planck_supp_data_and_covmats/covmats"
    covmats.mkdir(parents=True)
    for name in ("base_plikHM_TT_lowE", "base_plikHM_TTTEEE_lowl_lowE", "base_CamSpec_lowE"):
        np.savetxt(covmats / f"{name}.covmat", np.eye(2), header="calPlanck acib217")
    options = {"clik_file": "mine.clik", "commands": ["no TT 100x100"], "product_id": "151902"}

    def model_with(name, **more):
        return get_model(
            {
                "likelihood": {name: options | more, "planck_2018_lowl.EE": None},
                "theory": {"camb": {"path": "global"}},
                "params": CAMB_POINT,
                "packages_path": str(tmp_path),
            }
        )

    ours = model_with("mflikeplik.TTTEEE")
    clik_file = str(standin / "TTTEEE.clik")
    theirs = model_with("planck_2018_highl_plik.TTTEEE", path="global", clik_file=clik_file)
    point = fiducial_point(ours)
    found, expected = ours.logposterior(point), theirs.logposterior(point)
    assert found.loglikes == pytest.approx(expected.loglikes, abs=1e-6)
    assert found.logpriors == pytest.approx(expected.logpriors, abs=1e-12)
    assert all("A_planck" in like.input_params for like in ours.likelihood.values())
    assert ours.get_auto_covmat()["name"] == "base_plikHM_TTTEEE_lowl_lowE.covmat"
