"""Finds the results of `bestfit` and the other commands beside a chain, and deletes stale ones.

Cobaya does not know them, and leaves them in place when it replaces the chain.
"""

import re
from pathlib import Path

_RESULTS = r"(bestfit|evidence|robustness|tension|profile\..+)\.yaml"
_CLOCK_STEP = 2  # seconds: the coarsest with which a file system dates its files


def is_from_bestfit(minimum: Path) -> bool:
    """Whether `mflikeplik bestfit` wrote this ROOT.minimum, and no minimizer has since."""
    ours = bestfit_file(minimum)
    return ours.exists() and ours.stat().st_mtime >= minimum.stat().st_mtime - _CLOCK_STEP


def bestfit_file(minimum: Path) -> Path:
    """ROOT.bestfit.yaml, from ROOT.minimum."""
    return minimum.with_name(f"{minimum.name.removesuffix('minimum')}bestfit.yaml")


def delete_results(updated: Path) -> list[Path]:
    """Delete and return the results of the run whose settings are in ROOT.updated.yaml.

    A minimizer's ROOT.minimum is a run of its own, and stays.
    """
    start = updated.name.removesuffix("updated.yaml")
    pattern = re.compile(re.escape(start) + _RESULTS)
    paths = sorted(path for path in updated.parent.iterdir() if pattern.fullmatch(path.name))
    # ROOT.profile.updated.yaml and its kin are the settings of another run, named ROOT.profile.
    paths = [path for path in paths if not path.name.endswith((".input.yaml", ".updated.yaml"))]
    minimum = updated.with_name(f"{start}minimum")
    if minimum.is_file() and is_from_bestfit(minimum):
        paths.append(minimum)
    for path in paths:
        path.unlink()
    return paths
