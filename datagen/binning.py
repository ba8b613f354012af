"""From the config's ``binning`` and ``ranges`` to the bins of each spectrum."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Annotated, NamedTuple

from pydantic import Field as Option

from datagen.settings import MAX_ELL, Settings
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.spectra import PLIK_RANGES, plik_bins, plik_spectrum
from mflikeplik.support.errors import InputError

Multipole = Annotated[int, Option(ge=0, le=MAX_ELL)]
_Positive = Annotated[int, Option(gt=0, le=MAX_ELL)]
Ranges = dict[Spectrum, tuple[int, int]]

_PLIK_START = min(lmin for lmin, _ in PLIK_RANGES.values())


class BinningSettings(Settings):
    """Adjacent bins from ``start``: for each [width, last], as many as end by ``last``."""

    start: int = Option(ge=2, le=MAX_ELL)
    widths: list[tuple[_Positive, _Positive]] = Option(min_length=1)


class BinChoice(NamedTuple):
    """The bins, and the range of each spectrum in Plik's order.

    ``omissions`` name the spectra that the default ranges lose. ``remarks`` are sentences on each
    other place where the bins are not what a setting says.
    """

    bins: Bins
    ranges: Ranges
    omissions: list[str]
    remarks: list[str]


def choose_bins(
    binning: BinningSettings | None,
    ranges: Mapping[str, tuple[int, int]] | None,
    possible: Iterable[Spectrum],
) -> BinChoice:
    """With no ``ranges``, the ``possible`` spectra take Plik's, as far as the bins reach."""
    bins = Bins.from_widths(binning.start, binning.widths) if binning else plik_bins()
    if not len(bins):
        raise InputError("`binning` gives no bin: each entry of `widths` is [width, last ell].")
    remarks = _on_widths(binning, bins) if binning else []
    if ranges is not None:
        given = _given(ranges, bins)
        why = "the whole bins within `ranges`"
        return BinChoice(bins, given, [], remarks + _on_ranges(bins, given, given, why))

    first = int(bins.lmin[0])
    usual = {
        spectrum: (min(lmin, first) if lmin == _PLIK_START else lmin, lmax)
        for spectrum in possible
        for lmin, lmax in [PLIK_RANGES[spectrum]]
    }
    kept = {spectrum: limits for spectrum, limits in usual.items() if len(bins.within(*limits))}
    if not kept:
        raise InputError("No bin lies within Plik's ranges. Give `ranges`, or change `binning`.")
    omissions = []
    if lost := ", ".join(str(spectrum) for spectrum in usual if spectrum not in kept):
        omissions.append(f"{lost} left out, as no bin lies within Plik's `ranges` for them")
    if binning:
        whole = dict.fromkeys(kept, (first, bins.last))
        remarks += _on_ranges(bins, kept, whole, "as in Plik; `ranges` changes that")
    return BinChoice(bins, kept, omissions, remarks)


def _given(named: Mapping[str, tuple[int, int]], bins: Bins) -> Ranges:
    ranges = {plik_spectrum(name): limits for name, limits in named.items()}
    if len(ranges) < len(named):
        raise InputError("`ranges` names one spectrum twice. Remove one of the two.")
    for spectrum, (_, lmax) in ranges.items():
        if lmax - bins.last > bins.last - bins.lmin[-1]:
            raise InputError(
                f"The range of {spectrum} ends at {lmax}, but the bins at {bins.last}. "
                "Extend `binning`, or lower the range."
            )
    return {spectrum: ranges[spectrum] for spectrum in PLIK_RANGES if spectrum in ranges}


def _on_widths(binning: BinningSettings, bins: Bins) -> list[str]:
    remarks, edge = [], binning.start
    for width, last in binning.widths:
        count = max(0, (last + 1 - edge) // width)
        if not count:
            remarks.append(f"[{width}, {last}] in binning.widths gives no bin from ell = {edge}.")
        edge += count * width
    if bins.last < (last := binning.widths[-1][1]):
        remarks.append(f"The last whole bin of `binning` ends at ell = {bins.last}, not {last}.")
    return remarks


def _on_ranges(bins: Bins, ranges: Ranges, expected: Ranges, why: str) -> list[str]:
    groups = defaultdict(list)
    for spectrum, limits in ranges.items():
        used = bins.within(*limits)
        if len(used) and (span := (int(used.lmin[0]), used.last)) != expected[spectrum]:
            groups[span].append(str(spectrum))
    return [
        f"{', '.join(names)}: ell = {lmin} to {lmax}, {why}."
        for (lmin, lmax), names in groups.items()
    ]
