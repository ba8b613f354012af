"""`plot --fit` builds the whole of a run's model again, and holds it to the stored chi2."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import camb
import cobaya
import pytest
import yaml

from mflikeplik.cli import main
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.results.chains.best_fit import load_best_fit
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.rebuild import Rebuilt
from support.chains import table_rows
from support.toy_code import CODE

OURS = "mflikeplik.TT"
COSMOLOGY = {"ombh2": 0.022, "omch2": 0.12, "H0": 67, "tau": 0.06, "As": 2e-9, "ns": 0.95}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_file(theory, params, **options):
    return {
        "theory": theory,
        "likelihood": {OURS: options},
        "params": params | {"A_planck": {"prior": [0.9, 1.1], "ref": 1, "proposal": 1e-4}},
        "sampler": {"mcmc": {"max_samples": 12, "measure_speeds": False, "seed": 1}},
        "output": "run",
    }


def toy_chain(dataset, **options):
    theory = {CODE: {"extra_args": {"gain": 0.7}}}
    info = run_file(theory, {"As": 2.1e-9, "ns": 1.3}, dataset=str(dataset), **options)
    cobaya.run(info)
    return load_chain("run").best_sample[f"chi2__{OURS}"]


def plot(capsys, dataset, code=0):
    capsys.readouterr()
    assert main(["plot", str(dataset), "--fit", "run", "--no-plots"]) == code
    return "".join(capsys.readouterr())


def test_the_runs_theory_cuts_and_parts_give_its_chi2(toy_folder, capsys):
    stored = toy_chain(toy_folder, lmax=169, commands=["no TT 100x100"], systematics="bundled")
    output = plot(capsys, toy_folder)
    assert table_rows(output)["all"][:2] == ["21", f"{stored:.2f}"]
    assert "cuts keep 21 of 160 bins" in output
    assert f"(stored: {stored:.2f})" in output


def test_a_moved_dataset_serves_and_a_changed_theory_does_not(toy_folder, capsys):
    stored = toy_chain(toy_folder, lmin=70)
    moved = toy_folder.rename("moved")
    assert table_rows(plot(capsys, moved))["all"][1] == f"{stored:.2f}"
    settings = Path("run.updated.yaml")
    settings.write_text(settings.read_text().replace("gain: 0.7", "gain: 0.71"))
    assert f"where the run stored {stored:.2f}" in plot(capsys, moved, code=1)


@pytest.mark.slow
def test_the_runs_own_camb_is_used(toy_folder):
    """In new processes, as one process holds one CAMB."""
    shutil.copytree(Path(camb.__file__).parent, "mine/camb")
    for libraries in Path(camb.__file__).parents[1].glob("camb.libs"):  # a wheel's own
        Path("mine", libraries.name).symlink_to(libraries)
    with Path("mine/camb/results.py").open("a") as file:
        file.write(
            "\n_spectra = CAMBdata.get_total_cls\n"
            "CAMBdata.get_total_cls = lambda *a, **k: 1.05 * _spectra(*a, **k)\n"
        )
    options = {"path": str(Path("mine").resolve()), "extra_args": {"lens_potential_accuracy": 0}}
    fixed = {name: value for name, value in FIDUCIAL.items() if name.startswith(("ps_", "gal5"))}
    info = run_file({"camb": options}, COSMOLOGY | fixed, dataset=str(toy_folder))
    Path("run.yaml").write_text(yaml.safe_dump(info))
    scripts = Path(sys.executable).parent
    subprocess.run([scripts / "cobaya-run", "run.yaml"], check=True, env=os.environ)
    command = [scripts / "mflikeplik", "plot", toy_folder, "--fit", "run", "--no-plots"]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    stored = load_chain("run").best_sample[f"chi2__{OURS}"]
    assert float(table_rows(output)["all"][1]) == pytest.approx(stored, abs=0.02)


def test_spectra_at_a_best_fit_are_those_that_cobaya_computed():
    seen = []

    def likelihood(_self, x):
        seen.append(_self.provider.get_Cl(ell_factor=True, units="muK2"))
        return -((x - 1) ** 2)

    params = {"theta_MC_100": {"value": 1.041, "drop": True}, "ombh2": 0.022, "omch2": 0.12}
    params |= {"cosmomc_theta": {"value": "lambda theta_MC_100: theta_MC_100 / 100"}}
    params |= {"tau": 0.06, "As": 2e-9, "ns": 0.95, "Alens": 1.5, "x": {"prior": [0, 2]}}
    params["cosmomc_theta"]["derived"] = False
    params["sigma8"] = {"derived": True}
    info = {
        "theory": {"camb": {"extra_args": {"nnu": 3.5, "lens_potential_accuracy": 0}}},
        "likelihood": {"spy": {"external": likelihood, "requires": {"Cl": {"tt": 600}}}},
        "params": params,
        "sampler": {"minimize": {"method": "scipy", "best_of": 1}},
        "output": "fit",
    }
    cobaya.run(info)
    fit = load_best_fit("fit")
    assert fit.values["x"] == pytest.approx(1, abs=1e-3)
    rebuilt = Rebuilt(fit, "bundled")
    tt = rebuilt.spectra({"tt": 600})["tt"]
    assert tt[2:601] == pytest.approx(seen[-1]["tt"][2:601], rel=1e-4)
    assert "unchecked" in rebuilt.check
