"""Diagnostic figures of a run."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise

import numpy as np
from healpy import vec2pix
from healpy.projector import MollweideProj
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from datagen.covariance.analytic import Correction
from datagen.covariance.noise import NoiseModel
from datagen.covariance.probes.correction import Probed
from datagen.fields import Field
from datagen.spectra.bandpowers import Layout
from datagen.sphere.harmonics import Map, nside_of
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.results.plots import style
from mflikeplik.results.plots.spectra import spectra_figure
from mflikeplik.results.residuals import Residuals
from mflikeplik.support.arrays import Array

_MAP_WIDTH = 800
_NOISE_POINTS = 40
_FAINTEST_CORRELATION = 1e-3
_FIELD_KINDS = {"T": "temperature", "E": "polarization"}


def masks(coarse: Mapping[Field, Map]) -> Figure:
    """Each mask in the Mollweide projection, with longitude growing to the left."""
    figure, panels = _field_panels(list(coarse), height=1.9)
    projection = MollweideProj(xsize=_MAP_WIDTH)
    for field, mask in coarse.items():
        axes = panels[field]
        picture = projection.projmap(mask, partial(vec2pix, nside_of(mask)))
        image = axes.imshow(picture, cmap="cividis", vmin=0, vmax=1, origin="lower")
        title = rf"{axes.get_title()}, $\langle m^2\rangle = {np.mean(mask**2):.2f}$"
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


def noise(
    measured: Mapping[Field, Array],
    fits: Mapping[Field, NoiseModel],
    variances: Mapping[Field, Array],
) -> Figure:
    """Each noise spectrum and its fit, over the fit's white level.

    A field that is not in ``variances`` gets its errors from the scatter of its multipoles.
    """
    figure, panels = _field_panels(list(fits), height=2.3)
    for field, fit in fits.items():
        axes, ratio = panels[field], measured[field] / fit.white
        edges = np.unique(np.linspace(fit.lmin, fit.lmax + 1, _NOISE_POINTS + 1).astype(int))
        pieces = [ratio[start:stop] for start, stop in pairwise(edges)]
        errors = [piece.std() / np.sqrt(len(piece)) for piece in pieces]
        if field in variances:
            errors = [
                np.sqrt(variances[field][a:b].sum()) / (b - a) / fit.white
                for a, b in pairwise(edges)
            ]
        means = [piece.mean() for piece in pieces]
        centres = (edges[1:] + edges[:-1] - 1) / 2
        curve = fit.cl(len(ratio) - 1) / fit.white
        axes.errorbar(centres, means, errors, fmt="o", ms=2.5, lw=0.7, label="measured")
        axes.plot(np.arange(2, len(curve)), curve[2:], label="fit")
        axes.axhline(1, color=style.GREY, lw=0.7, ls=":", label="white")
        axes.set(xlim=(0, len(curve)), ylim=(0, 3 * np.median(curve)))
    _finish(figure, axes, r"$N_\ell\,/\,N_\mathrm{white}$")
    return figure


def probes(findings: Probed, layout: Layout) -> Figure:
    """The errors that the probes find, over the analytic ones."""
    figure, panels = _spectrum_panels(layout)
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
    figure, panels = _spectrum_panels(layout)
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


def _spectrum_panels(layout: Layout) -> tuple[Figure, dict[Spectrum, Axes]]:
    """A panel for a ratio in each spectrum."""
    columns = min(len(layout.bins), 4)
    rows = -(-len(layout.bins) // columns)
    figure = Figure(figsize=(max(3.2 * columns, 6), 2.1 * rows + 1), layout="constrained")
    panels = {}
    for index, spectrum in enumerate(layout.bins, start=1):
        title = style.spectrum_title(spectrum)
        panels[spectrum] = figure.add_subplot(rows, columns, index, title=title)
        panels[spectrum].axhline(1, color=style.GREY, lw=0.7, ls=":")
    return figure, panels


def _field_panels(fields: list[Field], *, height: float) -> tuple[Figure, dict[Field, Axes]]:
    """A row for each frequency, with the splits in temperature and then in polarization."""
    rows = len({field.map.freq for field in fields})
    columns = len(fields) // rows
    figure = Figure(figsize=(3.2 * columns, height * rows + 0.8), layout="constrained")
    ordered = sorted(fields, key=lambda field: (field.map.freq, field.channel != "T"))
    panels = {}
    for index, field in enumerate(ordered, start=1):
        title = f"{field.map.freq} {field.map.split} {_FIELD_KINDS[field.channel]}"
        panels[field] = figure.add_subplot(rows, columns, index, title=title)
    return figure, panels


def _finish(figure: Figure, axes: Axes, label: str) -> None:
    figure.supxlabel(style.MULTIPOLE)
    figure.supylabel(label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
