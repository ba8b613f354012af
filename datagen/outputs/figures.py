"""Diagnostic figures of a run."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from healpy import vec2pix
from healpy.projector import MollweideProj
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from datagen.covariance.analytic import Correction
from datagen.covariance.probes.correction import Probed
from datagen.diagnosis.b_modes import BModes
from datagen.diagnosis.nulls import Nulls
from datagen.fields import Field
from datagen.noise.result import Noise
from datagen.spectra.bandpowers import Layout
from datagen.sphere.grids import Healpix
from datagen.sphere.harmonics import Map, nside_of
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of
from mflikeplik.model.spectrum import B_KINDS, Spectrum
from mflikeplik.results.plots import style
from mflikeplik.results.plots.spectra import spectra_figure
from mflikeplik.results.residuals import Residuals

_MAP_WIDTH = 800
_NOISE_POINTS = 40
_MOST_SPLITS = 4
_FAINTEST_CORRELATION = 1e-3
_FIELD_KINDS = {"T": "temperature", "E": "polarization"}


def masks(coarse: Mapping[Field, Map]) -> Figure:
    """Each mask in the Mollweide projection, with longitude growing to the left."""
    coarse = {f: mask for f, mask in coarse.items() if f in _first_splits(coarse)}
    figure, panels = _field_panels(list(coarse), height=1.9)
    projection = MollweideProj(xsize=_MAP_WIDTH)
    for field, mask in coarse.items():
        axes = panels[field]
        picture = projection.projmap(mask, partial(vec2pix, nside_of(mask)))
        image = axes.imshow(picture, cmap="cividis", vmin=0, vmax=1, origin="lower")
        title = (
            rf"{axes.get_title()}, $f_\mathrm{{sky}} = {Healpix.of(mask).sky_fraction(mask):.2f}$"
        )
        axes.set_title(title, size=10)
        axes.set_axis_off()
    figure.colorbar(image, ax=list(panels.values()), label="mask $m$", shrink=0.6, pad=0.01)
    style.add_caption(figure, "The masks, sampled coarsely: holes smaller than 0.5° may not show.")
    return figure


def spectra(dataset: Dataset, kind: str) -> Figure:
    """The bandpowers of one kind against the dataset's reference model."""
    assert dataset.reference
    parts = model_of(dataset).components(dataset.reference.dls, dataset.reference.nuisance)
    chosen = [spectrum for spectrum in dataset.bins if spectrum.kind == kind]
    caption = ["The bandpowers and the fiducial model, which is not a fit.", dataset.approximation]
    return spectra_figure(Residuals(dataset, parts), chosen, caption)


def noise(found: Noise, lmax: int) -> Figure:
    """Each noise spectrum and its fit, over the fit's white level, down to the lowest multipoles.

    A field with no variances gets its errors from the scatter of its multipoles.
    """
    shown = _first_splits(found.fits)
    figure, panels = _field_panels(shown, height=2.3)
    for field in shown:
        axes, fit = panels[field], found.fits[field]
        curve = fit.cl(lmax) / fit.white
        if field in found.measured:
            ratio, start = (
                found.measured[field] / fit.white,
                2 if field in found.variances else fit.lmin,
            )
            edges = np.unique(np.geomspace(start, fit.lmax + 1, _NOISE_POINTS + 1).astype(int))
            errors = [
                np.sqrt(found.variances[field][a:b].sum()) / (b - a) / fit.white
                if field in found.variances
                else ratio[a:b].std() / np.sqrt(b - a)
                for a, b in pairwise(edges)
            ]
            means = [ratio[a:b].mean() for a, b in pairwise(edges)]
            centres = (edges[1:] + edges[:-1] - 1) / 2
            axes.errorbar(
                centres, means, errors, fmt="o", ms=2.5, lw=0.7, label="measured, under the mask"
            )
        axes.plot(np.arange(2, len(curve)), curve[2:], color="C1", label="used for the errors")
        axes.axhline(1, color=style.GREY, lw=0.7, ls=":", label="white")
        low, high = curve[2:][curve[2:] > 0].min(), curve[2:].max()
        axes.set(xscale="log", yscale="log", xlim=(1.8, lmax), ylim=(min(low, 1) / 5, high * 5))
    _finish(figure, axes, r"$N_\ell\,/\,N_\mathrm{white}$")
    return figure


def nulls(found: Sequence[Nulls]) -> Figure:
    """The null tests between splits, in their errors. The worst of each spectrum is named."""
    figure, panels = _spectrum_panels([each.spectrum for each in found], level=0)
    for each in found:
        axes = panels[each.spectrum]
        axes.plot(each.ell, each.pulls.T, color=style.GREY, lw=0.4, alpha=0.4)
        axes.errorbar(each.ell, each.pulls[each.worst], 1, fmt="o", ms=2.5, lw=0.7)
        axes.set_title(f"{axes.get_title()}: {each.names[each.worst]}", size=10)
    figure.supxlabel(style.MULTIPOLE)
    figure.supylabel("one pair of splits less the others, over its error")
    return figure


def b_modes(found: Sequence[BModes]) -> Figure:
    """BB, EB and TB of each band as D_ell, with the fiducial model."""
    figure = Figure(figsize=(10.5, 2.2 * len(found) + 0.8), layout="constrained")
    for each, row in zip(found, figure.subplots(len(found), 3, squeeze=False), strict=True):
        to_dl = each.ell * (each.ell + 1) / (2 * np.pi)
        for index, (kind, axes) in enumerate(zip(B_KINDS, row, strict=True)):
            values, errors = to_dl * each.values[index], to_dl * each.errors[index]
            axes.errorbar(each.ell, values, errors, fmt="o", ms=2, lw=0.6)
            axes.plot(each.ell, to_dl * each.model[index], color="C1")
            axes.set_title(style.spectrum_title(Spectrum(kind, each.band, each.band)), size=10)
    figure.supxlabel(style.MULTIPOLE)
    figure.supylabel(r"$D_\ell$ in $\mu\mathrm{K}^2$, with analytic errors")
    return figure


def probes(findings: Probed, layout: Layout) -> Figure:
    """The errors that the probes find, over the analytic ones."""
    figure, panels = _spectrum_panels(list(layout.bins))
    for spectrum, at in layout.slices.items():
        axes, ell, weights = panels[spectrum], layout.bins[spectrum].ell, findings.triangles[at]
        own = weights.any(axis=0)
        centres = ell @ weights[:, own] / weights[:, own].sum(axis=0)
        axes.plot(ell, findings.bins[at], label="single bins")
        axes.plot(centres, findings.broad[own], "o", ms=3, label="means over many bins")
    _finish(figure, axes, "errors: probed / analytic")
    return figure


def correction(fit: Correction, layout: Layout) -> Figure:
    """The ratio of simulated to analytic variance, for the first pair of each spectrum."""
    figure, panels = _spectrum_panels(list(layout.bins))
    for spectrum, bins in layout.bins.items():
        pair = layout.pairs[spectrum][0]
        row = fit.pairs.index(pair if pair in fit.pairs else (pair[1], pair[0]))
        used = np.isin(fit.ell, bins.ell)
        axes = panels[spectrum]
        axes.plot(fit.ell[used], fit.measured[row, used], "o", ms=2, label="simulations")
        axes.plot(fit.ell[used], fit.smooth[row, used], label="Gaussian process")
    _finish(figure, axes, "signal-only variance: simulated / analytic")
    return figure


def correlation(dataset: Dataset) -> Figure:
    """The correlation matrix of the data vector."""
    size = len(dataset.errors)
    figure = Figure(figsize=(10.5, 9), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        dataset.covariance / np.outer(dataset.errors, dataset.errors),
        cmap="RdBu_r",
        norm=SymLogNorm(_FAINTEST_CORRELATION, vmin=-1, vmax=1),
        extent=(0, size, size, 0),
        interpolation_stage="rgba",
    )
    centres = [(part.start + part.stop) / 2 for part in dataset.slices.values()]
    for axis, rotation in ((axes.xaxis, 90), (axes.yaxis, 0)):
        axis.set_ticks(centres, list(map(style.spectrum_title, dataset.bins)), rotation=rotation)
        axis.set_ticks([part.start for part in dataset.slices.values()], minor=True)
        axis.set_tick_params(which="both", length=0, labelsize=9)
    axes.grid(which="minor", color=style.GREY, lw=0.3)
    figure.colorbar(image, label="correlation", shrink=0.8, pad=0.01)
    return figure


def _spectrum_panels(
    spectra: Sequence[Spectrum], level: float = 1
) -> tuple[Figure, dict[Spectrum, Axes]]:
    """A panel for each spectrum, with a line at the ``level`` that is expected."""
    columns = min(len(spectra), 4)
    rows = -(-len(spectra) // columns)
    figure = Figure(figsize=(max(3.2 * columns, 6), 2.1 * rows + 1), layout="constrained")
    panels = {}
    for index, spectrum in enumerate(spectra, start=1):
        title = style.spectrum_title(spectrum)
        panels[spectrum] = figure.add_subplot(rows, columns, index, title=title)
        panels[spectrum].axhline(level, color=style.GREY, lw=0.7, ls=":")
    return figure, panels


def _first_splits(fields: Collection[Field]) -> list[Field]:
    """Those that get panels of their own. The diagnosis lists all."""
    splits = defaultdict(list)
    for name in dict.fromkeys(field.map for field in fields):
        splits[name.freq].append(name)
    return [field for field in fields if field.map in splits[field.map.freq][:_MOST_SPLITS]]


def _field_panels(fields: list[Field], *, height: float) -> tuple[Figure, dict[Field, Axes]]:
    """A row for each band, with the splits in temperature and then in polarization."""
    rows = defaultdict(list)
    for field in sorted(fields, key=lambda field: field.channel != "T"):
        rows[field.map.freq].append(field)
    columns = max(map(len, rows.values()))
    figure = Figure(figsize=(3.2 * columns, height * len(rows) + 0.8), layout="constrained")
    panels = {}
    for row, own in enumerate(rows.values()):
        for index, field in enumerate(own, start=row * columns + 1):
            title = f"{field.map.freq} {field.map.split} {_FIELD_KINDS[field.channel]}"
            panels[field] = figure.add_subplot(len(rows), columns, index, title=title)
    return figure, panels


def _finish(figure: Figure, axes: Axes, label: str) -> None:
    figure.supxlabel(style.MULTIPOLE)
    figure.supylabel(label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
