import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MFLIKEPLIK_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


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
