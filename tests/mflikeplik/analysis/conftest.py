import pytest

from mflikeplik.datasets.formats import native
from support.datasets import one_sky


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("MFLIKEPLIK_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def sky(tmp_path_factory):
    """The folder of a small dataset, whose spectra share one sky."""
    folder = tmp_path_factory.mktemp("sky") / "dataset"
    native.write(one_sky(noise=0.5), folder)
    return str(folder)
