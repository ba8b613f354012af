"""``mflikeplik info``: what a dataset holds, and whether it is sound."""

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.reference import self_check
from mflikeplik.datasets.sources import load_any
from mflikeplik.support.console import format_table


def run(*, dataset: str) -> None:
    """Print the provenance and the spectra, then recompute the chi2 of the reference point."""
    data = load_any(dataset)
    print(f"Dataset: {dataset}{' (approximate)' if data.approximation else ''}")
    if data.approximation:
        print(data.approximation)
    if not isinstance(data, CmbOnly):
        print("\nProvenance")
        for key, text in data.provenance.items():
            print(f"  {key}: {text}")
    rows = [["spectrum", "lmin", "lmax", "bins"]]
    for spectrum, bins in data.bins.items():
        rows.append([str(spectrum), str(bins.lmin[0]), str(bins.last), str(len(bins))])
    rows.append(["all", "", "", str(len(data.bandpowers))])
    if not isinstance(data, CmbOnly) and data.windowed:
        ends = ["none" if b.windows is None else str(b.reach) for b in data.bins.values()]
        rows = [[*row, end] for row, end in zip(rows, ["windows to", *ends, ""], strict=True)]
    print(f"\n{format_table(rows)}\n")
    if isinstance(data, CmbOnly):
        print("The CMB alone, in the layout of plik_lite: it has no templates and no self-check.")
        return
    for title, templates in (("Foreground", data.foregrounds), ("Systematics", data.systematics)):
        present = [name for name, by_spectrum in templates.items() if by_spectrum]
        print(f"{title} templates: {', '.join(present) or 'none'}")
    if data.reference is None:
        print("Self-check: not possible, as this dataset stores no reference point")
    else:
        chi2 = self_check(data)
        print(f"Self-check passed: chi2 = {chi2:.4f}, stored as {data.reference.chi2:.4f}")
