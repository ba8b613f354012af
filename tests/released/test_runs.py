"""The run files that a release copied into users' folders, and the chains that it began there."""

from pathlib import Path

import camb
import cobaya
import numpy as np
import pytest
from cobaya.input import update_info
from cobaya.yaml import yaml_load_file

import datagen
from mflikeplik.cli import main
from mflikeplik.support import resources
from support.chains import table_rows

RUN_FILES = sorted(Path(__file__).parent.glob("stored/*/yaml/*.yaml"))


@pytest.mark.parametrize(
    ("release", "name"),
    [(p.parts[-3], p.name) for p in RUN_FILES if p.stem != "lcdm_reweight"],
)
def test_a_run_file_has_only_known_components_and_options(users_folder, name):
    info = yaml_load_file(f"yaml/{name}")
    assert "A_planck" in update_info(info)["params"]


@pytest.mark.parametrize("release", ["0e8ae89", "dbee5e6"])
@pytest.mark.parametrize("name", ["demo", "planck_pr3", "pr3_spectra"])
def test_a_datagen_config_loads(users_folder, name):
    assert len(datagen.load_config(f"yaml/datagen/{name}.yaml").layout().bins) == 16


@pytest.mark.slow
def test_the_best_fit_file_with_the_region_of_an_extensions_file(users_folder):
    """The region is that of nrun.yaml as far as LCDM has its parameters, at Planck's values."""
    info = yaml_load_file("yaml/lcdm_bestfit.yaml")
    region = {"tau": {"mean": 0.0544, "sigma": 0.0076, "min": 0.01}}
    info["theory"]["mflikeplik.Surrogate"]["region"] = region
    info["sampler"]["minimize"] |= {"best_of": 1, "seed": 0}
    best = cobaya.run(info)[1].products()["minimum"]
    assert best["ns"] == pytest.approx(0.965, abs=0.003)


def test_the_chain_resumes_with_its_jumps_and_is_reweighted(users_folder):
    start = Path("chains/lcdm.1.txt").read_text()
    info = yaml_load_file("yaml/lcdm.yaml")
    info["sampler"]["mcmc"] |= {"max_samples": 500}
    sampler = cobaya.run(info)[1]
    assert sampler.get_new_sample != sampler.get_new_sample_metropolis
    assert Path("chains/lcdm.1.txt").read_text().startswith(start)
    weights = np.loadtxt("chains/lcdm.1.txt")[:, 0]
    assert len(weights) == 500

    reweight = yaml_load_file("yaml/lcdm_reweight.yaml")
    reweight["post"]["thin"] = int(weights.sum() / 4)
    cobaya.run(reweight)
    weights = np.loadtxt("chains/lcdm.post.camb.1.txt", ndmin=2)[:, 0]
    assert len(weights) >= 2
    assert 0.95 < weights.min() / weights.max() < 1


def test_the_chain_resumes_with_todays_run_file_too(users_folder, caplog):
    info = yaml_load_file(str(resources.RUN_FILES / "lcdm.yaml"))
    info["sampler"]["mcmc"] |= {"max_samples": 70}
    cobaya.run(info, resume=True)
    assert len(np.loadtxt("chains/lcdm.1.txt")) == 70
    assert "an earlier version of `bundled`" in caplog.text


def test_the_chain_opens_in_compare(users_folder, capsys):
    flags = ["--burn-in", "0", "--labels", "old", "--params", "ns", "tau"]
    assert main(["compare", "chains/lcdm", "planck2018", *flags]) == 0
    table = np.genfromtxt("chains/lcdm.1.txt", names=True)
    mean = np.average(table["ns"], weights=table["weight"])
    assert float(table_rows(capsys.readouterr().out)["ns"][0]) == pytest.approx(mean, abs=1e-5)
    assert Path("plots/triangle.png").is_file()


def test_the_chain_opens_in_plot(users_folder, capsys):
    assert main(["plot", "bundled", "--fit", "chains/lcdm", "--no-plots"]) == 0
    table = np.genfromtxt("chains/lcdm.1.txt", names=True)[18:]
    stored = table["chi2__mflikeplikTTTEEE"][table["minuslogpost"].argmin()]
    printed = capsys.readouterr().out
    tolerance = 1.5 if camb.__version__.startswith("1.") else 0.2  # The chain was run with CAMB 2.
    assert float(table_rows(printed)["all"][1]) == pytest.approx(stored, abs=tolerance)
    assert "an earlier version of `bundled`" in printed


@pytest.mark.parametrize("release", ["dbee5e6"])
@pytest.mark.parametrize("name", ["lcdm_lite", "nrun"])
def test_a_chain_resumes_with_the_fit_that_it_began_with(users_folder, name):
    path, fit = Path(f"chains/{name}.1.txt"), Path(f"chains/{name}.surrogate.npz")
    start, stored_fit = path.read_text(), fit.read_bytes()
    same_camb = f"camb {camb.__version__}" in Path(f"chains/{name}.surrogate.yaml").read_text()
    info = yaml_load_file(f"yaml/{name}.yaml")
    info["sampler"]["mcmc"] |= {"max_samples": 100}
    sampler = cobaya.run(info)[1]
    assert path.read_text().startswith(start)
    assert len(np.loadtxt(path)) == 100
    assert fit.read_bytes() == stored_fit or not same_camb
    old = sampler.collection.data.iloc[30]
    now = sampler.model.logpost(old[sampler.collection.sampled_params].to_numpy(float))
    assert now == pytest.approx(-old["minuslogpost"], abs=0.005 if same_camb else 0.2)
    assert main(["compare", f"chains/{name}", "planck2018", "--no-plots"]) == 0
