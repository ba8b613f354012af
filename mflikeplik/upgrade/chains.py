"""What the likelihoods keep for chains that an earlier release began.

A chain must go on with the numbers that it began with. Its age is read from the ``version`` of
each likelihood in its updated.yaml, and never from the release number in that:

- ``0.1.0`` has no fingerprint. Its `bundled` is version 1, the last of `BUNDLED_EDITIONS`.
- ``RELEASE+dataN.HASH`` has one, which says which version of `bundled` it had.
- A `LowEE` with no ``version`` is version 1.

So a new release number changes nothing here.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya.likelihood import Likelihood

from mflikeplik.datasets.sources import BUNDLED_EDITIONS, EARLIER_EDITION
from mflikeplik.support.arrays import Array

# Planck's classes have no defaults for these: Cobaya would take a default that an earlier chain
# lacks for a change to its run, and refuse to resume it.
LATER_OPTIONS = ("model", "data", "defaults", "cov_Bbl_file")

LOW_EE_1_ELLS = range(3, 8)
LOW_EE_1_WARNING = (
    "This chain keeps version 1, one bin that approximates planck_2018_lowl.EE for tanh "
    "reionization only. Means move by 0.03 sigma, or 0.12 with a running index. A new chain gets "
    "a closer fit."
)


def predates_fingerprints(version: object) -> bool:
    """Whether a likelihood's recorded version is one of the first release."""
    return bool(version) and "+" not in str(version)


def bundled_folders(version: object) -> tuple[Path, ...]:
    """The folders that may have been `bundled` to a chain of this version, newest first."""
    return BUNDLED_EDITIONS[-1:] if predates_fingerprints(version) else BUNDLED_EDITIONS


def warn_of_earlier_bundled(like: Likelihood, folder: Path) -> None:
    if folder != BUNDLED_EDITIONS[0]:
        like.mpi_warning("%s", EARLIER_EDITION)


def low_ee_version(recorded: Mapping[str, Any] | None) -> str:
    """From the options that a chain has stored for LowEE."""
    return (recorded or {}).get("version") or "1"


def keep_low_ee(likelihoods: dict[str, Any]) -> None:
    """In the options that a chain has stored, name the version of LowEE if they have none."""
    for name, options in likelihoods.items():
        if ((options or {}).get("class") or name) == "mflikeplik.LowEE":
            likelihoods[name] = {**(options or {}), "version": low_ee_version(options)}


def low_ee_1_chi2(dl: Array) -> float:
    """An offset log-normal in the mean D_ell over `LOW_EE_1_ELLS`, fitted to SimAll along tau."""
    if not 0 < (mean := float(dl.mean())) < math.inf:
        return math.inf
    return ((math.log(mean + 0.01906) + 3.27027) / 0.19343) ** 2
