"""``mflikeplik plot``: a dataset beside a model."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from scipy.special import chdtrc

from mflikeplik.datasets.dataset import Dataset, Reference
from mflikeplik.datasets.formats import theory_spectra
from mflikeplik.datasets.reference import model_of
from mflikeplik.datasets.sources import load_dataset
from mflikeplik.model.parameters import FIDUCIAL
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.results.chains.best_fit import BestFit, load_best_fit
from mflikeplik.results.plots.spectra import spectra_figure
from mflikeplik.results.plots.style import save_all
from mflikeplik.results.rebuild import Rebuilt
from mflikeplik.results.residuals import Residuals
from mflikeplik.support.arrays import Array
from mflikeplik.support.console import format_table
from mflikeplik.support.errors import InputError


def run(
    *,
    dataset: str,
    fit: str | None,
    spectra: Path | None,
    only: Sequence[str] | None,
    plots: bool,
    out: Path,
    file_format: str,
) -> None:
    """Print chi2 for each spectrum, and draw one figure for each of TT, EE and TE."""
    whole = data = load_dataset(dataset)
    best = None if fit is None else load_best_fit(fit)
    rebuilt = Rebuilt(best, dataset) if best else None
    if rebuilt:
        data = rebuilt.data(whole)
    figures = {"spectra": _chosen(data, only)} if only else _by_kind(data, "spectra_{}")
    dls, nuisance, origin = _model(data, _reference(whole), best, rebuilt, spectra)
    if len(data.bandpowers) < len(whole.bandpowers):
        origin += f" The run's cuts keep {len(data.bandpowers)} of {len(whole.bandpowers)} bins."
    residuals = Residuals(data, model_of(data).components(dls, nuisance))
    caption = [f"Dataset: {dataset}. {origin}"]
    if data.approximation:
        caption = [f"Dataset: {dataset} (approximate). {origin}", data.approximation]
    print(
        *caption,
        *([rebuilt.check] if rebuilt and rebuilt.check else []),
        "",
        _table(residuals),
        sep="\n",
    )
    print("\nEach chi2 uses its own block of the covariance. PTE counts no fitted parameters.")
    if plots:
        drawings = {
            name: partial(spectra_figure, residuals, shown, caption)
            for name, shown in figures.items()
        }
        save_all(drawings, out, file_format)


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
    data: Dataset,
    default: tuple[Reference, str],
    best: BestFit | None,
    rebuilt: Rebuilt | None,
    spectra: Path | None,
) -> tuple[dict[str, Array], dict[str, float], str]:
    """The CMB and the nuisance parameters, and a sentence on where each comes from."""
    lmax = max(bins.last for bins in data.bins.values())
    reference, reference_name = default
    dls, nuisance = dict(reference.dls), {**FIDUCIAL, **reference.nuisance}
    cmb_from = nuisance_from = reference_name
    if best and rebuilt:
        fitted = {name: value for name, value in best.values.items() if name in nuisance}
        nuisance_from = cmb_from = best.description
        if missing := len(nuisance) - len(fitted):
            nuisance_from += f", and the {missing} that it lacks from {reference_name}"
        nuisance |= fitted
        if spectra is None and best.cosmomc_spectra and best.cosmomc_spectra.is_file():
            dls = theory_spectra.read(best.cosmomc_spectra, lmax)
        elif spectra is None:
            dls = rebuilt.spectra(model_of(data).lmax)
    if spectra is not None:
        dls, cmb_from = theory_spectra.read(spectra, lmax), spectra.name
    if cmb_from == nuisance_from:
        return dls, nuisance, f"Model: {cmb_from}."
    return dls, nuisance, f"CMB: {cmb_from}. Nuisance parameters: {nuisance_from}."


def _reference(data: Dataset) -> tuple[Reference, str]:
    if data.reference is not None:
        return data.reference, "the dataset's reference point"
    reference = load_dataset("bundled").reference
    assert reference is not None
    return reference, "the reference point of the bundled dataset"


def _table(residuals: Residuals) -> str:
    data = residuals.dataset
    groups = {str(spectrum): [spectrum] for spectrum in data.bins}
    groups |= _by_kind(data, "all {}") | {"all": list(data.bins)}
    rows = [["spectrum", "bins", "chi2", "PTE"]]
    for name, spectra in groups.items():
        bins, chi2 = sum(len(data.bins[spectrum]) for spectrum in spectra), residuals.chi2(spectra)
        rows.append([name, str(bins), f"{chi2:.2f}", f"{chdtrc(bins, chi2):.3f}"])
    return format_table(rows)
