"""The name of a cross-frequency spectrum, and Plik's choice of them."""

import re
from typing import NamedTuple

from mflikeplik.support.errors import InputError

FREQUENCIES = (100, 143, 217)
KINDS = ("TT", "EE", "TE")


class Spectrum(NamedTuple):
    """One spectrum of the data vector: freq1 <= freq2 in GHz, and TE is the mean of TE and ET."""

    kind: str
    freq1: int
    freq2: int

    def __str__(self) -> str:
        return f"{self.kind}_{self.freq1}x{self.freq2}"

    @classmethod
    def parse(cls, name: str) -> "Spectrum":
        """Read a name such as ``TT_143x217`` or ``TT 143x217``: one that the model covers."""
        match = re.fullmatch(r"(\w\w)[ _]+(\d+)X(\d+)", name.strip().upper())
        if match:
            spectrum = cls(match[1], *sorted((int(match[2]), int(match[3]))))
            if spectrum in PLIK_RANGES:
                return spectrum
        known = ", ".join(map(str, PLIK_RANGES))
        raise InputError(f"'{name}' is not a spectrum of the Plik model. Use one of: {known}.")


# The multipole range of each spectrum, in the order of the data vector (Li et al. 2021, table 1).
PLIK_RANGES = {
    Spectrum("TT", 100, 100): (30, 1197),
    Spectrum("TT", 143, 143): (30, 1996),
    Spectrum("TT", 143, 217): (30, 2508),
    Spectrum("TT", 217, 217): (30, 2508),
} | {
    Spectrum(kind, *pair): limits
    for kind in ("EE", "TE")
    for pair, limits in {
        (100, 100): (30, 999),
        (100, 143): (30, 999),
        (100, 217): (505, 999),
        (143, 143): (30, 1996),
        (143, 217): (505, 1996),
        (217, 217): (505, 1996),
    }.items()
}
