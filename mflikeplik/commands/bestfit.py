"""``mflikeplik bestfit``: each chain's maximum, its goodness of fit, and Delta chi2."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mflikeplik.commands.analysing import plain, print_notes, why_not_comparable, write_result
from mflikeplik.results.analysis.best_fit import Maximum, write_minimum
from mflikeplik.results.analysis.opened import OpenChain, open_chain
from mflikeplik.results.chains.best_fit import chain_start
from mflikeplik.support.console import format_table, rounded
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.stale_results import is_from_bestfit


def run(
    *, chains: Sequence[str], seed: int, force: bool, burn_in: float, packages_path: Path | None
) -> None:
    """Delta chi2 is from the last chain."""
    opened = [open_chain(name, burn_in=burn_in, packages_path=packages_path) for name in chains]
    for chain in opened:
        path = chain._file("minimum")
        if path.exists() and not (force or is_from_bestfit(path)):
            raise InputError(f"{path} is a minimizer's result. Give --force to replace it.")
    found = [chain.best_fit(seed=seed) for chain in opened]
    for chain, best in zip(opened, found, strict=True):
        print(_report(chain, best), end="\n\n")
    warnings, extras = [], [dict[str, Any]() for _ in opened]
    for chain, best, extra in zip(opened[:-1], found, extras, strict=False):
        if fault := why_not_comparable(chain, opened[-1]):
            warnings.append(fault)
        else:
            extra["against"] = _difference(chain, best, opened[-1], found[-1])
            print(_difference_table(chain, extra["against"]), end="\n\n")
    for chain, best, extra in zip(opened, found, extras, strict=True):
        write_minimum(chain._file("minimum"), chain._posterior, chain._optimum(seed))
        print(f"Wrote {chain._file('minimum')}")
        content = plain(best) | {"total_chi2": best.total_chi2, "warnings": chain.warnings}
        content["chain_start"] = chain_start(Path(chain.root))
        write_result(chain._file("bestfit.yaml"), content | extra)
    print_notes(opened, warnings)


def _report(chain: OpenChain, best: Maximum) -> str:
    rows = [["parameter", "best fit", "mean", "error"]]
    for name in sorted(best.params, key=lambda name: name in chain._chain.setup.nuisance):
        if estimate := chain._chain.estimate(name):
            value = rounded(best.params[name], estimate.error, digits=3)[0]
            rows.append([name, value, *rounded(*estimate, digits=3)])
    totals = {**best.chi2, "all likelihoods": best.total_chi2, "priors": best.prior_chi2}
    parts = [
        f"{chain.root}: -ln(posterior) = {best.minuslogpost:.3f}, good to {best.error:.2f} in chi2",
        format_table(rows),
        format_table([["", "chi2"], *([name, f"{chi2:z.2f}"] for name, chi2 in totals.items())]),
    ]
    for likelihood, groups in best.goodness.items():
        cells = [
            [name, str(g.bins), f"{g.chi2:.2f}", f"{g.fitted:.1f}", f"{g.probability:.3f}"]
            for name, g in groups.items()
        ]
        parts.append(format_table([[likelihood, "bins", "chi2", "fitted", "PTE"], *cells]))
    if best.goodness:
        parts.append(
            "PTE is the probability of a higher chi2, for the bins minus the fitted parameters.\n"
            "Each row uses its own block of the covariance, so the rows do not add up."
        )
    return "\n\n".join(parts)


def _difference(
    chain: OpenChain, best: Maximum, other: OpenChain, theirs: Maximum
) -> dict[str, Any]:
    delta, names = best.total_chi2 - theirs.total_chi2, other._data
    return {
        "chain": other.root,
        "delta_chi2": delta,
        "delta_chi2_with_priors": delta + best.prior_chi2 - theirs.prior_chi2,
        "by_likelihood": {
            n: best.chi2[n] - theirs.chi2[names[key]] for key, n in chain._data.items()
        },
        "error": (best.error**2 + theirs.error**2) ** 0.5,
        "extra_parameters": len(chain._chain.sampled) - len(other._chain.sampled),
    }


def _difference_table(chain: OpenChain, against: dict[str, Any]) -> str:
    rows = against["by_likelihood"] | {
        "all likelihoods": against["delta_chi2"],
        "with the priors": against["delta_chi2_with_priors"],
    }
    title = (
        f"{chain.root} minus {against['chain']}, {against['extra_parameters']:+d} parameter(s), "
        f"good to {against['error']:.2f}:"
    )
    cells = [[name, f"{value:+z.2f}"] for name, value in rows.items()]
    return f"{title}\n{format_table([['', 'Delta chi2'], *cells])}"
