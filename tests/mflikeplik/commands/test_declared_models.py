"""A dataset with its own bands and model: stored, fingerprinted, sampled and looked at."""

import re
import shutil
from pathlib import Path

import cobaya
import numpy as np
import pytest
import yaml
from cobaya.log import LoggedError

import mflikeplik
from mflikeplik.cli import main
from mflikeplik.datasets.fingerprint import fingerprint, first_difference
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import self_check, typical_values
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.chains.report import cosmological_parameters
from support.datasets import one_sky, sky_dls
from support.instruments import three_bands
from support.linear_runs import NAMES, linear_run

STORED = Path(__file__).parents[1] / "stored/dataset_v3"
SOURCES = {
    "components": {
        "radio": {
            "spectra": "EE",
            "amplitude": "A_radio",
            "shape": {"as": "cl", "ell_0": 200, "alpha": 0},
        },
        "dust": {"shape": {"ell_0": 200, "alpha": "dust_tilt"}},
    },
    "params": {"A_radio": {"prior": [-5, 5]}, "dust_tilt": {"prior": [-1, 1]}},
}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_stored_dataset_of_version_3_still_opens():
    data = mflikeplik.load_dataset(STORED)
    assert data.bands == ("low_f090", "mid_f150", 220)
    assert data.te_apart
    assert data.passbands[220].beams.keys() == {"T", "E"}
    assert self_check(data) == pytest.approx(data.reference.chi2, abs=1e-8)
    # What a chain on it has recorded. It is never regenerated.
    assert (
        first_difference(
            "data2.ae7908fc7dd75ac097336f5c0000000000000000f2b95200", fingerprint(data)
        )
        is None
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("value: 9.7", "value: \"lambda: open('ran', 'w')\"", "no lambda or Python code"),
        ("value: 9.7", 'value: 9.7, derived: "lambda: 1"', "no lambda or Python code"),
        ("law: ThermalSZ", "law: 'os:getcwd'", "no lambda or Python code"),
        ("template: table_1", "function: 'os:getcwd'", "no lambda or Python code"),
        ("template: table_1", "template: bandpowers.txt", "is not stored with this model"),
        ("version: 1", "version: 1\nextends: other.yaml", "name no other model"),
        ("value: 9.7", "value: 9.8", "model.yaml does not hold the numbers"),
    ],
)
def test_a_datasets_model_is_data(old, new, message):
    path = shutil.copytree(STORED, Path("copy")) / "model.yaml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(mflikeplik.InputError, match=message):
        mflikeplik.load_dataset("copy")


def test_the_fingerprint_covers_the_model_but_not_its_spelling():
    planck, ground = one_sky(), three_bands()
    renamed = {"ksz": "remove", "kinetic": planck.model.content["components"]["ksz"]}
    assert fingerprint(planck.with_model({"components": renamed})) == fingerprint(planck)
    assert fingerprint(planck).startswith("data1.")
    for data, change in (
        (planck, SOURCES),
        (planck, {"components": {"dust_pol": {"shape": {"ell_0": 501}}}}),
        (planck, {"angle": "psi"}),
        (ground, {"seds": {"radio": {"nu_0": 151}}}),
        (ground, {"bands": {220: {"nu": 222}}}),
        (ground, {"components": {"ksz": {"shape": {"template": "ksz_bat_full"}}}}),
    ):
        assert first_difference(fingerprint(data), fingerprint(data.with_model(change))) == "model"
    native.write(ground, Path("ground"))
    assert (
        first_difference(fingerprint(ground), fingerprint(mflikeplik.load_dataset("ground")))
        is None
    )


def test_what_is_added_to_plik_is_recovered_from_a_mock(capsys):
    native.write(one_sky(), Path("planck"))
    Path("mine.yaml").write_text(yaml.safe_dump(SOURCES))
    truth = ["--set", "A_radio=0.4", "dust_tilt=0.25"]
    Path("run.yaml").write_text("likelihood:\n  mflikeplik.TTTEEE:\n    model: !defaults mine\n")
    assert main(["mock", "planck", "mock", "--model", "run.yaml", *truth]) == 0
    info = linear_run("mock")
    info["sampler"] = {"mcmc": {"max_samples": 300, "seed": 1, "measure_speeds": False}}
    info["params"] |= {n: {"ref": 0.3, "proposal": 0.03, **p} for n, p in SOURCES["params"].items()}
    cobaya.run(info, output="chain")
    best = mflikeplik.open_chain("chain").best_fit().params
    assert (best["A_radio"], best["dust_tilt"]) == pytest.approx((0.4, 0.25), abs=0.01)
    assert cosmological_parameters([load_chain("chain")]) == list(NAMES)
    capsys.readouterr()
    assert main(["plot", "mock", "--fit", "chain", "--no-plots"]) == 0
    assert float(re.search(r"\nall +\d+ +(\S+)", capsys.readouterr().out)[1]) < 5

    # The same model from another place resumes, and another does not.
    info["likelihood"]["mflikeplik.TTTEEE"]["model"] = "mine.yaml"
    cobaya.run(info, output="chain", resume=True)
    Path("mine.yaml").write_text(Path("mine.yaml").read_text().replace("ell_0: 200", "ell_0: 150"))
    with pytest.raises(LoggedError, match="other model"):
        cobaya.run(info, output="chain", resume=True)


def test_the_commands_take_their_names_from_the_dataset(capsys):
    for name, seed in {"a": 0, "b": 1}.items():
        native.write(three_bands(seed=seed), Path(name))
    for command, words in (
        (["info", "a"], r"beta_c +uniform, 1 to 4 +cib, tsz_x_cib"),
        (["info", "a", "--model", "galactic"], "rho_dust_sync"),
        (["plot", "a", "--only", "ET_220xlow_f090"], "TE_220xmid_f150"),
        (["plot", "a", "--coadded"], "coadded TE"),
        (["diff", "a", "b", "--no-plots"], "TT_low_f090x220"),
        (["export", "a", "a.fits", "--format", "mflike"], "symmetrize: false"),
    ):
        assert main(command) == 0
        assert re.search(words, capsys.readouterr().out)
    for file_format in ("text2021", "plik_lite"):
        assert main(["export", "a", "c", "--format", file_format]) == 1


def test_lite_is_unbiased_for_any_bands():
    data = three_bands(seed=None, values={"a_gee": 0.3, "a_gte": 0.6})
    like = mflikeplik.MultiFrequency_lite({"dataset": data})
    assert list(like.params) == ["calG_all"]
    residuals = (like.data.bandpowers - like.model_vector(sky_dls())) / like.data.errors
    assert np.abs(residuals).max() < 0.1
    assert like.model_vector(sky_dls(), calG_all=2) == pytest.approx(
        like.model_vector(sky_dls()) / 4
    )
    narrow = {"params": {"a_gee": typical_values(data)["a_gee"] + 0.5}}
    biased = mflikeplik.MultiFrequency_lite({"dataset": data, "model": narrow})
    assert biased.loglike(sky_dls()) < like.loglike(sky_dls()) - 1
