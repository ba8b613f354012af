"""``mflikeplik plot``: a dataset beside a model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from scipy.special import chdtrc

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats.plik_lite import CALIBRATION
from mflikeplik.datasets.reference import model_of
from mflikeplik.datasets.sources import BUNDLED_EDITIONS, EARLIER_EDITION, load_any
from mflikeplik.likelihoods.marginalizing import coadd
from mflikeplik.model.spectrum import Spectrum, spectrum_among
from mflikeplik.results.coadded import merged
from mflikeplik.results.plots.coadded import coadded_figure
from mflikeplik.results.plots.spectra import spectra_figure
from mflikeplik.results.plots.style import save_all
from mflikeplik.results.residuals import Residuals
from mflikeplik.results.sky_model import ChosenFit, SkyModel, modelled, sky_model
from mflikeplik.support.console import format_table
from mflikeplik.support.errors import InputError

_MOST_PANELS = 16  # in one figure

Drawings = dict[str, Callable[[], Figure]]


class _Drawn(NamedTuple):
    """The data under one fit's model, and its point."""

    data: Any
    sky: SkyModel


def run(
    *,
    dataset: str | None,
    fit: Sequence[str] | None,
    model: str | None,
    spectra: Path | None,
    only: Sequence[str] | None,
    coadded: bool,
    plots: bool,
    out: Path,
    file_format: str,
) -> None:
    """Print chi2 for each spectrum, and draw a figure for each of TT, EE and TE, or one of all.

    The first fit gives the cuts and the residuals. Any others are drawn against it.
    """
    names = list(fit or ())
    if dataset is None:  # It stood after --fit, which took it.
        if len(names) < 2:
            raise InputError("Name a dataset, as in: mflikeplik plot bundled")
        dataset = names.pop()
    if spectra and len(names) > 1:
        raise InputError("--spectra replaces the CMB of one fit. Give one, or leave --spectra out.")
    fits = [ChosenFit.named(name, dataset) for name in names]
    rebuilt = fits[0].rebuilt if fits else None
    earlier = rebuilt.edition if rebuilt and rebuilt.edition != BUNDLED_EDITIONS[0] else None
    whole = data = modelled(load_any(earlier or dataset), fits, model)
    if isinstance(whole, CmbOnly) and not coadded:
        raise InputError(f"{dataset} has the CMB alone, in the layout of plik_lite. Add --coadded.")
    if rebuilt:
        data = rebuilt.data(whole)
    chosen = _chosen(data, only) if only and isinstance(data, Dataset) else None
    models = [_Drawn(data, sky_model(data, whole, fits[0] if fits else None, spectra))]
    for each in fits[1:]:  # Each has its own model of the foregrounds, in the first one's bins.
        own, cut = modelled(load_any(earlier or dataset), [each], model), data
        if isinstance(own, Dataset) and isinstance(data, Dataset) and own.model is not data.model:
            templates: dict[str, Any] = {
                "foregrounds": own.foregrounds,
                "systematics": own.systematics,
            }
            cut = replace(data, model=own.model, reference=None, fiducial=own.fiducial, **templates)
        models.append(_Drawn(cut, sky_model(cut, own, each, spectra)))
    others = dict(zip(names[1:], models[1:], strict=True))
    origin = models[0].sky.origin
    if len(data.bandpowers) < len(whole.bandpowers):
        origin += f" The run's cuts keep {len(data.bandpowers)} of {len(whole.bandpowers)} bins."
    if isinstance(data, Dataset) and data.windowed:
        origin += " Residuals are from the model as the bandpower windows see it."
    caption = [f"Dataset: {dataset}. {origin}"]
    if data.approximation:
        caption = [f"Dataset: {dataset} (approximate). {origin}", data.approximation]
    if isinstance(data, CmbOnly) or coadded:
        table, drawings = _coadded(models[0], others, caption)
    else:
        table, drawings = _by_frequency(data, models[0], others, caption, chosen)
    notes = [EARLIER_EDITION if earlier else "", *(each.rebuilt.check for each in fits)]
    notes += [
        f"The next columns are of {name}. {drawn.sky.origin}" for name, drawn in others.items()
    ]
    print(*caption, *filter(None, notes), "", table, sep="\n")
    print("\nEach chi2 uses its own block of the covariance. PTE counts no fitted parameters.")
    print("For a fit to these data, quote that of `mflikeplik bestfit`, which does.")
    if plots:
        save_all(drawings, out, file_format)


def _by_frequency(
    data: Dataset,
    first: _Drawn,
    others: Mapping[str, _Drawn],
    caption: list[str],
    chosen: list[Spectrum] | None,
) -> tuple[str, Drawings]:
    models = [first, *others.values()]
    residuals = [Residuals(data, model_of(own).components(m.dls, m.nuisance)) for own, m in models]
    groups = {str(spectrum): [spectrum] for spectrum in data.bins}
    groups |= _by_kind(data, "all {}") | {"all": list(data.bins)}
    table = _table(
        (name, sum(len(data.bins[s]) for s in spectra), [r.chi2(spectra) for r in residuals])
        for name, spectra in groups.items()
    )
    figures = {"spectra": chosen} if chosen else _by_kind(data, "spectra_{}")
    figures = {
        name + (f"_{start // _MOST_PANELS + 1}" if len(shown) > _MOST_PANELS else ""): shown[
            start : start + _MOST_PANELS
        ]
        for name, shown in figures.items()
        for start in range(0, len(shown), _MOST_PANELS)
    }
    curves = {name: r.model for name, r in zip(others, residuals[1:], strict=True)}
    return table, {
        name: partial(spectra_figure, residuals[0], shown, caption, curves)
        for name, shown in figures.items()
    }


def _coadded(
    first: _Drawn, others: Mapping[str, _Drawn], caption: list[str]
) -> tuple[str, Drawings]:
    """The data are brought to each theory's calibration, and cleaned of its foregrounds."""
    spectra = []
    for data, (dls, nuisance, _) in (first, *others.values()):
        cmb = data if isinstance(data, CmbOnly) else coadd(data, nuisance)
        overall = CALIBRATION if isinstance(data, CmbOnly) else data.binding.overall
        gain = nuisance[overall] ** 2 if overall else 1.0
        if isinstance(data, Dataset) and (effects := model_of(data).cmb_effects):
            raise InputError(f"--coadded cannot show {' or '.join(effects)}. Leave it out.")
        cmb = replace(cmb, bandpowers=gain * cmb.bandpowers, covariance=gain**2 * cmb.covariance)
        spectra.append({kind: merged(cmb, kind, dls) for kind in cmb.bins})
    table = _table(
        (f"coadded {kind}", own.count, [each[kind].chi2 for each in spectra])
        for kind, own in spectra[0].items()
    )
    curves = dict(zip(others, spectra[1:], strict=True))
    return table, {"coadded": partial(coadded_figure, spectra[0], caption, curves)}


def _by_kind(data: Dataset, title: str) -> dict[str, list[Spectrum]]:
    groups: dict[str, list[Spectrum]] = {}
    for spectrum in data.bins:
        groups.setdefault(title.format(spectrum.kind), []).append(spectrum)
    return groups


def _chosen(data: Dataset, names: Sequence[str]) -> list[Spectrum]:
    return [spectrum_among(name, data.bins, te_apart=data.te_apart) for name in names]


def _table(fits: Iterable[tuple[str, int, Sequence[float]]]) -> str:
    """With a pair of columns for each model."""
    rows = [
        [name, str(n), *(cell for x in chi2 for cell in (f"{x:.2f}", f"{chdtrc(n, x):.3f}"))]
        for name, n, chi2 in fits
    ]
    return format_table([["spectrum", "bins", *["chi2", "PTE"] * (len(rows[0]) // 2 - 1)], *rows])
