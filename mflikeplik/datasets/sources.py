"""From a dataset's name or path to a Dataset, and from several of them to one."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from mflikeplik.datasets import pr3
from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import clik, native, plik_lite, refined, sacc_input, text2021
from mflikeplik.datasets.reference import has_pliks_model
from mflikeplik.support.errors import InputError, blame
from mflikeplik.support.resources import DATA

Source = str | os.PathLike[str] | Dataset
PARTS = ("bandpowers", "covariance", "foregrounds", "systematics")
# The folders that have been `bundled`, newest first. A chain keeps the one that it began with, so
# new numbers go into a new folder at the front, and the others stay.
BUNDLED_EDITIONS = (DATA / "bundled_2", DATA / "bundled")
EARLIER_EDITION = (
    "This chain began on an earlier version of `bundled`, and keeps its numbers. A new chain gets "
    "templates and correlations that are closer to Planck's."
)


def _read_folder(folder: Path) -> Dataset:
    if sacc_input.is_sacc(folder):
        return sacc_input.read(folder, sacc_input.Selection())
    if (folder / native.MANIFEST).exists():
        return native.read(folder)
    if (folder / refined.MANIFEST).exists():
        return refined.read(folder)
    if clik.is_clik(folder):
        return clik.read(folder)
    if text2021.is_text2021(folder):
        return text2021.read(folder)
    if plik_lite.is_plik_lite(folder):
        raise InputError(
            f"{folder} is in the layout of plik_lite, which has the CMB alone. Give it as "
            "`dataset` to mflikeplik.TTTEEE_lite or its kin, or name a multi-frequency one here."
        )
    if not folder.exists():
        raise InputError(
            f"There is no dataset {folder} (looked from {Path.cwd()}). Give pr3, bundled or the "
            "path of a folder or a SACC file."
        )
    for guess in (folder / "dataset", folder.parent):
        if (guess / native.MANIFEST).exists():
            raise InputError(f"{folder} is not a dataset's folder. Did you mean {guess}?")
    raise InputError(
        f"{folder} is not a dataset: it has no {native.MANIFEST} (our format), clik/ (Planck's) "
        "or data/plikdata.dat (the 2021 text folder). Give a folder that has one."
    )


def load_dataset(
    name_or_path: Source, *, packages_path: str | os.PathLike[str] | None = None
) -> Dataset:
    """Load a whole dataset, with no cuts.

    Args:
        name_or_path: ``"pr3"``, ``"bundled"``, a SACC file, or a folder: ours, a clik folder or the
            2021 text folder. A SACC file has no model: see `Dataset.with_model`.
        packages_path: Where ``"pr3"`` is installed. By default, Cobaya's packages path.

    Returns:
        A `Dataset`, whose bandpowers are C_ell in muK^2 whatever the file holds.

    Raises:
        InputError: If a file is missing or corrupt, or fails its self-check.

    Example:
        >>> mflikeplik.load_dataset("bundled")
        <Dataset of 2289 bandpowers in 16 spectra>
    """
    if isinstance(name_or_path, Dataset):
        return name_or_path
    if not isinstance(name_or_path, str | os.PathLike) or not name_or_path:
        raise InputError(
            f"A dataset is pr3, bundled or the path of a folder, not {name_or_path!r}."
        )
    if name_or_path == "pr3":
        from cobaya.tools import resolve_packages_path  # a second that other datasets are spared

        packages = packages_path or resolve_packages_path()
        return pr3.load(Path(packages) if packages else None)
    folder = BUNDLED_EDITIONS[0] if name_or_path == "bundled" else Path(name_or_path).expanduser()
    with blame(folder):
        return _read_folder(folder)


def load_any(name_or_path: Source) -> Dataset | CmbOnly:
    """As `load_dataset`, but a folder in the layout of plik_lite is read too."""
    if is_cmb_only(name_or_path):
        folder = Path(str(name_or_path)).expanduser()
        with blame(folder):
            return plik_lite.read(folder)
    return load_dataset(name_or_path)


def load_selected(source: Source, selection: sacc_input.Selection) -> Dataset:
    """As `load_dataset`, with MFLike's options for choosing among a SACC file's bandpowers."""
    if selection == sacc_input.Selection():
        return load_dataset(source)
    path = Path(str(source)).expanduser()
    if isinstance(source, Dataset) or not sacc_input.is_sacc(path):
        load_dataset(source)
        raise InputError(
            f"The options data, defaults and cov_Bbl_file are for a SACC file, which {source} is "
            "not. Cut it with lmin, lmax and commands."
        )
    with blame(path):
        return sacc_input.read(path, selection)


def may_have_another_model(source: Source) -> bool:
    """False if a glance shows that a source has Plik's model."""
    if isinstance(source, Dataset):
        return not has_pliks_model(source)
    path = Path(str(source)).expanduser()
    return source not in ("pr3", "bundled") and native.has_own_model(path)


def is_cmb_only(source: Source) -> bool:
    if isinstance(source, Dataset) or source in ("pr3", "bundled"):
        return False
    return plik_lite.is_plik_lite(Path(source).expanduser())


def _other_windows(data: Dataset, other: Dataset) -> bool:
    """Whether the bins of ``data``, all of which ``other`` has, differ there in their windows."""
    return any(
        bins != other.bins[spectrum][np.isin(other.bins[spectrum].lmin, bins.lmin)]
        for spectrum, bins in data.bins.items()
    )


def combine(parts: Mapping[str, Dataset], names: Mapping[str, str]) -> Dataset:
    """One dataset from a source for each of the four PARTS, which ``names`` names for messages.

    The bins and windows are those of the bandpowers, and the other sources must cover them.
    """
    data = parts["bandpowers"]
    covariance = data.covariance
    if parts["covariance"] is not data:
        at = parts["covariance"].positions(data.bins)
        if (at < 0).any():
            spectrum = next(s for s, span in data.slices.items() if (at[span] < 0).any())
            raise InputError(
                f"The covariance of {names['covariance']} lacks {(at < 0).sum()} bins of "
                f"{names['bandpowers']}, the first in {spectrum}. Cut them, or use equal binning."
            )
        covariance = parts["covariance"].covariance[np.ix_(at, at)]
    if absent := [str(s) for s in data.bins if s not in parts["systematics"].bins]:
        raise InputError(
            f"{names['systematics']} has no {', '.join(absent)}, so its systematics do not cover "
            f"{names['bandpowers']}. Take them from another source, or cut those spectra."
        )
    notes = {names[part]: parts[part].approximation for part in PARTS}
    summary = ", ".join(f"{part} of {names[part]}" for part in PARTS)
    if _other_windows(data, parts["covariance"]):
        summary += "; that covariance is of bandpowers with other windows"
    return replace(
        data,
        covariance=covariance,
        foregrounds=parts["foregrounds"].foregrounds,
        systematics=parts["systematics"].systematics,
        provenance={part: names[part] for part in PARTS},
        approximation=f"A mixture: {summary}."
        + "".join(f" As a whole, {name}: {note}" for name, note in notes.items() if note),
        reference=None,
    )
