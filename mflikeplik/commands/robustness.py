"""``mflikeplik robustness``: the parameters from parts of the data, against chance."""

from functools import partial
from pathlib import Path

from mflikeplik.commands.analysing import plain, print_notes, write_result
from mflikeplik.results.analysis.opened import open_chain
from mflikeplik.results.plots.shifts import parts_figure
from mflikeplik.results.plots.style import save_all
from mflikeplik.support.console import format_table, rounded


def run(
    *,
    chain: str,
    split: int,
    burn_in: float,
    packages_path: Path | None,
    plots: bool,
    out: Path,
    file_format: str,
) -> None:
    opened = open_chain(chain, burn_in=burn_in, packages_path=packages_path)
    parts = opened.robustness(split=split)
    whole, names = parts["all"], list(parts["all"].values)
    values = [["best fit", *names]]
    shifts = [["shift/chance", *names, "chi2", "directions", "probability", "chi2 error"]]
    for label, part in parts.items():
        cells = (rounded(part.values[n], part.errors[n], digits=2) for n in names)
        values.append([label, *(" +- ".join(pair) for pair in cells)])
        if part is not whole:
            ratios = [
                f"{(part.values[n] - whole.values[n]) / (part.allowed[n] + 1e-300):+.1f}"
                for n in names
            ]
            chi2, directions, probability, _ = part.significance
            verdict = [
                f"{chi2:.2f}",
                str(directions),
                f"{probability:.3f}" if directions else "none",
            ]
            shifts.append([label, *ratios, *verdict, f"{part.chi2_error:.2f}"])
    print(
        f"{opened.root}: parts of its high-ell data, each with all its other likelihoods",
        format_table(values),
        format_table(shifts),
        "The parameters' errors are from Fisher matrices. The last column is the uncertainty of "
        "chi2 at each best fit.\n"
        f"By chance, the lowest of {len(parts) - 1} probabilities is about {1 / len(parts):.2f}. "
        "Subsets share data, so several may be low together.\n",
        sep="\n\n",
    )
    content = {label: plain(part) for label, part in parts.items()}
    for entry in content.values():
        entry |= entry.pop("significance")
    write_result(opened._file("robustness.yaml"), {"parts": content, "warnings": opened.warnings})
    if plots:
        figure = partial(parts_figure, parts, opened._chain)
        save_all({f"robustness_{Path(opened.root).name}": figure}, out, file_format)
    print_notes([opened])
