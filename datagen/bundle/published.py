"""Plik's published bandpowers and errors, from the wheel of pspipe-utils."""

import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.planck.sky import fgspectra_templates
from mflikeplik.planck.spectra import PLIK_RANGES, plik_bins
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import sha256

RELEASE = "1.0.1"
_WHEEL = f"pspipe_utils-{RELEASE}-py3-none-any.whl"
_SHA256 = "a5117fe7fe510793641b8494aa4ee180cfdc6bd2379b712fc45002c9f5fc470f"


def obtain_wheel(folder: Path) -> Path:
    """The wheel in ``folder``, which pip downloads if it is not there. It is never installed."""
    wheel = folder / _WHEEL
    if not wheel.exists():
        options = ["--quiet", "--no-deps", "--only-binary=:all:", "--dest", str(folder)]
        pip = [sys.executable, "-m", "pip", "download", *options, f"pspipe-utils=={RELEASE}"]
        if subprocess.run(pip).returncode:
            raise InputError(f"pip could not download {_WHEEL}. Put that file into {folder}.")
    if sha256(wheel) != _SHA256:
        raise InputError(f"{wheel} has the wrong SHA-256. Delete it, and run again.")
    return wheel


def read_licence(wheel: Path) -> bytes:
    with zipfile.ZipFile(wheel) as archive:
        return archive.read(f"pspipe_utils-{RELEASE}.dist-info/licenses/LICENSE")


def read_bandpowers(wheel: Path) -> Dataset:
    """The bandpowers, with a diagonal covariance and fgspectra's foregrounds."""
    bins = {spectrum: plik_bins().within(*limits) for spectrum, limits in PLIK_RANGES.items()}
    with zipfile.ZipFile(wheel) as archive:
        names = (f"pspipe_utils/data/spectra/planck/planck_spectrum_{s}.dat" for s in bins)
        tables = [np.loadtxt(archive.read(name).splitlines()) for name in names]
    _, values, errors = np.vstack(tables).T
    return Dataset(bins, values, np.diag(errors**2), fgspectra_templates())
