"""``mflikeplik profile``: a parameter's profile likelihood, beside its marginal posterior."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mflikeplik.commands.analysing import plain, print_notes, write_result
from mflikeplik.results.analysis.intervals import LEVELS, NO_PARABOLA, Interval
from mflikeplik.results.analysis.opened import open_chain
from mflikeplik.results.analysis.profile import REACH, ProfileLikelihood
from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.plots.profile import profile_figure
from mflikeplik.results.plots.style import save_all
from mflikeplik.support.console import format_table, rounded

_IMPRECISE = 0.15  # in chi2


def run(
    *,
    chain: str,
    parameter: str,
    values: Sequence[float] | None,
    all_priors: bool,
    burn_in: float,
    packages_path: Path | None,
    plots: bool,
    out: Path,
    file_format: str,
) -> None:
    opened = open_chain(chain, burn_in=burn_in, packages_path=packages_path)
    found = opened.profile(parameter, values=values, all_priors=all_priors)
    name, sigma = found.parameter, min(np.ptp(found.values) / 6, *np.diff(found.values) * 4, np.inf)

    def number(value: float | None) -> str:
        return "not reached" if value is None else rounded(value, sigma, digits=3)[0]

    columns = zip(found.values, found.delta_chi2, found.errors, strict=True)
    rows = [[number(value), f"{delta:.2f}", f"{error:.2f}"] for value, delta, error in columns]
    marginal = _credible(opened._chain, name)
    ends = []
    for level, (first, *others) in found.allowed.items():
        ends.append([level, *map(number, (*first, *marginal[level]))])
        ends += [["  and", *map(number, other), "", ""] for other in others]
    method = "Wilks's theorem"
    if found.bounds:
        method = (
            f"Feldman and Cousins, for the bound at {' and '.join(f'{b:g}' for b in found.bounds)}"
        )
    print(
        f"{opened.root}: the profile of {name}, which is least at {number(found.best)}",
        format_table([[name, "Delta chi2", "error"], *rows]),
        format_table([["interval", "profile: from", "to", "marginal: from", "to"], *ends]),
        f"The profile's intervals are by {method}.\n"
        f"Priors kept as constraints: {', '.join(found.priors) or 'none'}.\n"
        f"Priors left out: {', '.join(found.dropped) or 'none'}. Their bounds still apply.\n",
        sep="\n\n",
    )
    warnings, safe = _warnings(found, complete=values is None), re.sub(r"[^\w.-]", "_", parameter)
    if found.bounds and opened._posterior.fit and not opened._posterior.is_single_peak:
        warnings.append(
            "If other parameters stop mattering at the bound, an interval that excludes the bound "
            "overstates the evidence against it."
        )
    content = {
        "best": found.best,
        "marginal_intervals": marginal,
        "warnings": opened.warnings + warnings,
    }
    write_result(opened._file(f"profile.{safe}.yaml"), plain(found) | content)
    if plots:
        figure = partial(profile_figure, found, opened._chain)
        save_all({f"profile_{Path(opened.root).name}_{safe}": figure}, out, file_format)
    print_notes([opened], warnings)


def _credible(chain: Chain, name: str) -> dict[str, Interval]:
    """With equal tails, or from the prior's edge if the posterior piles up there."""
    limit, result = chain.limit(name), {}
    for label, level in LEVELS.items():
        first = (1 - level) * {"<": 0.0, ">": 1.0, "": 0.5}[limit.side if limit else ""]
        shares = np.clip([first, first + level], 0, 1)
        ends = np.quantile(chain.varied[name], shares, weights=chain.weights, method="inverted_cdf")
        if limit:
            ends[int(limit.side == ">")] = chain.setup.limits[name][int(limit.side == ">")]
        result[label] = Interval(*ends.tolist())
    return result


def _warnings(found: ProfileLikelihood, *, complete: bool) -> list[str]:
    warnings = []
    if found.parabola_miss > NO_PARABOLA:
        warnings.append(
            f"The profile is up to {found.parabola_miss:.1f} from a parabola, so its intervals "
            "have their stated coverage only roughly. Mocks would measure it."
        )
    if found.unresolved:
        stretches = ", ".join(f"{lower:g} to {upper:g}" for lower, upper in found.unresolved)
        warnings.append(
            f"The intervals may be wrong: the profile needs more points from {stretches}. "
            "Give them with --values."
        )
    if found.errors.max() > _IMPRECISE:
        worst = found.values[found.errors.argmax()]
        warnings.append(f"The fit did not settle at {worst:g}, which may be too high.")
    for end in (0, -1) if complete else ():
        if found.delta_chi2[end] < REACH and found.values[end] not in found.bounds:
            warnings.append(f"The profile ends at {found.values[end]:g}, short of Delta chi2 = 9.")
    return warnings
