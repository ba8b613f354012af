import shutil
from pathlib import Path

import pytest


@pytest.fixture
def release():
    """The commit whose files a test takes. A test of another one has this as a parameter."""
    return "0e8ae89"


@pytest.fixture
def users_folder(release, tmp_path, monkeypatch):
    """Work in a copy of what a release left in a user's folder."""
    folder = shutil.copytree(Path(__file__).parent / "stored" / release, tmp_path / "user")
    monkeypatch.chdir(folder)
    return folder
