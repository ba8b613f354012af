"""The figure of the CMB alone: TT, TE and EE with a theory, and the residuals."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mflikeplik.results.coadded import Coadded
from mflikeplik.results.plots import style
from mflikeplik.support.arrays import dl_factor


def coadded_figure(
    spectra: Mapping[str, Coadded],
    caption: Sequence[str],
    others: Mapping[str, Mapping[str, Coadded]],
) -> Figure:
    """The first spectrum across the top, and the rest side by side below it.

    ``others`` are the same under other models. Their curves are drawn among the residuals, so that
    the data lie as far from each curve as from that model.
    """
    rows, columns = min(len(spectra), 2), max(len(spectra) - 1, 1)
    figure = Figure(figsize=(10, 3.9 * rows + 0.8), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=rows * (2.6, 1))
    for index, (kind, spectrum) in enumerate(spectra.items()):
        row, column = (2, slice(index - 1, index)) if index else (0, slice(None))
        top = figure.add_subplot(grid[row, column])
        bottom = figure.add_subplot(grid[row + 1, column], sharex=top)
        _draw(top, bottom, kind, spectrum, {name: each[kind] for name, each in others.items()})
    figure.axes[0].legend(loc="upper right")
    figure.align_ylabels(figure.axes[:4])
    style.add_caption(figure, *caption)
    return figure


def _draw(
    top: Axes, bottom: Axes, kind: str, spectrum: Coadded, others: Mapping[str, Coadded]
) -> None:
    """EE is shown as C_ell, in which its noise does not dwarf its first peaks."""
    ell, centres = np.arange(spectrum.bins.lmin[0], len(spectrum.theory)), spectrum.bins.ell
    symbol, unit = f"D_\\ell^{{{kind}}}", r"\mu\mathrm{K}^2"
    curve, scale = spectrum.theory[ell], np.ones(len(centres))
    if kind == "EE":
        symbol, unit = r"C_\ell^{EE}", r"10^{-5}\,\mu\mathrm{K}^2"
        curve, scale = 1e5 * curve / dl_factor(ell), 1e5 / dl_factor(centres)
    top.plot(ell, curve, color=style.BLUE, label="theory")
    bottom.axhline(0, color=style.BLUE, lw=0.8)
    for axes, values in ((top, spectrum.data), (bottom, spectrum.data - spectrum.model)):
        axes.errorbar(
            centres,
            scale * values,
            scale * spectrum.errors,
            fmt=".",
            ms=4,
            lw=0.7,
            color=style.VERMILION,
            label="data, less foregrounds",
        )
    for (name, other), colour in zip(others.items(), cycle(style.COLOURS[2:])):
        change = (spectrum.data - spectrum.model) - (other.data - other.model)
        bottom.plot(centres, scale * change, color=colour, zorder=3)
        top.plot([], [], color=colour, label=style.literal(name))
    top.set_ylabel(rf"${symbol}\ [{unit}]$")
    top.tick_params(labelbottom=False)
    bottom.set(xlabel=style.MULTIPOLE, ylabel=rf"$\Delta {symbol}$", xlim=(0, ell[-1] * 1.01))
