"""``mflikeplik diff``: how two datasets differ on the bins that they share."""

from pathlib import Path

import numpy as np
from scipy.special import chdtrc

from mflikeplik.datasets.formats import difference as stored
from mflikeplik.datasets.sources import load_dataset
from mflikeplik.results.difference import Difference, difference
from mflikeplik.results.plots import differences
from mflikeplik.results.plots.style import save_all
from mflikeplik.support.arrays import Array
from mflikeplik.support.console import format_table


def run(*, first: str, second: str, plots: bool, out: Path, file_format: str) -> None:
    """Print and draw ``first`` less ``second``, in units of the errors of ``second``."""
    a, b = load_dataset(first), load_dataset(second)
    shared = difference(a, b)
    captions = []
    for letter, name, data in (("A", first, a), ("B", second, b)):
        print(f"{letter} = {name}: {len(shared.shift)} of its {len(data.bandpowers)} bins compared")
        if data.approximation:
            print(f"    {data.approximation}")
        captions.append(f"{letter} = {name}{' (approximate)' if data.approximation else ''}")
    covariance = stored.find((Path(first).expanduser(), Path(second).expanduser()), a, b)
    if covariance is not None:
        covariance = covariance / np.outer(b.errors, b.errors)
    print(f"\n{_table(shared, covariance)}\n")
    print("shift = (A - B) / error of B; ratio = error of A / error of B")
    if covariance is not None:
        print("chi2 and its probability use the covariance of A - B, as both have the same maps.")
    elif all("datagen" in data.provenance.get("made by", "") for data in (a, b)):
        print("For two masks on the same maps, `datagen run --against` adds a probability.")
    if shared.expected.any():
        print(
            "The windows differ. What that does to the reference model is taken out of the shifts: "
            f"up to {np.abs(shared.expected).max():.2f} errors of B."
        )
        captions.append("less what their windows do to the reference model")
    largest = np.abs(shared.correlations[0] - shared.correlations[1]).max()
    print(f"The correlation matrices differ by at most {largest:.4f}.")
    if plots:
        caption = ";   ".join(captions)
        drawings = {
            "diff_bandpowers": lambda: differences.shifts(shared, caption),
            "diff_errors": lambda: differences.error_ratios(shared, caption),
            "diff_correlations": lambda: differences.correlations(shared, caption),
        }
        save_all(drawings, out, file_format)


def _table(shared: Difference, covariance: Array | None) -> str:
    rows = [["spectrum", "bins", "mean shift", "rms shift", "max |shift|"]]
    rows[0] += ["mean ratio", "min ratio", "max ratio"]
    rows[0] += [] if covariance is None else ["chi2", "probability"]
    for name, part in [*shared.slices.items(), ("all", slice(None))]:
        shift, ratio = shared.shift[part], shared.error_ratio[part]
        figures = [shift.mean(), np.sqrt(np.mean(shift**2)), np.abs(shift).max()]
        figures += [ratio.mean(), ratio.min(), ratio.max()]
        rows.append([str(name), str(len(shift)), *(f"{figure:z.4f}" for figure in figures)])
        if covariance is not None:
            chi2 = shared.chi2(covariance, part)
            rows[-1] += [f"{chi2:.1f}", f"{chdtrc(len(shift), chi2):.2g}"]
    return format_table(rows)
