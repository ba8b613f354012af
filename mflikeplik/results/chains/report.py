"""The text that compares chains."""

from collections.abc import Sequence

from mflikeplik.results.chains.chain import SINGLE_CHAIN_PIECES, Chain
from mflikeplik.results.chains.names import BASE, DERIVED, PHYSICAL_RANGES, RESCALED
from mflikeplik.results.chains.published import Published
from mflikeplik.support.console import format_table, rounded

UNCONVERGED = 0.1  # in R - 1
_NO_TENSION = (
    "A shift is not a significance, which depends on the data that the two share. "
    "`mflikeplik tension` gives it."
)


def cosmological_parameters(chains: Sequence[Chain]) -> list[str]:
    """The base parameters, then whatever else is sampled apart from the nuisance parameters."""
    base = [name for name in BASE if any(name in chain.varied for chain in chains)]
    sampled = [RESCALED.get(name, name) for chain in chains for name in chain.sampled]
    nuisance = nuisance_parameters(chains)
    return list(dict.fromkeys(name for name in base + sampled if name not in nuisance))


def nuisance_parameters(chains: Sequence[Chain]) -> list[str]:
    """Those that some chain samples."""
    return list(dict.fromkeys(n for run in chains for n in run.sampled if n in run.setup.nuisance))


def parameter_table(chain: Chain, reference: Chain | Published | None = None) -> str:
    """Means and errors, with shifts in units of the reference's error and ratios to that error."""
    chains = [chain, reference] if isinstance(reference, Chain) else [chain]
    cosmology = cosmological_parameters(chains)
    derived = [name for name in DERIVED if name in chain.varied and name not in cosmology]
    header = ["parameter", "mean", "error"]
    if reference:
        header += ["ref. mean", "ref. error", "shift/ref. error", "error ratio"]
    rows = [header]
    for group in filter(None, (cosmology, derived, nuisance_parameters(chains))):
        rows.append([""] * len(header))
        rows.extend(_row(name, chain, reference) for name in group)
    title = f"{chain.name} against {reference.name}" if reference else chain.name
    limits = _limit_table([*cosmology, *derived, *nuisance_parameters(chains)], chain, reference)
    note = _NO_TENSION if reference else ""
    warnings = "\n".join(line for run in chains for line in [*_unphysical(run), *_partial(run)])
    return "\n\n".join(filter(None, [title, format_table(rows), note, limits, warnings]))


def _partial(chain: Chain) -> list[str]:
    """A warning to stand beside the numbers. The chain's summary has the reasons."""
    if not (chain.setup.coverage and chain.setup.coverage.is_warning):
        return []
    return [f"WARNING: {chain.name} may not be the whole posterior. See its coverage check below."]


def _unphysical(chain: Chain) -> list[str]:
    """A warning for each column that cannot be the quantity that its name says."""
    return [
        f"WARNING: {name} = {estimate.mean:.4g} in {chain.name} is outside {low:g} to {high:g}. "
        "Its column is scaled, or holds another quantity: check the names and scales of the chain."
        for name, (low, high) in PHYSICAL_RANGES.items()
        if (estimate := chain.estimate(name)) and not low <= estimate.mean <= high
    ]


def _limit_table(names: Sequence[str], chain: Chain, reference: Chain | Published | None) -> str:
    """One-sided limits, for the parameters that pile up at an edge of their priors."""
    rows = []
    for name in names:
        if ours := chain.limit(name):
            theirs = reference.limit(name) if reference else None
            row = [f"95% {name} {ours.side}", f"{ours.value:#.3g}", "", ""]
            if theirs and theirs.side == ours.side and theirs.value:
                row[2:] = [f"{theirs.value:#.3g}", f"{ours.value / theirs.value:.3f}"]
            rows.append(row)
    header = [
        "one-sided",
        "limit",
        *(["ref.", "ratio"] if any(row[2] for row in rows) else ["", ""]),
    ]
    return format_table([header, *rows]) if rows else ""


def published_table(published: Published) -> str:
    """The published values by themselves."""
    rows = [[name, *_cells(name, published)] for name in published.estimates]
    return format_table([["parameter", "mean", "error"], *rows])


def chain_summary(chain: Chain) -> str:
    """A chain's size, burn-in and convergence, and the chi2 of each of its likelihoods."""
    files = len(chain.file_lengths)
    size = f"{len(chain.weights)} samples in {files} file{'s' * (files > 1)}"
    lines = [f"{chain.name}: {size}, {chain.burn_in}", *chain.notes]
    if scaled := [name for name in chain.setup.columns if name in chain.setup.scales]:
        lines.append(f"Applied the scales in MontePython's log.param to {', '.join(scaled)}")
    if chain.setup.markov and chain.setup.sampler not in ("", "mcmc"):
        lines.append(
            f"The samples of '{chain.setup.sampler}' were taken for a Markov chain. If they are "
            "not one, give --burn-in 0 and ignore R-1"
        )
    if chain.setup.temperature != 1:
        left = chain.weights.sum() ** 2 / (chain.weights**2).sum()
        lines.append(
            f"Reweighted from temperature {chain.setup.temperature:g} to 1, which leaves the "
            f"weight of {left:.0f} samples. For more, run longer or at a lower temperature"
        )
    if chain.setup.markov:
        lines.append(_convergence(chain))
    if chain.setup.coverage:
        lines.append(str(chain.setup.coverage))
    rows = []
    for likelihood, column in chain.setup.chi2_columns.items():
        if (best := chain.best_sample.get(column)) is not None:
            estimate = chain.estimate(column)
            rows.append([likelihood, f"{estimate.mean if estimate else best:.2f}", f"{best:.2f}"])
    if rows:
        lines += ["", format_table([["chi2", "mean", "best sample"], *rows])]
    return "\n".join(lines)


def _convergence(chain: Chain) -> str:
    if chain.r_minus_1 is None:
        return "R-1 unknown: too few samples. Do not trust these means and errors."
    single = len(chain.file_lengths) == 1
    between = f"{SINGLE_CHAIN_PIECES} pieces of the file" if single else "the files"
    warning = ": NOT CONVERGED" if chain.r_minus_1 > UNCONVERGED else ""
    if (own := chain.setup.samplers_r_minus_1) is None:
        return f"R-1 = {chain.r_minus_1:.4f} between {between}{warning}"
    if own > UNCONVERGED:
        warning = ": NOT CONVERGED"
    return (
        f"R-1 = {own:.4f} when the sampler last measured it; {chain.r_minus_1:.4f} between "
        f"{between} after this burn-in{warning}"
    )


def _row(name: str, chain: Chain, reference: Chain | Published | None) -> list[str]:
    row = [name, *_cells(name, chain)]
    if reference is None:
        return row
    ours, theirs = chain.estimate(name), reference.estimate(name)
    row += _cells(name, reference)
    if ours is None or theirs is None or not theirs.error:
        return [*row, "", ""]
    shift = (ours.mean - theirs.mean) / theirs.error
    return [*row, f"{shift:+.2f}", f"{ours.error / theirs.error:.3f}"]


def _cells(name: str, source: Chain | Published) -> list[str]:
    if estimate := source.estimate(name):
        return rounded(*estimate, digits=3 if isinstance(source, Chain) else 2)
    if isinstance(source, Chain) and name in source.fixed:
        return [f"{source.fixed[name]:g}", "fixed"]
    return ["", ""]
