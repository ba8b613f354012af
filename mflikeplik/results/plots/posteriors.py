"""The triangle plot and the 1D posteriors of the nuisance parameters, from GetDist's densities."""

import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from mflikeplik.results.chains import names
from mflikeplik.results.chains.chain import Chain, Estimate, getdist_name
from mflikeplik.results.plots.style import COLOURS, GREY, LINE_STYLES, literal, parses_as_math
from mflikeplik.support.arrays import Array

# With fewer samples than this, a smooth density would be an invention.
MIN_SAMPLES = 50

_SIGMAS_SHOWN = 3.7


def triangle(
    chains: Mapping[str, Chain],
    parameters: Sequence[str],
    published: Mapping[str, Estimate],
    source: str = "",
) -> Figure:
    """68% and 95% contours of the chains, with any published values.

    The keys of ``chains`` are the legend's entries, as matplotlib is to read them.
    """
    size = len(parameters)
    side = max(1.25 * size + 0.9, 4.5)
    figure = Figure(figsize=(side, side))
    figure.subplots_adjust(left=0.09, bottom=0.09, right=0.99, top=0.99, wspace=0, hspace=0)
    grid = figure.add_gridspec(size, size)
    runs = list(chains.values())
    limits = {name: _limits(name, runs, published.get(name)) for name in parameters}
    for row, y in enumerate(parameters):
        for column, x in enumerate(parameters[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            if x == y:
                _draw_marginals(axes, x, runs, limits[x])
                if x in published:
                    values = np.linspace(*limits[x], 200)
                    mean, error = published[x]
                    axes.plot(values, np.exp(-(((values - mean) / error) ** 2) / 2), "k:")
            else:
                _draw_contours(axes, x, y, runs, published)
                axes.set(xlim=limits[x], ylim=limits[y])
                _set_ticks(axes.yaxis, axis_label(y, runs) if column == 0 else None)
            _set_ticks(axes.xaxis, axis_label(x, runs) if row == size - 1 else None)
            axes.tick_params(axis="x", labelrotation=45)
    figure.align_labels()
    handles = _chain_handles(chains)
    if any(name in published for name in parameters):
        label = f"{source}, published mean and 68% error"
        handles.append(Line2D([], [], color="k", ls=":", marker="o", ms=3, label=label))
    # A small triangle leaves no room in its corner, so the legend goes above it.
    corner: Any = "upper right" if size > 3 else "lower right"
    figure.legend(handles=handles, loc=corner, bbox_to_anchor=(0.99, 0.99), fontsize=12)
    return figure


def nuisance_posteriors(chains: Mapping[str, Chain], parameters: Sequence[str]) -> Figure:
    """One panel for each parameter, with every chain's posterior and prior scaled to peak at 1."""
    runs = list(chains.values())
    columns = min(len(parameters), 6)
    rows = -(-len(parameters) // columns)
    figure = Figure(figsize=(max(1.8 * columns, 6), 1.7 * rows + 0.6), layout="constrained")
    for index, name in enumerate(parameters):
        axes = figure.add_subplot(rows, columns, index + 1)
        limits = _limits(name, runs, None)
        _draw_priors(axes, name, runs, limits)
        _draw_marginals(axes, name, runs, limits)
        _set_ticks(axes.xaxis, axis_label(name, runs))
    handles = _chain_handles(chains)
    if any(name in chain.setup.priors for chain in runs for name in parameters):
        joint = dict.fromkeys(name for chain in runs for name in chain.setup.joint_priors)
        note = f" (not shown: joint prior {', '.join(joint)})" if joint else ""
        handles.append(Line2D([], [], color=GREY, ls=":", label=literal(f"prior{note}")))
    figure.legend(handles=handles, loc="outside upper center", ncols=3)
    return figure


@contextmanager
def _quietly() -> Iterator[None]:
    """GetDist reports each fallback of its smoothing. The table's R-1 says what matters."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


def marginal_density(chain: Chain, *parameters: str) -> Any:
    """GetDist's density of one or two parameters, or None if the samples cannot give one."""
    if len(chain.weights) < MIN_SAMPLES:
        return None
    estimate = chain.samples.get1DDensity if len(parameters) == 1 else chain.samples.get2DDensity
    with _quietly():
        try:
            return estimate(*map(getdist_name, parameters))
        except Exception:  # On degenerate samples GetDist raises anything, Exception included.
            return None


def _style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "ls": LINE_STYLES[index % len(LINE_STYLES)]}


def _chain_handles(chains: Mapping[str, Chain]) -> list[Artist]:
    return [Line2D([], [], label=name, **_style(i)) for i, name in enumerate(chains)]


def _draw_marginals(
    axes: Axes, name: str, chains: Sequence[Chain], limits: tuple[float, float]
) -> None:
    for index, chain in enumerate(chains):
        if name not in chain.varied:
            continue
        if (density := marginal_density(chain, name)) is not None:
            axes.plot(density.x, density.P / density.P.max(), **_style(index))
        else:
            counts, edges = np.histogram(chain.varied[name], weights=chain.weights)
            axes.stairs(counts / counts.max(), edges, **_style(index))
    axes.set(xlim=limits, ylim=(0, 1.1), yticks=[])


def _draw_priors(
    axes: Axes, name: str, chains: Sequence[Chain], limits: tuple[float, float]
) -> None:
    """In grey if the chains agree on the prior, else each in its chain's colour."""
    values = np.linspace(*limits, 300)
    curves: dict[int, Array] = {}
    for index, chain in enumerate(chains):
        if prior := chain.setup.priors.get(name):
            peak = prior.pdf(prior.ppf(np.linspace(0.001, 0.999, 999))).max()
            curves[index] = prior.pdf(values) / peak
    alike = all(np.allclose(a, b, atol=1e-3) for a in curves.values() for b in curves.values())
    for index, curve in list(curves.items())[: 1 if alike else None]:
        axes.plot(values, curve, ls=":", color=GREY if alike else _style(index)["color"])


def _draw_contours(
    axes: Axes, x: str, y: str, chains: Sequence[Chain], published: Mapping[str, Estimate]
) -> None:
    for index, chain in enumerate(chains):
        if x not in chain.varied or y not in chain.varied:
            continue
        style = _style(index)
        density = marginal_density(chain, x, y)
        if density is None:
            axes.plot(chain.varied[x], chain.varied[y], ".", ms=2, color=style["color"])
            continue
        grid, levels = (density.x, density.y, density.P), density.getContourLevels([0.95, 0.68])
        if index == 0:
            shades = [to_rgba(style["color"], alpha) for alpha in (0.2, 0.5)]
            axes.contourf(*grid, levels=[*levels, 2 * density.P.max()], colors=shades)
        axes.contour(
            *grid, levels=levels, colors=style["color"], linestyles=style["ls"], linewidths=0.9
        )
    if x in published and y in published:
        a, b = published[x], published[y]
        axes.errorbar(a.mean, b.mean, xerr=a.error, yerr=b.error, fmt="ko", ms=2.5, lw=0.9)


def _limits(name: str, chains: Sequence[Chain], published: Estimate | None) -> tuple[float, float]:
    """A range that shows every posterior, and ends where the prior does."""
    ends = []
    if published:
        ends += [published.mean + sign * _SIGMAS_SHOWN * published.error for sign in (-1, 1)]
    for chain in chains:
        if estimate := chain.estimate(name):
            low, high = chain.setup.limits.get(name, (None, None))
            tails = np.quantile(chain.varied[name], [0.001, 0.999])
            reach = _SIGMAS_SHOWN * estimate.error
            ends.append(max(min(estimate.mean - reach, tails[0]), -np.inf if low is None else low))
            ends.append(min(max(estimate.mean + reach, tails[1]), np.inf if high is None else high))
    return min(ends), max(ends)


def axis_label(name: str, chains: Sequence[Chain]) -> str:
    own = next(filter(None, (chain.setup.labels.get(name) for chain in chains)), None)
    text = f"${names.label(name, own)}$"
    # A chain's label may need full LaTeX.
    return text if parses_as_math(text) else f"${names.label(name, None)}$"


def _set_ticks(axis: Any, label: str | None) -> None:
    """A few ticks clear of the panel's edges; numbers only where there is a label."""
    low, high = axis.get_view_interval()
    margin = 0.06 * (high - low)
    ticks = MaxNLocator(4, steps=[1, 2, 4, 5, 10]).tick_values(low, high)
    axis.set_ticks([t for t in ticks if low + margin < t < high - margin or t == low == 0])
    axis.set_major_formatter(ScalarFormatter(useOffset=False))
    axis.set_tick_params(labelsize=9, label1On=label is not None)
    if label:
        axis.set_label_text(label, fontsize=12)
