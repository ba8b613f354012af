"""Figures of the difference between two datasets."""

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from mflikeplik.arrays import Array
from mflikeplik.difference import Difference
from mflikeplik.plots.style import GREY, MULTIPOLE, add_caption, spectrum_title

_LINEAR_BELOW = 0.01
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
    """The two correlation matrices and their difference, on one colour scale."""
    a, b = shared.correlations
    figure = Figure(figsize=(14, 5.2), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    centres = [(part.start + part.stop) / 2 for part in shared.slices.values()]
    names = [spectrum_title(spectrum) for spectrum in shared.slices]
    for axes, matrix, title in zip(panels, (a, b, a - b), ("A", "B", r"A $-$ B"), strict=True):
        pixels, step = _extremes(matrix)
        image = axes.imshow(
            pixels,
            cmap="RdBu_r",
            norm=SymLogNorm(_LINEAR_BELOW, vmin=-1, vmax=1),
            extent=(0, step * len(pixels), step * len(pixels), 0),
            interpolation="nearest",
        )
        for part in list(shared.slices.values())[1:]:
            axes.axhline(part.start, color=GREY, lw=0.3)
            axes.axvline(part.start, color=GREY, lw=0.3)
        axes.set(title=title, xlim=(0, len(a)), ylim=(len(a), 0))
        axes.set_xticks(centres, names, rotation=90)
        axes.set_yticks(centres, names)
        axes.tick_params(length=0, labelsize=7)
    label = "correlation" if step == 1 else rf"strongest correlation in ${step}\times{step}$ bins"
    figure.colorbar(image, ax=panels, label=label, shrink=0.9, pad=0.01)
    add_caption(figure, caption)
    return figure


def _extremes(matrix: Array) -> tuple[Array, int]:
    """The entry of largest size in each square of bins, and its side: a mean would hide lines."""
    step = -(-len(matrix) // _MAX_PIXELS)
    padded = np.pad(matrix, (0, -len(matrix) % step))
    squares = padded.reshape(len(padded) // step, step, -1, step)
    high, low = squares.max(axis=(1, 3)), squares.min(axis=(1, 3))
    return np.where(high >= -low, high, low), step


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
