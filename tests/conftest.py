import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

# The tests run in parallel, and threads on top of that only wait for each other.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

from mflikeplik.datasets.formats import native
from support.datasets import toy_dataset

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_collection_modifyitems(items):
    """The whole runs come first, so that no core is left waiting for one at the end."""
    items.sort(key=lambda item: item.nodeid.startswith(("tests/datagen/", "tests/mflikeplik/")))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache and of Cobaya's settings."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MFLIKEPLIK_CACHE", str(tmp_path_factory.mktemp("cache")))
        for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME"):
            patch.setenv(name, str(tmp_path_factory.mktemp("home")))
        patch.delenv("COBAYA_PACKAGES_PATH", raising=False)
        yield


@pytest.fixture(autouse=True)
def undo_cobayas_logging():
    """Cobaya adds a root handler, which would outlive the test's captured output."""
    root = logging.getLogger()
    level = root.level
    yield
    root.setLevel(level)
    root.handlers[:] = [h for h in root.handlers if type(h) is not logging.StreamHandler]


@pytest.fixture(scope="session")
def shared():
    """The reference data of Planck and NaMaster, which the repository does not hold."""
    if not (SHARED / "planck").is_dir():
        reason = "needs the reference data in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def standin(shared, tmp_path_factory):
    """A folder with TTTEEE.clik and TT.clik: official but for a stand-in covariance."""
    folder = tmp_path_factory.mktemp("standin")
    subprocess.run([sys.executable, shared / "tools/standin.py", folder], check=True)
    return folder


@pytest.fixture(scope="session")
def planck_dls(shared):
    """Planck's best-fit D_ell in muK^2, from ell = 0."""
    table = np.loadtxt(shared / "planck/bestfit/base_plikHM_TTTEEE_lowl_lowE.minimum.theory_cl")
    return {kind: np.r_[0, 0, table[:, i]] for i, kind in enumerate(("tt", "te", "ee"), start=1)}


@pytest.fixture(scope="session")
def toy_original(tmp_path_factory):
    """The folder of a small dataset of ours. Do not change it."""
    folder = tmp_path_factory.mktemp("toy") / "dataset"
    native.write(toy_dataset(), folder)
    return folder


@pytest.fixture
def toy_folder(toy_original, tmp_path):
    """A copy of it that a test may change."""
    return shutil.copytree(toy_original, tmp_path / "toy")
