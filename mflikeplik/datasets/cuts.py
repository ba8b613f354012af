"""Choosing bandpowers: by kind of spectrum, by multipole, and by clipy's commands."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import has_pliks_model, without_b_modes
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import KINDS, Band, Spectrum
from mflikeplik.planck.spectra import FREQUENCIES
from mflikeplik.support.arrays import BoolArray
from mflikeplik.support.errors import InputError

_log = logging.getLogger("mflikeplik")

Data = TypeVar("Data", Dataset, CmbOnly)

_COMMAND = re.compile(
    r"(?P<verb>crop|only|notch|no)?\s*(?P<kind>TT|EE|TE|ET)"
    r"(?:\s+(?P<pair>\S+x\S+))?"
    r"(?:\s+(?P<lmin>-?\d+)\s+(?P<lmax>-?\d+))?"
    r"(?:\s+(?P<edge>strict|half|lax))?",
    re.IGNORECASE,
)
_BAND = re.compile(r"(?P<verb>no|only)\s+(?P<band>\d+(?=\s*GHz)|\S+)(?:\s*GHz)?", re.IGNORECASE)
# A bin stays if more than this share of its weight is on multipoles that the command keeps.
# The margins of `strict` and `lax` absorb rounding.
_SHARE = {"strict": 1 - 1e-9, "half": 0.5, "lax": 1e-9}


@dataclass(frozen=True)
class _Command:
    """For a ``kind`` of spectrum and perhaps one ``pair`` of bands, or for a whole ``band``."""

    verb: str
    kind: str = ""
    pair: str = ""
    band: str = ""
    lmin: int = -1
    lmax: float = np.inf
    edge: str = "strict"
    te_apart: bool = False

    @classmethod
    def parse(cls, text: str, te_apart: bool) -> "_Command":
        match = _COMMAND.fullmatch(text.strip())
        if (
            not match
            and (band := _BAND.fullmatch(text.strip()))
            and band["band"].upper() not in ("BB", "EB", "TB")
        ):
            return cls(band["verb"].lower(), band=band["band"].lower())
        if not match:
            raise InputError(
                f"The command '{text}' is malformed. Write [crop|only|no|notch] TT|TE|EE "
                "[BANDxBAND] [lmin lmax] [strict|half|lax], with -1 for an open end; or, for "
                "a whole band, no BAND or only BAND."
            )
        lmin, last = int(match["lmin"] or -1), int(match["lmax"] or -1)
        lmax = np.inf if last < 0 else last
        if lmin > lmax:
            raise InputError(f"The command '{text}' has lmin above lmax. Swap them.")
        verb, edge = (match["verb"] or "crop").lower(), (match["edge"] or "strict").lower()
        kind, pair = match["kind"].upper(), match["pair"] or ""
        if te_apart and kind == "ET" and not pair:
            raise InputError(f"The command '{text}' needs a pair of bands. TE alone names ET too.")
        return cls(verb, kind, pair, "", lmin, lmax, edge, te_apart)

    def names(self, spectrum: Spectrum) -> bool:
        if self.band:  # `no` takes every spectrum that has it, and `only` keeps its own.
            has_it = [str(band).lower() == self.band for band in spectrum.bands]
            return any(has_it) if self.verb == "no" else all(has_it)
        if self.pair:
            return spectrum.is_named(f"{self.kind} {self.pair}", te_apart=self.te_apart)
        return spectrum.kind in (self.kind, self.kind[::-1])

    def keeps(self, spectrum: Spectrum, bins: Bins) -> BoolArray:
        if not self.names(spectrum):
            return np.full(len(bins), self.verb != "only")
        ell = np.arange(bins.last + 1)
        inside = (self.lmin <= ell) & (ell <= self.lmax)
        wanted = ~inside if self.verb in ("no", "notch") else inside
        return bins.nominal.apply(wanted.astype(float)) > _SHARE[self.edge]


def _parse_commands(
    commands: str | Sequence[str] | None, te_apart: bool = False
) -> dict[str, _Command]:
    listed = [commands] if isinstance(commands, str) else commands or []
    if not isinstance(listed, list | tuple) or not all(isinstance(item, str) for item in listed):
        raise InputError(f"commands must be a string or a list of strings, not {commands!r}.")
    lines = [line for item in listed for line in item.splitlines() if line.strip()]
    return {line: _Command.parse(line, te_apart) for line in lines}


def _all_spectra(bands: Collection[Band]) -> list[Spectrum]:
    return [Spectrum(*each) for each in product(KINDS, bands, bands)]


def _bands_in(data: Dataset | CmbOnly) -> tuple[Band, ...]:
    """Those that a command may name. Under Plik's model they are all of Plik's."""
    if isinstance(data, CmbOnly):
        return (0,)
    return (
        FREQUENCIES if has_pliks_model(data) and set(data.bands) <= set(FREQUENCIES) else data.bands
    )


def removed_kinds(commands: str | Sequence[str] | None, data: Dataset | CmbOnly) -> set[str]:
    """The kinds of spectrum of which the commands keep no multipole, if the data had them."""
    parsed = _parse_commands(commands).values()
    ell = np.arange(2, max(bins.last for bins in data.bins.values()) + 1)
    return set(KINDS) - {
        spectrum.kind
        for spectrum in _all_spectra(_bands_in(data))
        if np.all([command.keeps(spectrum, Bins(ell, ell)) for command in parsed], axis=0).any()
    }


def _limit(name: str, value: object, default: float) -> float:
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer) or value < 0:
        raise InputError(f"{name} must be one multipole, not {value!r}. For more, use commands.")
    return float(value)


def cut(dataset: Data, **cuts: Any) -> Data:
    """The dataset with only the bins that are `kept`."""
    used: Any = without_b_modes(dataset) if isinstance(dataset, Dataset) else dataset
    return used.select(kept(used, **cuts))


def kept(
    dataset: Dataset | CmbOnly,
    *,
    kinds: Collection[str] = KINDS,
    lmin: int | None = None,
    lmax: int | None = None,
    commands: str | Sequence[str] | None = None,
) -> BoolArray:
    """The bins of the given kinds that lie wholly in [lmin, lmax] and that every command keeps.

    A bin with a window counts by its edges.
    """
    low, high = _limit("lmin", lmin, 0), _limit("lmax", lmax, np.inf)
    parsed = _parse_commands(commands, isinstance(dataset, Dataset) and dataset.te_apart)
    if isinstance(dataset, Dataset):
        spectra, bands = dataset.bins, _bands_in(dataset)
        for text, command in parsed.items():
            if not any(map(command.names, _all_spectra(bands))):
                raise InputError(
                    f"The command '{text}' names a band other than {', '.join(map(str, bands))}."
                )
    elif by_frequency := [text for text, c in parsed.items() if c.pair or c.band]:
        raise InputError(
            f"The command '{by_frequency[0]}' names frequencies, which a plik_lite folder "
            "no longer has. Cut the multi-frequency dataset instead."
        )
    else:
        spectra = {Spectrum(kind, 0, 0): bins for kind, bins in dataset.bins.items()}
    for text, command in parsed.items():
        # Removing a whole kind is how a user says that the dataset is meant to lack it.
        named = any(command.names(spectrum) for spectrum in spectra)
        if not named and command.kind not in removed_kinds(text, dataset):
            _log.warning("The command '%s' names no spectrum that the dataset has.", text)
    masks = []
    for spectrum, bins in spectra.items():
        keep = (bins.lmin >= low) & (bins.lmax <= high) & (spectrum.kind in kinds)
        for command in parsed.values():
            keep &= command.keeps(spectrum, bins)
        masks.append(keep)
    if not any(mask.any() for mask in masks):
        raise InputError(
            f"No {'/'.join(kinds)} bandpower is left by lmin={lmin}, lmax={lmax} and "
            f"commands={list(parsed)}. A bin must pass every cut: loosen them."
        )
    return np.concatenate(masks)
