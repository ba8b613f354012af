import pytest

from support.toy_code import CALLS


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    """An empty cache, and an empty folder to work in."""
    monkeypatch.setenv("MFLIKEPLIK_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "cache/surrogates"


@pytest.fixture
def calls():
    """The list of the toy code's calls."""
    CALLS.clear()
    return CALLS
