"""Names for bands and for the spectra between them, such as TT_143x217."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from mflikeplik.support.errors import InputError

KINDS = ("TT", "EE", "TE")
# A dataset may hold these too. The likelihoods leave them out.
B_KINDS = ("BB", "EB", "TB")
ALL_KINDS = (*KINDS, *B_KINDS)

# A band's name. One that is a whole number, the nominal frequency in GHz, is an int.
Band = int | str


def band_named(name: object) -> Band:
    return int(str(name)) if str(name).isdecimal() else str(name)


class Spectrum(NamedTuple):
    """One spectrum of the data vector, between the bands ``freq1`` and ``freq2``.

    TE is the mean of TE and ET, unless the dataset keeps them apart. It is then T in the first
    band times E in the second, and ET is the TE of the two bands in the other order. EB and TB
    follow the same rule.
    """

    kind: str
    freq1: Band
    freq2: Band

    def __str__(self) -> str:
        return f"{self.kind}_{self.freq1}x{self.freq2}"

    @property
    def bands(self) -> tuple[Band, Band]:
        return self.freq1, self.freq2

    def is_named(self, name: str, *, te_apart: bool = False) -> bool:
        """Whether ``name``, such as ``TT_217x143`` or ``et 90x150``, means this spectrum."""
        kind, a, b = self
        names = [f"{kind} {a}x{b}", f"{kind[::-1]} {b}x{a}"]
        if not (te_apart and kind[0] != kind[1]):
            names += [f"{kind} {b}x{a}", f"{kind[::-1]} {a}x{b}"]
        text = name.strip().lower()
        return f"{text[:2]} {text[2:].lstrip(' _')}" in map(str.lower, names)


def bands_of(spectra: Iterable[Spectrum]) -> list[Band]:
    """In the order in which they first appear."""
    return list(dict.fromkeys(band for spectrum in spectra for band in spectrum.bands))


def spectrum_among(name: str, spectra: Collection[Spectrum], *, te_apart: bool = False) -> Spectrum:
    for spectrum in spectra:
        if spectrum.is_named(name, te_apart=te_apart):
            return spectrum
    raise InputError(f"The dataset has no {name}. It has {', '.join(map(str, spectra))}.")
