"""Figures of the difference between two datasets."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from mflikeplik.results.difference import Difference
from mflikeplik.results.plots.style import GREY, LINE_STYLES, MULTIPOLE, add_caption, spectrum_title
from mflikeplik.support.arrays import Array

_FAINTEST = 1e-3
_MAX_PIXELS = 400


def shifts(shared: Difference, caption: str) -> Figure:
    """The difference of the bandpowers in units of B's errors, one panel for each spectrum."""
    label = r"$(C_b^\mathrm{A} - C_b^\mathrm{B})\,/\,\sigma_b^\mathrm{B}$"
    return _panels(shared, shared.shift, level=0, label=label, caption=caption)


def error_ratios(shared: Difference, caption: str) -> Figure:
    """The ratio of the marginal errors, one panel for each spectrum."""
    label = r"$\sigma_b^\mathrm{A}\,/\,\sigma_b^\mathrm{B}$"
    return _panels(shared, shared.error_ratio, level=1, label=label, caption=caption)


def correlations(shared: Difference, caption: str) -> Figure:
    """The two correlation matrices and their difference, then those of neighbouring bins."""
    a, b = shared.correlations
    figure = Figure(figsize=(13, 7.4), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(2, 1))
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    panels = top.subplots(1, 3, sharey=True)
    step = -(-len(a) // _MAX_PIXELS)
    for axes, matrix, title in zip(panels, (a, b, a - b), ("A", "B", r"A $-$ B"), strict=True):
        pixels = _largest(np.abs(matrix), step)
        image = axes.imshow(
            np.clip(pixels, _FAINTEST, 1),
            cmap="Blues",
            norm=LogNorm(_FAINTEST, 1),
            extent=(0, step * len(pixels), step * len(pixels), 0),
            interpolation="nearest",
        )
        axes.set(title=title, xlim=(0, len(a)), ylim=(len(a), 0))
        _mark_spectra(axes.xaxis, shared, rotation=90)
        _mark_spectra(axes.yaxis, shared, rotation=0)
    pooled = rf", largest in ${step}\times{step}$ bins" if step > 1 else ""
    top.colorbar(image, ax=panels, label=rf"$|\mathrm{{correlation}}|${pooled}", pad=0.01)
    _draw_neighbours(bottom.subplots(), shared)
    add_caption(figure, caption)
    return figure


def _largest(matrix: Array, step: int) -> Array:
    """The largest entry in each square of bins: a mean would hide lines one bin wide."""
    padded = np.pad(matrix, (0, -len(matrix) % step))
    return padded.reshape(len(padded) // step, step, -1, step).max(axis=(1, 3))


def _draw_neighbours(axes: Axes, shared: Difference) -> None:
    for matrix, name, dashes in zip(shared.correlations, "AB", LINE_STYLES, strict=False):
        neighbours = np.append(np.diag(matrix, 1), np.nan)
        neighbours[[part.stop - 1 for part in shared.slices.values()]] = np.nan
        axes.plot(np.arange(len(matrix)) + 0.5, neighbours, dashes, label=name)
    axes.set(xlim=(0, len(shared.ell)), ylabel="correlation with\nthe next bin")
    _mark_spectra(axes.xaxis, shared, rotation=45)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _mark_spectra(axis: Axis, shared: Difference, *, rotation: float) -> None:
    """Name each spectrum along an axis of the data vector, with lines between them."""
    centres = [(part.start + part.stop) / 2 for part in shared.slices.values()]
    axis.set_ticks(centres, list(map(spectrum_title, shared.slices)), rotation=rotation, size=7)
    axis.set_ticks([part.start for part in shared.slices.values()], minor=True)
    axis.set_tick_params(which="both", length=0)
    axis.grid(which="minor", color=GREY, lw=0.3)


def _panels(shared: Difference, values: Array, *, level: float, label: str, caption: str) -> Figure:
    columns = min(len(shared.slices), 4)
    rows = -(-len(shared.slices) // columns)
    figure = Figure(figsize=(max(3.1 * columns, 6), 1.9 * rows + 0.9), layout="constrained")
    for index, (spectrum, part) in enumerate(shared.slices.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.axhline(level, color=GREY, lw=0.7)
        axes.plot(shared.ell[part], values[part], ".", ms=3)
        reach = max(1.15 * np.abs(values[part] - level).max(), 1e-3)
        axes.set_ylim(level - reach, level + reach)
        axes.set_title(spectrum_title(spectrum), fontsize=11)
        axes.ticklabel_format(axis="y", useOffset=False)
    figure.supxlabel(MULTIPOLE)
    figure.supylabel(label)
    add_caption(figure, caption)
    return figure
