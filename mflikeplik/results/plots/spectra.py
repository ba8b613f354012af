"""The figure of spectra: data and model, the model's non-CMB parts, and the residuals."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator, ScalarFormatter

from mflikeplik.model.spectrum import Spectrum
from mflikeplik.results.plots import style
from mflikeplik.results.residuals import Residuals
from mflikeplik.support.arrays import Array

_CMB = "cmb"
_LABELS = {
    "ksz": "kSZ",
    "tsz": "tSZ",
    "cib": "clustered CIB",
    "tsz_x_cib": r"tSZ $\times$ CIB",
    "dust": "Galactic dust",
    "leakage": "beam leakage",
    "subpixel": "sub-pixel effect",
}
_DL = r"$D_\ell\ [\mu\mathrm{K}^2]$"
_COMPONENT_STYLES = list(product(style.LINE_STYLES, style.COLOURS))


def spectra_figure(
    fit: Residuals,
    spectra: Sequence[Spectrum],
    caption: Sequence[str],
    others: Mapping[str, Array] | None = None,
) -> Figure:
    """Three stacked panels for each spectrum. D_ell is the plain mean over each bin.

    ``others`` are the bandpowers of other models, which are drawn among the residuals.
    """
    columns = 2 if len(spectra) == 4 else min(len(spectra), 3)
    rows = -(-len(spectra) // columns)
    width = {1: 7.0, 2: 10.0, 3: 12.0}[columns]
    figure = Figure(figsize=(width, 4.6 * rows + 1.2), layout="constrained")
    grid = figure.add_gridspec(rows, columns, hspace=0.04)
    for index, spectrum in enumerate(spectra):
        stack = grid[index].subgridspec(3, 1, height_ratios=(2.2, 1.5, 1.2), hspace=0)
        top = figure.add_subplot(stack[0])
        middle, bottom = (figure.add_subplot(stack[i], sharex=top) for i in (1, 2))
        _draw_data(top, fit, spectrum)
        _draw_components(middle, fit, spectrum)
        _draw_residuals(bottom, fit, spectrum)
        part, ell = fit.dataset.slices[spectrum], fit.dataset.bins[spectrum].ell
        for (name, model), colour in zip((others or {}).items(), cycle(style.COLOURS[1:])):
            sigmas = (model - fit.model)[part] / fit.dataset.errors[part]
            bottom.plot(ell, sigmas, color=colour, label=style.literal(name))
        top.tick_params(labelbottom=False)
        middle.tick_params(labelbottom=False)
        if index % columns == 0:
            top.set_ylabel(_DL)
            middle.set_ylabel(f"non-CMB\n{_DL}")
            bottom.set_ylabel(r"residual$\,/\,\sigma$")
    figure.align_ylabels()
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=int(width / 1.7))
    style.add_caption(figure, *caption)
    return figure


def _draw_data(axes: Axes, fit: Residuals, spectrum: Spectrum) -> None:
    bins, part = fit.dataset.bins[spectrum], fit.dataset.slices[spectrum]
    scale = bins.to_dl
    data, errors = scale * fit.dataset.bandpowers[part], scale * fit.dataset.errors[part]
    axes.errorbar(bins.ell, data, errors, fmt=".", ms=3, lw=0.5, color=style.BLUE, label="data")
    axes.plot(bins.ell, scale * fit.model[part], color="k", lw=0.9, label="model", zorder=3)
    quality = rf"$\chi^2 = {fit.chi2([spectrum]):.1f}$, {len(bins)} bins"
    axes.set_title(style.spectrum_title(spectrum), loc="left", fontsize=12)
    axes.set_title(quality, loc="right", fontsize=11)


def _draw_components(axes: Axes, fit: Residuals, spectrum: Spectrum) -> None:
    bins, part = fit.dataset.bins[spectrum], fit.dataset.slices[spectrum]
    scale = bins.to_dl
    axes.axhline(0, color=style.GREY, lw=0.5)
    names = [name for name in fit.components if name != _CMB]
    for name, (dashes, colour) in zip(names, cycle(_COMPONENT_STYLES)):
        if (values := fit.components[name][part]).any():
            label = _LABELS.get(
                name, style.literal(name.replace("_x_", " \u00d7 ").replace("_", " "))
            )
            axes.plot(bins.ell, scale * values, label=label, ls=dashes, color=colour)
    if len(axes.lines) == 1:
        axes.set(ylim=(-1, 1), yticks=[0])
        axes.text(0.5, 0.6, "none in the model", ha="center", transform=axes.transAxes)
    elif spectrum.kind == "TT":
        axes.set_yscale("asinh", linear_width=1)
        axes.yaxis.set_major_locator(FixedLocator([-100, -10, -1, 0, *10 ** np.arange(7)]))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(ScalarFormatter())


def _draw_residuals(axes: Axes, fit: Residuals, spectrum: Spectrum) -> None:
    part = fit.dataset.slices[spectrum]
    sigmas = (fit.dataset.bandpowers - fit.model)[part] / fit.dataset.errors[part]
    axes.axhspan(-1, 1, color="0.88", lw=0)
    axes.axhline(0, color="k", lw=0.6)
    axes.plot(fit.dataset.bins[spectrum].ell, sigmas, ".", ms=3, color=style.BLUE)
    reach = max(3.9, 1.1 * np.abs(sigmas).max())
    axes.set(ylim=(-reach, reach), xlabel=style.MULTIPOLE)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, symmetric=True))
