"""``mflikeplik tension``: how probable the difference between two chains is."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from mflikeplik.commands.analysing import plain, print_notes, write_result
from mflikeplik.results.analysis.opened import open_chain
from mflikeplik.results.plots.shifts import difference_figure
from mflikeplik.results.plots.style import save_all
from mflikeplik.support.console import format_table, rounded


def run(
    *,
    first: str,
    second: str,
    params: Sequence[str] | None,
    assume: str | None,
    burn_in: float,
    packages_path: Path | None,
    plots: bool,
    out: Path,
    file_format: str,
) -> None:
    a, b = (open_chain(n, burn_in=burn_in, packages_path=packages_path) for n in (first, second))
    found = a.tension(b, params=params, assume=assume)
    rows = [["parameter", "difference", "by chance", "ratio"]]
    for name, difference in found.difference.items():
        allowed = found.allowed[name]
        ratio = f"{difference / allowed:+.2f}" if allowed else ""
        rows.append([name, *rounded(difference, allowed, digits=3), ratio])
    chi2, directions, probability, sigma = found.significance
    relation = f"The data were taken to be {found.assumed}{', as you said' if assume else ''}."
    if found.shared:
        relation += (
            f" Shared, or cut from one dataset and so correlated: {', '.join(found.shared)}."
        )
    lines = [
        relation,
        f"chi2 = {chi2:.2f} for {directions} degree(s) of freedom. A larger difference has the "
        f"probability {probability:.3g}, or {sigma:.2f} +- {found.sigma_error:.2f} sigma, for "
        "Gaussian posteriors.",
    ]
    if found.from_samples is not None:
        lines.append(f"From the samples themselves, it is {found.from_samples:.3f}.")
    print(f"{a.root} minus {b.root}", format_table(rows), "\n".join(lines) + "\n", sep="\n\n")
    content = plain(found)
    content |= content.pop("significance") | {"warnings": a.warnings + b.warnings + found.warnings}
    write_result(a._file("tension.yaml"), {"against": b.root} | content)
    if plots:
        caption = f"{a.root} minus {b.root}: {sigma:.1f} sigma, for {found.assumed} data"
        save_all(
            {"tension": partial(difference_figure, found, a._chain, caption)}, out, file_format
        )
    print_notes([a, b], found.warnings)
