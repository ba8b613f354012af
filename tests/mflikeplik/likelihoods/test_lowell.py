"""The compact low-ell likelihoods, against the chi2 that Planck's own gave along a chain."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model, run
from cobaya.yaml import yaml_dump_file, yaml_load_file

from mflikeplik import InputError, LowEE, LowTT
from mflikeplik.results.chains.load import load_chain
from mflikeplik.support.resources import RUN_FILES
from mflikeplik.upgrade.chains import keep_low_ee


def test_they_follow_commander_and_simall(shared):
    chain = load_chain(shared / "planck/chain/compare_devel_drag")
    # The high multipoles keep the surrogate to the posterior that its shipped calls cover.
    model = get_model(yaml_load_file(str(RUN_FILES / "lcdm_lite.yaml")))
    points = np.column_stack([chain.varied[p] for p in model.parameterization.sampled_params()])
    ours = -2 * np.array([model.loglikes(point, return_derived=False) for point in points[::20]])
    for chi2, kind in zip(ours.T[1:], ("TT", "EE"), strict=True):
        official = chain.varied[chain.setup.chi2_columns[f"planck_2018_lowl.{kind}"]][::20]
        assert np.std(chi2 - official) < 0.25 * np.std(official), kind


@pytest.mark.parametrize(("cls", "kind", "level"), [(LowTT, "tt", 850), (LowEE, "ee", 0.02)])
def test_calibration_and_bad_spectra(cls, kind, level):
    like, dl = cls(), np.full(30, level)
    assert like.loglike({kind: 1.21 * dl}, A_planck=1.1) == pytest.approx(like.loglike({kind: dl}))
    assert like.loglike({kind: np.nan * dl}) == like.loglike({kind: -dl}) == -np.inf
    with pytest.raises(InputError, match="ends at ell = 4"):
        like.loglike({kind: dl[:5]})


def test_low_ee_follows_simall_off_the_track_of_lcdm(shared, planck_dls):
    simall, ours = np.loadtxt(shared / "planck/lowE/prob_table.txt"), LowEE()
    rng, errors = np.random.default_rng(0), []
    for _ in range(100):
        dl = planck_dls["ee"][:30] * np.exp(0.4 * np.repeat(rng.normal(size=10), 3))
        exact = simall[(dl[2:] / 1e-4).astype(int), np.arange(28)].sum()
        errors.append(2 * (exact - ours.loglike({"ee": dl})))
    assert np.std(errors) < 0.1
    assert np.mean(errors) == pytest.approx(-395.7, abs=0.3)


@pytest.mark.parametrize(("recorded", "kept"), [("2", "2"), (None, "1")])
def test_a_chain_keeps_its_low_ee(tmp_path, monkeypatch, recorded, kept):
    monkeypatch.chdir(tmp_path)

    def chain(samples):
        info = {
            "likelihood": {"mflikeplik.LowEE": None},
            "theory": {"support.datasets.ScaledSpectra": None},
            "params": {"scale": {"prior": [0.001, 0.1], "ref": 0.01, "proposal": 0.003}},
            "sampler": {"mcmc": {"max_samples": samples, "measure_speeds": False, "seed": 0}},
        }
        return run(info | {"output": "chain", "resume": True})[0]["likelihood"]["mflikeplik.LowEE"]

    assert chain(5)["version"] == "2"
    stored = yaml_load_file("chain.updated.yaml")
    stored["likelihood"]["mflikeplik.LowEE"]["version"] = recorded
    yaml_dump_file("chain.updated.yaml", stored, error_if_exists=False)
    Path("chain.updated.dill_pickle").unlink(missing_ok=True)
    assert chain(10)["version"] == chain(15)["version"] == kept
    keep_low_ee(stored["likelihood"])
    assert stored["likelihood"]["mflikeplik.LowEE"]["version"] == kept
