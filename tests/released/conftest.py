import shutil
from pathlib import Path

import pytest


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """Work in a copy of what the release 0e8ae89 left in a user's folder."""
    folder = shutil.copytree(Path(__file__).parent / "stored/0e8ae89", tmp_path / "user")
    monkeypatch.chdir(folder)
    return folder
