"""``mflikeplik info``: what a dataset holds, and whether it is sound."""

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.reference import model_of, self_check
from mflikeplik.datasets.sources import load_any
from mflikeplik.model.describing import describe, parameter_table
from mflikeplik.model.passband import Passband
from mflikeplik.model.spectrum import Band
from mflikeplik.support.console import format_table
from mflikeplik.support.errors import InputError


def _row(item: tuple[Band, Passband]) -> list[str]:
    band, own = item
    extent = f"{own.nu[0]:.4g} to {own.nu[-1]:.4g}"
    return [str(band), extent, f"{own.peak:.4g}", "chromatic" if own.beams else ""]


def run(*, dataset: str, model: str | None) -> None:
    """Print the provenance, spectra, bands and model, and check the reference point's chi2."""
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
        if model:
            raise InputError(f"{dataset} has the CMB alone. Leave out --model.")
        print("The CMB alone, in the layout of plik_lite: it has no templates and no self-check.")
        return
    if data.passbands:
        print(
            format_table(
                [["band", "passband, GHz", "peak", "beam"], *map(_row, data.passbands.items())]
            ),
            end="\n\n",
        )
    if model or data.model:
        own = model_of(data.with_model(model))
        summary, warnings = describe(own)
        print(summary, *warnings, "", parameter_table(own), "", sep="\n")
    else:
        print("It has no model. To see one's parameters, name it: --model mflike\n")
    if any(spectrum.kind == "TE" for spectrum in data.bins):
        print("TE_AxB is " + ("T in A times E in B" if data.te_apart else "the mean of TE and ET"))
    for title, templates in (("Foreground", data.foregrounds), ("Systematics", data.systematics)):
        present = [name for name, by_spectrum in templates.items() if by_spectrum]
        print(f"{title} templates: {', '.join(present) or 'none'}")
    if data.reference is None:
        print("Self-check: not possible, as this dataset stores no reference point")
    else:
        chi2 = self_check(data)
        print(f"Self-check passed: chi2 = {chi2:.4f}, stored as {data.reference.chi2:.4f}")
