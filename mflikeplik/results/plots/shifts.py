"""Figures of shifts in the parameters, against those that chance allows."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mflikeplik.results.analysis.robustness import Part
from mflikeplik.results.analysis.tension import Tension
from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.plots import style
from mflikeplik.results.plots.posteriors import axis_label


def parts_figure(parts: Mapping[str, Part], chain: Chain) -> Figure:
    """A panel for each parameter, with a row for each part of the data."""
    names, rows = list(parts["all"].values), np.arange(len(parts))
    size = max(1.7 * len(names) + 1, 6), 0.35 * len(parts) + 1.6
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        columns = [(p.values[name], p.errors[name], p.allowed[name]) for p in parts.values()]
        values, errors, allowed = np.transpose(columns)
        axes.barh(rows, 2 * allowed, 0.7, values[0] - allowed, color="0.85")
        axes.axvline(values[0], color=style.GREY, lw=0.7)
        axes.errorbar(values, rows, xerr=errors, fmt="o", ms=4, color=style.BLUE)
        axes.set_xlabel(axis_label(name, [chain]))
        axes.use_sticky_edges = False
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.tick_params(axis="x", labelrotation=45)
    panels[0].set_yticks(rows, [label.replace("ell", r"$\ell$") for label in parts])
    panels[0].invert_yaxis()
    figure.align_xlabels()
    style.add_caption(figure, "Best fits with their errors. Grey: the rms shift by chance.")
    return figure


def difference_figure(tension: Tension, chain: Chain, caption: str) -> Figure:
    names = [name for name, allowed in tension.allowed.items() if allowed]
    ratios = np.array([tension.difference[name] / tension.allowed[name] for name in names])
    figure = Figure(figsize=(6, 0.4 * len(names) + 1.4), layout="constrained")
    axes, reach = figure.add_subplot(), max(3, 1.15 * np.abs(ratios).max())
    for width, shade in ((2, "0.93"), (1, "0.85")):
        axes.axvspan(-width, width, color=shade, lw=0)
    axes.plot(ratios, range(len(names)), "o", color=style.BLUE)
    axes.set_yticks(range(len(names)), [axis_label(name, [chain]) for name in names])
    axes.set(xlim=(-reach, reach), ylim=(len(names) - 0.5, -0.5))
    axes.set_xlabel("difference over its rms by chance")
    style.add_caption(figure, caption)
    return figure
