"""Whole runs: what they give, what they redo, and what they survive."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import cobaya
import healpy as hp
import numpy as np
import pytest
import yaml

import datagen
from datagen.cli import main
from datagen.runtime.memory import available_memory
from datagen.stages import STAGES
from mflikeplik import TTTEEE, InputError, load_dataset
from support.datasets import toy_dls
from support.tiny_run import CONFIG, write_config

STORED = Path(__file__).parent / "stored/stages_v1"


def arguments(folder, out="out"):
    paths = folder / "config.yaml", "--inputs", folder / "inputs", "--out", folder / out
    return ["run", *map(str, paths)]


def redone(folder, **changes):
    """The stages that have work to do after these changes to the config."""
    config = write_config(folder / "config.yaml", **{"simulation": None} | changes)
    with datagen.open_run(config, folder / "out", inputs=folder / "inputs") as run:
        datagen.stages.dataset(run)
        return {name for name, effort in run.efforts.items() if effort.worked}


def assert_same(folder, other, rtol=0):
    first, second = load_dataset(folder / "dataset"), load_dataset(other / "dataset")
    np.testing.assert_allclose(first.bandpowers, second.bandpowers, rtol=rtol)
    scale = np.outer(second.errors, second.errors)
    np.testing.assert_allclose(first.covariance / scale, second.covariance / scale, 0, rtol)


def test_the_true_model_fits_the_dataset(finished):
    like = TTTEEE({"dataset": str(finished / "out/dataset")})
    point = like.data.reference
    chi2 = -2 * like.loglike(point.dls, **point.nuisance)
    assert len(like.data.bandpowers) == 54
    assert 25 < chi2 < 90
    louder = {kind: 1.3 * dl for kind, dl in point.dls.items()}
    assert -2 * like.loglike(louder, **point.nuisance) > chi2 + 25
    assert set(like.data.systematics) == {"leakage"}


def test_the_command_draws_the_plots(work, capsys):
    assert main(arguments(work)) == 0
    saved = (work / "out/diagnosis.txt").read_text()
    assert "for 54 bins" in saved
    assert "TE_143x217 - TE_143x143" in saved
    assert saved.split("\n\nWarning")[0] in capsys.readouterr().err
    assert len(list((work / "out/plots").glob("*.png"))) == 9


def test_all_nine_spectra_of_each_pair_are_kept(work):
    with datagen.open_run(work / "config.yaml", work / "out", inputs=work / "inputs") as run:
        assert len(datagen.stages.spectra(run)) == 9 * 4 * 4


VECTOR = {"bandpowers", "analytic", "covariance", "leakage", "dataset"}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, set()),
        ({"weights": "flat"}, VECTOR),
        ({"noise": {"lmin": 12}}, {"noise", *VECTOR}),
        ({"covariance": {"noise": "uniform"}}, VECTOR),
        (
            {"point_sources": {"simulations": 14}},
            {"point_sources", "analytic", "covariance", "dataset"},
        ),
        ({"covariance": {"formula": "paper"}}, {"point_sources", *VECTOR}),
        ({"point_sources": None}, {"analytic", "probes", "covariance", "dataset"}),
        (
            {"fiducial": {"cmb": "cmb.txt", "nuisance": {"A_sz": 3}}},
            {"fiducial", "noise", "point_sources", *VECTOR},
        ),
    ],
)
def test_a_setting_redoes_only_what_depends_on_it(work, changes, expected):
    assert redone(work, **changes) == expected


def test_more_simulations_keep_the_earlier_ones(work):
    def stamps():
        return {p: p.stat().st_mtime_ns for p in (work / "out/stages").glob("point_sources/*/*")}

    before = stamps()
    redone(work, point_sources={"simulations": 14})
    assert (len(before), len(stamps())) == (12, 14)
    assert before.items() <= stamps().items()


def test_a_new_mask_redoes_its_map_and_what_follows(work):
    path, records = work / "inputs/masks/p_217_hm2.fits", work / "out/stages/maps"
    hp.write_map(path, hp.read_map(path) ** 2, overwrite=True)
    before = {p.name: p.stat().st_mtime_ns for p in records.iterdir()}
    assert redone(work) == set(STAGES) - {"beams", "fiducial", "probes", "diagnosis", "plots"}
    changed = [p.name for p in records.iterdir() if p.stat().st_mtime_ns != before[p.name]]
    assert changed == ["217hm2.npz"]


def test_a_damaged_record_is_computed_again(work, finished):
    record = work / "out/stages/windows/windows.npz"
    record.write_bytes(record.read_bytes()[:500])
    for stage in ("analytic", "covariance"):
        shutil.rmtree(work / "out/stages" / stage)
    shutil.rmtree(work / "out/dataset")
    assert redone(work) == {"windows", "analytic", "covariance", "dataset"}
    assert_same(work / "out", finished / "out", 1e-9)


# Dies as by kill -9, when a file is half written or about to be put in place.
KILLER = """
import os, pathlib, shutil, signal, sys
from datagen.cli import main
place, replace, move = sys.argv.pop(1), pathlib.Path.replace, shutil.move
def die_at(action):
    def act(source, target):
        if place in str(target):
            os.truncate(source, os.path.getsize(source) // 2)
            os.kill(os.getpid(), signal.SIGKILL)
        return action(source, target)
    return act
pathlib.Path.replace, shutil.move = die_at(replace), die_at(move)
sys.exit(main())
"""
PLACES = [
    *("stages/beams", "stages/fiducial", "stages/checks/217hm1_T", "stages/maps/217hm1"),
    *("stages/spectra", "windows/unfinished/020", "stages/noise", "00005.npz", "correction.npz"),
    *("stages/bandpowers", "stages/covariance", "stages/leakage", "killed/dataset/manifest"),
    "killed/plots/",
]


@pytest.mark.slow
def test_a_run_that_is_killed_in_every_stage_gives_the_same_dataset(work, finished):
    command = arguments(work, "killed")
    for place in PLACES:
        result = subprocess.run([sys.executable, "-c", KILLER, place, *command, "-q"])
        assert result.returncode == -9, place
        if "plots" not in place:
            with pytest.raises(InputError):
                load_dataset(work / "killed/dataset")
    assert main(command) == 0
    assert_same(work / "killed", finished / "out", 1e-9)
    assert not list((work / "killed").rglob(".partial-*"))


@pytest.mark.parametrize("correction", [CONFIG["point_sources"], {"seed": 3}])
def test_two_mpi_ranks_give_the_dataset_of_one_process(work, correction):
    redone(work, point_sources=correction)
    scripts = Path(sys.executable).parent
    command = [scripts / "mpiexec", "-n", "2", scripts / "datagen", *arguments(work, "mpi")]
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    subprocess.run([*command, "--stage", "dataset"], check=True, env=environment, timeout=300)
    assert_same(work / "mpi", work / "out", 1e-9)


def test_exact_settings_agree_with_the_defaults(work, finished):
    redone(work, accuracy={"exact": True})
    exact, fast = (load_dataset(folder / "out/dataset") for folder in (work, finished))
    assert "float64" in exact.provenance["accuracy"]
    assert 0 < np.abs((fast.bandpowers - exact.bandpowers) / exact.errors).max() < 0.01


def test_three_splits_and_gaussian_beams(work):
    changes = {"splits": ["a", "b", "c"], "beams": {"fwhm_arcmin": 100}, "point_sources": None}
    config = write_config(work / "config.yaml", **changes)
    datagen.run(config, work / "three", inputs=work / "inputs", stage="dataset")
    data = load_dataset(work / "three/dataset")
    assert 25 < data.reference.chi2 < 90
    assert not data.systematics


def test_an_edited_dataset_is_not_overwritten(work):
    path = work / "out/dataset/manifest.yaml"
    path.write_text(path.read_text() + "# mine\n")
    with pytest.raises(InputError, match="will not be overwritten"):
        redone(work, weights="flat")
    assert path.read_text().endswith("# mine\n")


def test_a_second_run_in_one_folder_is_refused(work):
    opened = datagen.open_run(work / "config.yaml", work / "out", inputs=work / "inputs")
    with opened, pytest.raises(InputError, match="Another datagen"):
        redone(work)


def test_a_later_format_is_refused(work):
    (work / "out/stages/format.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="Upgrade mflikeplik"):
        redone(work)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"covariance": {"formula": "paper"}, "point_sources": {"simulations": 0}}
            | {"noise": {"lmin": 4, "method": "auto_minus_cross"}},
            # The sample lacks the masks' spectra and the dipole's bias.
            {"spectra", "bandpowers"},
        ),
        ({}, {"spectra", "noise", "bandpowers", "analytic", "probes", "covariance"}),
    ],
)
def test_stage_outputs_of_format_1_still_open(work, changes, expected):
    """With the paper's methods the stored run stands; the defaults redo only what they change."""
    shutil.copytree(STORED, work / "old")
    config = datagen.Config(**yaml.safe_load((STORED / "config.yaml").read_text()) | changes)
    with datagen.open_run(config, work / "old", inputs=work / "old") as run:
        values, matrix = datagen.stages.bandpowers(run).values, datagen.stages.covariance(run)
        assert {name for name, effort in run.efforts.items() if effort.worked} == expected
    assert values.shape == (2,)
    assert matrix.shape == (2, 2)


def test_a_run_that_cannot_fit_is_refused_at_the_start(tmp_path, capsys):
    config = write_config(tmp_path / "config.yaml", simulation={"nside": 8192})
    assert main(["run", str(config), "--out", str(tmp_path), "--memory", "8"]) == 1
    assert "GB of memory" in capsys.readouterr().err
    assert not (tmp_path / "inputs").exists()


def test_a_control_group_limits_the_memory(tmp_path):
    for name, text in {
        "proc/meminfo": "MemAvailable: 8000000 kB\n",
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "3000\n",
        "sys/fs/cgroup/job/memory.stat": "anon 1000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == 2000


def test_the_simulator_spares_real_maps(work):
    path = work / "inputs" / CONFIG["maps"]["file"].format(freq=143, split="hm1")
    hp.write_map(path, np.ones(12), overwrite=True)
    with pytest.raises(InputError, match="would overwrite it"):
        datagen.simulate_inputs(write_config(work / "config.yaml"), work / "inputs")


def test_numbered_splits_of_one_frequency(work):
    ranges = {"TT_143x143": [16, 63], "EE_143x143": [16, 63]}
    maps = {key: name.replace("{split}", "hm{split}") for key, name in CONFIG["maps"].items()}
    common = {"simulation": None, "ranges": ranges, "beams": {"fwhm_arcmin": 7}}
    common |= {"point_sources": {"simulations": 0}}
    for out, changes in {
        "named": {"frequencies": [143]},
        "numbered": {"frequencies": 143, "splits": [1, 2], "maps": maps},
    }.items():
        config = write_config(work / "config.yaml", **common | changes)
        datagen.run(config, work / out, inputs=work / "inputs", stage="dataset")
    assert_same(work / "numbered", work / "named", 1e-6)


def test_a_chains_best_point_becomes_the_fiducial_model(work, finished):
    before = load_dataset(finished / "out/dataset").reference
    nuisance = {**before.nuisance, "A_cib_217": {"prior": [90, 100], "ref": 95, "proposal": 1}}
    info = {
        "likelihood": {"mflikeplik.TTTEEE": {"dataset": str(finished / "out/dataset")}},
        "theory": {"support.datasets.ScaledSpectra": None},
        "params": nuisance | {"scale": {"prior": [0.5, 1.5], "ref": 1, "proposal": 0.01}},
        "sampler": {"mcmc": {"max_samples": 20, "measure_speeds": False, "seed": 1}},
        "output": str(work / "chain"),
    }
    sample = cobaya.run(info)[1].products()["sample"].MAP()
    assert main([*arguments(work), "--fit", str(work / "chain"), "--stage", "dataset"]) == 0
    after = load_dataset(work / "out/dataset").reference
    assert after.nuisance["A_cib_217"] == pytest.approx(sample["A_cib_217"])
    assert after.dls["tt"][40] == pytest.approx(sample["scale"] * toy_dls()["tt"][40])
