"""The shipped run files."""

import shutil

import cobaya
import pytest
from cobaya.input import update_info
from cobaya.yaml import yaml_load_file

import datagen
from mflikeplik.cli import main
from mflikeplik.planck.cosmology import CAMB_SETTINGS
from mflikeplik.results.chains import published
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.chains.names import BASE
from mflikeplik.support.resources import RUN_FILES
from mflikeplik.support.text import read_yaml


@pytest.mark.parametrize("name", ["neff", "nrun", "alens", "omegak", "mnu", "r", "w0wa"])
def test_an_extension_needs_no_region_and_no_matrix(name):
    info, lcdm = (update_info(yaml_load_file(str(RUN_FILES / f"{n}.yaml"))) for n in (name, "lcdm"))
    sampled, base = ({p for p, v in i["params"].items() if "prior" in v} for i in (info, lcdm))
    assert sampled > base
    assert not info["theory"]["mflikeplik.Surrogate"]["region"]
    assert info["sampler"]["mcmc"]["covmat"] == "auto"


@pytest.mark.parametrize("name", ["demo", "planck_pr3", "pr3_spectra"])
def test_a_datagen_config_has_all_16_spectra(name):
    assert len(datagen.load_config(RUN_FILES / f"datagen/{name}.yaml").layout().bins) == 16


def test_no_run_file_stands_in_the_way_of_force():
    """Cobaya refuses `cobaya-run -f` for a file that has `resume: true`."""
    files = RUN_FILES.glob("*.yaml")
    assert [path.name for path in files if yaml_load_file(str(path)).get("resume")] == []


def test_datagen_and_the_run_files_set_camb_alike():
    camb, neutrinos = (read_yaml(RUN_FILES / f"fragments/{n}.yaml") for n in ("camb", "neutrinos"))
    del camb["theta_H0_range"]
    assert (camb | neutrinos).items() <= CAMB_SETTINGS.items()


def test_lcdm_resumes_after_a_move_gives_plancks_cosmology_and_is_reweighted(tmp_path, monkeypatch):
    def run(folder, **options):
        monkeypatch.chdir(folder)
        info = yaml_load_file("yaml/lcdm.yaml")
        info["sampler"]["mcmc"] |= {"seed": 1, **options}
        sampler = cobaya.run(info, resume=True)[1]
        return sampler.converged, (folder / "chains/lcdm.1.txt").read_text()

    shutil.copytree(RUN_FILES, tmp_path / "first/yaml")
    converged, start = run(tmp_path / "first", max_samples=500)
    assert not converged
    converged, whole = run((tmp_path / "first").rename(tmp_path / "second"))
    assert converged
    assert whole.startswith(start)

    chain = load_chain("chains/lcdm")
    for name in BASE:
        ours, planck = chain.estimate(name), published.published_for(chain).estimate(name)
        assert abs(ours.mean - planck.mean) < 0.4 * planck.error, name
        assert ours.error == pytest.approx(planck.error, rel=0.1), name
        assert chain.samples.getEffectiveSamples(chain.samples.index[name]) > 3000, name

    assert main(["reweight", "chains/lcdm", "--samples", "3"]) == 0
    weights = load_chain("chains/lcdm.post.reweighted").weights
    assert len(weights) >= 3
    assert 0.95 < weights.min() / weights.max() < 1
