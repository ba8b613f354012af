"""The figure of a profile likelihood, beside the marginal posterior."""

import numpy as np
from matplotlib.figure import Figure

from mflikeplik.results.analysis.intervals import interpolated
from mflikeplik.results.analysis.profile import REACH, ProfileLikelihood
from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.plots import posteriors, style


def profile_figure(profile: ProfileLikelihood, chain: Chain) -> Figure:
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    axes, name, values = figure.add_subplot(), profile.parameter, profile.values
    for level, alpha in (("95%", 0.08), ("68%", 0.12)):
        for lower, upper in profile.allowed[level]:
            ends = values[0] if lower is None else lower, values[-1] if upper is None else upper
            axes.axvspan(*ends, color=style.BLUE, alpha=alpha, lw=0)
    if len(values) > 1:
        fine = np.unique(np.linspace(values[:-1], values[1:], 30))
        axes.plot(fine, interpolated(values, profile.delta_chi2, fine), color=style.BLUE)
        axes.set_xlim(values[0], values[-1])
    label = "profile, with 68% and 95% intervals"
    axes.errorbar(
        values, profile.delta_chi2, profile.errors, fmt="o", ms=4, label=label, clip_on=True
    )
    if (density := posteriors.marginal_density(chain, name)) is not None:
        seen = density.P / density.P.max() > np.exp(-REACH / 2)
        curve = -2 * np.log(density.P[seen] / density.P.max())
        axes.plot(density.x[seen], curve, "--", color=style.VERMILION, label=r"marginal, $-2\ln P$")
    axes.set(xlabel=posteriors.axis_label(name, [chain]), ylabel=r"$\Delta\chi^2$")
    axes.set_ylim(0, 1.35 * REACH)
    axes.legend(loc="upper center")
    return figure
