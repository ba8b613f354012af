"""A dataset of ours, brought closer to Planck's by fitted coefficients: the form of `bundled`.

The folder holds only the coefficients. Bandpowers, errors and leakage are those of its base.
"""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import yaml

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.formats.common import Document, read_document, refuse_foreign
from mflikeplik.datasets.reference import plain_chi2, self_check
from mflikeplik.model.binding import Templates
from mflikeplik.planck.curves import dust_cl, series
from mflikeplik.planck.sky import DUST_PIVOT, PIVOT, TT_SPECTRA, sz_scaling
from mflikeplik.planck.spectra import plik_spectrum
from mflikeplik.support.arrays import Array, cl_from_dl, dl_from_cl
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_folder
from mflikeplik.support.text import read_table, write_table

VERSION = 1
MANIFEST = "refinement.yaml"
_DIAGONAL = "diagonal.txt"


class Curves(Document):
    """The coefficients of `model.curves`, by the name of the spectrum where they depend on it."""

    ksz: list[float]  # D_ell, logarithmic
    tsz: list[float]  # D_ell at 143 GHz, logarithmic
    cib: dict[str, list[float]]  # the factor on the base's template, logarithmic
    dust: dict[str, list[float]]
    systematics: dict[str, dict[str, list[float]]]  # D_ell, up to the spectrum's last multipole


class _Manifest(Document):
    format: Literal["mflikeplik refined dataset"]
    version: int
    base: str
    approximation: str
    provenance: dict[str, str]
    chi2: float  # at the base's reference point
    curves: Curves


def _foregrounds(base: Templates, curves: Curves) -> Templates:
    for name, by_label in {"cib": curves.cib, "dust": curves.dust}.items():
        if by_label.keys() != set(map(str, TT_SPECTRA)):
            raise InputError(
                f"{MANIFEST} has curves of {name} for {', '.join(by_label)}, but the model reads "
                f"those of {', '.join(map(str, TT_SPECTRA))}. Restore it."
            )
    templates = {name: dict(by_spectrum) for name, by_spectrum in base.items()}
    ksz, tsz = (cl_from_dl(series(c, PIVOT, logarithmic=True)) for c in (curves.ksz, curves.tsz))
    for s in TT_SPECTRA:
        dust = dust_cl(curves.dust[str(s)], PIVOT)
        for name, cl in {
            "ksz": ksz,
            "tsz": tsz * sz_scaling(s),
            "cib": base["cib"][s] * series(curves.cib[str(s)], PIVOT, logarithmic=True),
            "dust": dust / dl_from_cl(dust)[DUST_PIVOT],
        }.items():
            templates[name][s] = np.r_[0.0, 0.0, cl[2:]]
    return templates


def refine(base: Dataset, curves: Curves, diagonal: Array) -> Dataset:
    """``diagonal`` is added to that of the correlation matrix, which is then renormalized."""
    covariance = base.covariance * np.outer(*2 * [(1 + diagonal) ** -0.5])
    np.fill_diagonal(covariance, np.diag(base.covariance))
    systematics = dict(base.systematics)
    for name, by_spectrum in curves.systematics.items():
        systematics[name] = {}
        for label, coefficients in by_spectrum.items():
            spectrum = plik_spectrum(label)
            dl = series(coefficients, base.bins[spectrum].last, logarithmic=False)
            systematics[name][spectrum] = np.r_[0.0, 0.0, cl_from_dl(dl)[2:]]
    foregrounds = _foregrounds(base.foregrounds, curves)
    return replace(base, covariance=covariance, foregrounds=foregrounds, systematics=systematics)


def read(folder: Path) -> Dataset:
    """Read the folder and its base, and check the chi2 at the reference point."""
    manifest = read_document(folder / MANIFEST, _Manifest, VERSION)
    base = native.read(folder.parent / manifest.base, check_chi2=False)
    diagonal = read_table(folder / _DIAGONAL).column(0)
    if diagonal.shape != base.bandpowers.shape or (diagonal <= -1).any():
        raise InputError(f"{folder / _DIAGONAL} needs a number above -1 for each bin. Restore it.")
    assert base.reference
    dataset = replace(
        refine(base, manifest.curves, diagonal),
        approximation=manifest.approximation,
        provenance=base.provenance | manifest.provenance,
        reference=replace(base.reference, chi2=manifest.chi2),
    )
    self_check(dataset)
    return dataset


def write(
    folder: Path,
    base: Path,
    curves: Curves,
    diagonal: Array,
    *,
    approximation: str,
    provenance: dict[str, str],
) -> None:
    """Write the refinement of ``base``, a folder beside ``folder``. It appears whole or not."""
    refuse_foreign(folder, (MANIFEST, _DIAGONAL))
    dataset = refine(native.read(base), curves, diagonal)
    assert dataset.reference
    manifest = _Manifest(
        format="mflikeplik refined dataset",
        version=VERSION,
        base=base.name,
        approximation=approximation,
        provenance=provenance,
        chi2=plain_chi2(dataset, dataset.reference.dls, dataset.reference.nuisance),
        curves=curves,
    )
    head, tail = manifest.model_dump(exclude={"curves"}), manifest.model_dump(include={"curves"})
    text = yaml.safe_dump(head, sort_keys=False, width=100)
    text += yaml.safe_dump(tail, sort_keys=False, width=100, default_flow_style=None)
    with atomic_folder(folder) as scratch:
        comment = "Added to the diagonal of the base's correlation matrix, bin by bin"
        write_table(scratch / _DIAGONAL, [diagonal], comment)
        (scratch / MANIFEST).write_text(text, encoding="utf-8")
        read(scratch)
