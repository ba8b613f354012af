"""Finding and installing Planck's official Plik folders, where Cobaya's own Plik keeps them."""

import logging
import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path, PurePosixPath

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import clik
from mflikeplik.support.archives import archived_files
from mflikeplik.support.download import download
from mflikeplik.support.errors import InputError, blame

_log = logging.getLogger("mflikeplik")

PRODUCT = "151902"
URL = f"https://pla.esac.esa.int/pla-sl/data-action?COSMOLOGY.COSMOLOGY_OID={PRODUCT}"
MIRROR_VARIABLE = "MFLIKEPLIK_PR3_URL"

TTTEEE = "plik_rd12_HM_v22b_TTTEEE.clik"
TT = "plik_rd12_HM_v22_TT.clik"
# The log-likelihood that each official folder gives at its check point.
_CHECK_VALUES = {TTTEEE: -1172.465414, TT: -380.3410263}

RELEASE = PurePosixPath("data/planck_2018")
_IN_ARCHIVE = PurePosixPath("baseline/plc_3.0/hi_l/plik")
# Cobaya's place first, then those where a copy by hand is likely to land.
_PLACES = (RELEASE / _IN_ARCHIVE, RELEASE / "plc_3.0/hi_l/plik", RELEASE, RELEASE.parent)


def _find(packages: Path, name: str) -> Path | None:
    return next((p for place in _PLACES if (p := packages / place / name).is_dir()), None)


def load(packages: Path | None, name: str = TTTEEE) -> Dataset:
    """The official folder ``name``, from under Cobaya's packages path."""
    folder = _find(packages, name) if packages else None
    if folder is None:
        looked = (
            f"Looked for {name} under {packages}, in {', '.join(map(str, _PLACES))}."
            if packages
            else "Cobaya has no packages path yet, so there was nowhere to look."
        )
        raise InputError(
            f"Planck's official data (dataset: pr3) are not installed.\n{looked}\n"
            "To download them (60 MB), run: "
            f"cobaya-install mflikeplik.TTTEEE -p {packages or 'packages'}\n"
            "Or set `dataset: bundled`, an approximation that works offline."
        )
    with blame(folder):
        dataset = clik.read(folder)
    if dataset.reference and abs(dataset.reference.chi2 / -2 - _CHECK_VALUES[name]) > 1e-3:
        note = (
            f"{folder} is not Planck's release: its check value is "
            f"{dataset.reference.chi2 / -2:.3f}, not {_CHECK_VALUES[name]:.3f}."
        )
        return replace(dataset, approximation=note)
    return dataset


def _is_whole(packages: Path, name: str) -> bool:
    try:
        load(packages, name)
    except InputError:
        return False
    return True


def is_installed(packages: Path) -> bool:
    """Whether both folders are there and pass their self-checks."""
    return all(_is_whole(packages, name) for name in _CHECK_VALUES)


def _unpack(archive: Path, names: list[str], scratch: Path) -> None:
    """Write the plain files of the named folders, and nothing else, under ``scratch``."""
    for path, content in archived_files(archive):
        if any(_IN_ARCHIVE / name in path.parents for name in names):
            target = scratch / path.relative_to(_IN_ARCHIVE)
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file:
                shutil.copyfileobj(content, file)
    for name in names:
        if not (scratch / name).is_dir():
            raise InputError(f"The archive has no {_IN_ARCHIVE / name}. Check the address.")
        clik.read(scratch / name)


def install(packages: Path, *, force: bool = False, progress: bool = True) -> None:
    """Download the folders that are missing or damaged. Each is checked before it is put in place.

    A folder that is in the way is renamed, not deleted.
    """
    names = [name for name in _CHECK_VALUES if force or not _is_whole(packages, name)]
    if not names:
        return
    url = os.environ.get(MIRROR_VARIABLE) or URL
    home = packages / _PLACES[0]
    archive = packages / RELEASE / f"pla-{PRODUCT}.tar.gz"
    download(url, archive, progress=progress)
    with tempfile.TemporaryDirectory(dir=archive.parent, prefix=".partial-") as scratch:
        try:
            _unpack(archive, names, Path(scratch))
        except InputError as error:
            raise InputError(f"{url}: {error} Nothing was installed.") from None
        finally:
            archive.unlink()
        home.mkdir(parents=True, exist_ok=True)
        for name in names:
            if (home / name).exists():
                aside = Path(tempfile.mkdtemp(dir=home, prefix="replaced-")) / name
                (home / name).rename(aside)
                _log.warning("The earlier %s is now %s.", name, aside)
            (Path(scratch) / name).rename(home / name)
