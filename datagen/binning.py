"""From the config's ``binning`` and ``ranges`` to the bins of each spectrum."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Annotated, NamedTuple

from pydantic import Field as Option

from datagen.settings import MAX_ELL, Settings
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import ALL_KINDS, B_KINDS, KINDS, Band, Spectrum
from mflikeplik.planck.spectra import PLIK_RANGES, plik_bins
from mflikeplik.support.errors import InputError

Multipole = Annotated[int, Option(ge=0, le=MAX_ELL)]
_Positive = Annotated[int, Option(gt=0, le=MAX_ELL)]
Ranges = dict[Spectrum, tuple[int, int]]

_PLIK_START = min(lmin for lmin, _ in PLIK_RANGES.values())


class UnknownSpectrum(InputError):
    """A name in `ranges` that is no spectrum of the bands, or none that their model has."""


class BinningSettings(Settings):
    """Adjacent bins from ``start``: for each [width, last], as many as end by ``last``."""

    start: int = Option(ge=2, le=MAX_ELL)
    widths: list[tuple[_Positive, _Positive]] = Option(min_length=1)


class BinChoice(NamedTuple):
    """The bins, and the range of each spectrum in the order of the data vector.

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
    bands: Mapping[Band, tuple[int, int] | None],
    *,
    is_plik: bool,
    is_polarized: bool,
) -> BinChoice:
    """Each spectrum keeps the bins within its own range and within those of its two ``bands``.

    With no ``ranges`` the spectra are all of TT, EE and TE, or for Plik's model Plik's own.
    """
    bins = Bins.from_widths(binning.start, binning.widths) if binning else plik_bins()
    if not len(bins):
        raise InputError("`binning` gives no bin: each entry of `widths` is [width, last ell].")
    remarks = _on_widths(binning, bins) if binning else []
    possible = spectra_of(list(bands), te_apart=not is_plik)
    if is_plik:
        possible = [name for name in possible if name in PLIK_RANGES or name.kind in B_KINDS]
    if ranges is not None:
        given = named_ranges(ranges, possible, te_apart=not is_plik)
        _check_ends(given, bins)
        given = {name: _shared(own, name, bands) for name, own in given.items()}
        why = "the whole bins within `ranges`" + " and each band's `range`" * any(bands.values())
        return BinChoice(bins, given, [], remarks + _on_ranges(bins, given, given, why))

    first, kinds = int(bins.lmin[0]), KINDS if is_polarized else KINDS[:1]
    usual = {}
    for name in (name for name in possible if name.kind in kinds):
        lmin, lmax = PLIK_RANGES[name] if is_plik else (first, bins.last)
        usual[name] = _shared(
            (min(lmin, first) if lmin == _PLIK_START else lmin, lmax), name, bands
        )
    kept = {spectrum: limits for spectrum, limits in usual.items() if len(bins.within(*limits))}
    where = "Plik's `ranges` for them" if is_plik else "the `range` of both bands"
    if not kept:
        raise InputError(f"No bin lies within {where}. Give `ranges`, or change `binning`.")
    omissions = []
    if lost := ", ".join(str(spectrum) for spectrum in usual if spectrum not in kept):
        omissions.append(f"{lost} left out, as no bin lies within {where}")
    if binning and is_plik:
        whole = dict.fromkeys(kept, (first, bins.last))
        remarks += _on_ranges(bins, kept, whole, "as in Plik; `ranges` changes that")
    return BinChoice(bins, kept, omissions, remarks)


def spectra_of(bands: Sequence[Band], *, te_apart: bool) -> list[Spectrum]:
    """All that some bands have, in the order of a data vector."""
    return [
        Spectrum(kind, a, b)
        for kind in ALL_KINDS
        for (i, a), (j, b) in product(enumerate(bands), repeat=2)
        if i <= j or (te_apart and kind[0] != kind[1])
    ]


def named_ranges(
    named: Mapping[str, tuple[int, int]], possible: Sequence[Spectrum], *, te_apart: bool
) -> Ranges:
    """A name such as TT_90x150 overrides a kind such as TT, which stands for all pairs of bands."""
    by_kind: Ranges = {}
    own: Ranges = {}
    for name, limits in named.items():
        if alike := [each for each in possible if each.kind == name.strip().upper()]:
            by_kind |= dict.fromkeys(alike, limits)
            continue
        is_reversed = name.strip()[:2].upper() in ("ET", "BE", "BT")
        found = [each for each in possible if each.is_named(name, te_apart=te_apart)]
        if not found or (is_reversed and not te_apart):
            raise UnknownSpectrum(
                f"'{name}' is not among the spectra, which are {', '.join(map(str, possible))}."
            )
        if found[0] in own:
            raise InputError(f"`ranges` names {found[0]} twice. Remove one of the two.")
        own[found[0]] = limits
    ranges = by_kind | own
    return {name: ranges[name] for name in possible if name in ranges}


def _shared(
    limits: tuple[int, int], spectrum: Spectrum, bands: Mapping[Band, tuple[int, int] | None]
) -> tuple[int, int]:
    ranges = [limits, *(own for band in spectrum.bands if (own := bands[band]))]
    return max(lmin for lmin, _ in ranges), min(lmax for _, lmax in ranges)


def _check_ends(ranges: Ranges, bins: Bins) -> None:
    for spectrum, (_, lmax) in ranges.items():
        if lmax - bins.last > bins.last - bins.lmin[-1]:
            raise InputError(
                f"The range of {spectrum} ends at {lmax}, but the bins at {bins.last}. "
                "Extend `binning`, or lower the range."
            )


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
