"""``mflikeplik plot``: a dataset beside a model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from scipy.special import chdtrc

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset, Reference
from mflikeplik.datasets.formats import theory_spectra
from mflikeplik.datasets.reference import model_of
from mflikeplik.datasets.sources import BUNDLED_EDITIONS, EARLIER_EDITION, load_any, load_dataset
from mflikeplik.likelihoods.marginalizing import coadd, fit_nuisance
from mflikeplik.model.calibration import OVERALL
from mflikeplik.model.parameters import FIDUCIAL, Nuisance
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.results.chains.best_fit import BestFit, load_best_fit
from mflikeplik.results.coadded import merged
from mflikeplik.results.plots.coadded import coadded_figure
from mflikeplik.results.plots.spectra import spectra_figure
from mflikeplik.results.plots.style import save_all
from mflikeplik.results.rebuild import Rebuilt
from mflikeplik.results.residuals import Residuals
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.console import format_table
from mflikeplik.support.errors import InputError

Drawings = dict[str, Callable[[], Figure]]


def run(
    *,
    dataset: str,
    fit: str | None,
    spectra: Path | None,
    only: Sequence[str] | None,
    coadded: bool,
    plots: bool,
    out: Path,
    file_format: str,
) -> None:
    """Print chi2 for each spectrum, and draw a figure for each of TT, EE and TE, or one of all."""
    best = None if fit is None else load_best_fit(fit)
    rebuilt = Rebuilt(best, dataset) if best else None
    earlier = rebuilt.edition if rebuilt and rebuilt.edition != BUNDLED_EDITIONS[0] else None
    whole = data = load_any(earlier or dataset)
    if isinstance(whole, CmbOnly) and not coadded:
        raise InputError(f"{dataset} has the CMB alone, in the layout of plik_lite. Add --coadded.")
    if rebuilt:
        data = rebuilt.data(whole)
    chosen = _chosen(data, only) if only and isinstance(data, Dataset) else None
    dls, nuisance, origin = _model(data, _reference(whole), best, rebuilt, spectra)
    if len(data.bandpowers) < len(whole.bandpowers):
        origin += f" The run's cuts keep {len(data.bandpowers)} of {len(whole.bandpowers)} bins."
    if isinstance(data, Dataset) and data.windowed:
        origin += " Residuals are from the model as the bandpower windows see it."
    caption = [f"Dataset: {dataset}. {origin}"]
    if data.approximation:
        caption = [f"Dataset: {dataset} (approximate). {origin}", data.approximation]
    if isinstance(data, CmbOnly) or coadded:
        table, drawings = _coadded(data, dls, nuisance, caption)
    else:
        table, drawings = _by_frequency(data, dls, nuisance, caption, chosen)
    notes = [EARLIER_EDITION if earlier else "", rebuilt.check if rebuilt else ""]
    print(*caption, *filter(None, notes), "", table, sep="\n")
    print("\nEach chi2 uses its own block of the covariance. PTE counts no fitted parameters.")
    if plots:
        save_all(drawings, out, file_format)


def _by_frequency(
    data: Dataset, dls: Dls, nuisance: Nuisance, caption: list[str], chosen: list[Spectrum] | None
) -> tuple[str, Drawings]:
    residuals = Residuals(data, model_of(data).components(dls, nuisance))
    groups = {str(spectrum): [spectrum] for spectrum in data.bins}
    groups |= _by_kind(data, "all {}") | {"all": list(data.bins)}
    table = _table(
        (name, sum(len(data.bins[spectrum]) for spectrum in spectra), residuals.chi2(spectra))
        for name, spectra in groups.items()
    )
    figures = {"spectra": chosen} if chosen else _by_kind(data, "spectra_{}")
    return table, {
        name: partial(spectra_figure, residuals, shown, caption) for name, shown in figures.items()
    }


def _coadded(
    data: Dataset | CmbOnly, dls: Dls, nuisance: Nuisance, caption: list[str]
) -> tuple[str, Drawings]:
    """The data are brought to the theory's calibration."""
    cmb = data if isinstance(data, CmbOnly) else coadd(data, nuisance)
    gain = nuisance[OVERALL] ** 2
    cmb = replace(cmb, bandpowers=gain * cmb.bandpowers, covariance=gain**2 * cmb.covariance)
    spectra = {kind: merged(cmb, kind, dls) for kind in cmb.bins}
    table = _table((f"coadded {kind}", s.count, s.chi2) for kind, s in spectra.items())
    return table, {"coadded": partial(coadded_figure, spectra, caption)}


def _by_kind(data: Dataset, title: str) -> dict[str, list[Spectrum]]:
    groups: dict[str, list[Spectrum]] = {}
    for spectrum in data.bins:
        groups.setdefault(title.format(spectrum.kind), []).append(spectrum)
    return groups


def _chosen(data: Dataset, names: Sequence[str]) -> list[Spectrum]:
    spectra = [Spectrum.parse(name) for name in names]
    if absent := [str(spectrum) for spectrum in spectra if spectrum not in data.bins]:
        present = ", ".join(map(str, data.bins))
        raise InputError(f"The dataset has no {', '.join(absent)}. It has {present}.")
    return spectra


def _model(
    data: Dataset | CmbOnly,
    default: tuple[Reference, str],
    best: BestFit | None,
    rebuilt: Rebuilt | None,
    spectra: Path | None,
) -> tuple[dict[str, Array], dict[str, float], str]:
    """The CMB and the nuisance parameters, and a sentence on where each comes from."""
    ends = data.lmax if isinstance(data, CmbOnly) else model_of(data).lmax
    lmax = max(ends.values())
    reference, reference_name = default
    dls, nuisance = dict(reference.dls), {**FIDUCIAL, **reference.nuisance}
    cmb_from = nuisance_from = reference_name
    if best and rebuilt:
        fitted = {name: value for name, value in best.values.items() if name in nuisance}
        nuisance_from = cmb_from = best.description
        if (missing := len(nuisance) - len(fitted)) and isinstance(data, Dataset):
            nuisance_from += f", and the {missing} that it lacks from {reference_name}"
        nuisance |= fitted
        if spectra is None and best.cosmomc_spectra and best.cosmomc_spectra.is_file():
            dls = theory_spectra.read(best.cosmomc_spectra, lmax)
        elif spectra is None:
            dls = rebuilt.spectra(ends)
    if spectra is not None:
        dls, cmb_from = theory_spectra.read(spectra, lmax), spectra.name
    if rebuilt and rebuilt.is_lite and isinstance(data, Dataset):
        nuisance |= fit_nuisance(data, dls, nuisance[OVERALL])
        nuisance_from = "their means for that CMB, as the run marginalized them"
    if cmb_from == nuisance_from:
        return dls, nuisance, f"Model: {cmb_from}."
    return dls, nuisance, f"CMB: {cmb_from}. Nuisance parameters: {nuisance_from}."


def _reference(data: Dataset | CmbOnly) -> tuple[Reference, str]:
    if isinstance(data, Dataset) and data.reference is not None:
        return data.reference, "the dataset's reference point"
    reference = load_dataset("bundled").reference
    assert reference is not None
    return reference, "the reference point of the bundled dataset"


def _table(fits: Iterable[tuple[str, int, float]]) -> str:
    rows = [[name, str(n), f"{chi2:.2f}", f"{chdtrc(n, chi2):.3f}"] for name, n, chi2 in fits]
    return format_table([["spectrum", "bins", "chi2", "PTE"], *rows])
