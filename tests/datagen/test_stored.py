"""What release 1.0.0 wrote. The samples are never regenerated."""

import shutil
from pathlib import Path

import healpy as hp
import numpy as np

import datagen
from mflikeplik import load_dataset
from mflikeplik.datasets.formats import difference

STORED = Path(__file__).parent / "stored/release_1"


def test_of_stage_outputs_of_format_2_only_what_was_corrected_is_made_again(tmp_path, caplog):
    caplog.set_level("INFO", "datagen")
    folder = shutil.copytree(STORED, tmp_path / "old")
    with datagen.open_run(folder / "config.yaml", folder / "wide", inputs=folder) as run:
        values = datagen.stages.bandpowers(run).values
        assert [name for name, effort in run.efforts.items() if effort.worked] == ["bandpowers"]
        errors = np.diag(datagen.stages.covariance(run)) ** 0.5
        assert not any(run.efforts[stage].worked for stage in ("maps", "spectra", "windows"))
    assert "The stored 'bandpowers' is made again, as the bias from the dipole" in caplog.text
    assert "The stored 'noise' is made again, as the fit of red noise" in caplog.text
    stored = load_dataset(STORED / "wide/dataset")
    np.testing.assert_allclose(values, stored.bandpowers, 1e-9)
    np.testing.assert_allclose(errors, stored.errors, 5e-3)


def test_a_workspace_of_format_1_gives_the_dataset_of_format_4():
    workspace = datagen.Workspace.load(STORED / "workspace.npz")
    data = load_dataset(STORED / "wide/dataset")
    assert [name.kind for name in data.bins] == ["TT", "EE", "EB"]
    maps = {name: hp.read_map(STORED / f"{name}.fits", None) for name in ("143s1", "143s2")}
    assert np.abs((workspace(maps) - data.bandpowers) / data.errors).max() < 1e-3
    np.testing.assert_allclose(np.diag(workspace.covariance()) ** 0.5, data.errors, rtol=0.05)


def test_a_difference_of_format_1_is_found():
    folders = STORED / "wide/dataset", STORED / "narrow/dataset"
    wide, narrow = map(load_dataset, folders)
    variances = np.diag(difference.find(folders, wide, narrow))
    assert np.all((variances > 0) & (variances < narrow.errors**2 + wide.errors**2))
