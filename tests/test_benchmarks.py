"""The benchmarks use private names, and must follow them."""

import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"
PEERS = ("pymaster", "pspy", "nautilus")  # which the tests do without


@pytest.mark.parametrize("path", sorted(FOLDER.rglob("*.py")), ids=lambda path: path.stem)
def test_it_can_be_imported(path, monkeypatch):
    for folder in (FOLDER, path.parent):
        monkeypatch.syspath_prepend(folder)
    try:
        assert runpy.run_path(str(path))["__doc__"]
    except ModuleNotFoundError as error:
        if error.name not in PEERS:
            raise
        pytest.skip(f"{error.name} is not installed")
