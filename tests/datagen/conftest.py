import shutil
from dataclasses import replace

import pytest

import datagen
from mflikeplik.datasets.formats import native
from support.datasets import toy_dataset
from support.tiny_run import write_cmb, write_config


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A folder with config.yaml, its inputs/, and a run up to the dataset in out/. Keep it so."""
    folder = tmp_path_factory.mktemp("finished")
    native.write(replace(toy_dataset(), systematics={}), folder / "inputs/templates")
    write_cmb(folder / "inputs/cmb.txt")
    datagen.simulate_inputs(write_config(folder / "config.yaml"), folder / "inputs")
    write_config(folder / "config.yaml", simulation=None)
    datagen.run(folder / "config.yaml", folder / "out", inputs=folder / "inputs", stage="dataset")
    return folder


@pytest.fixture
def work(finished, tmp_path):
    """A copy of that folder which a test may change."""
    return shutil.copytree(finished, tmp_path / "work")
