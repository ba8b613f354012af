"""Choosing bandpowers: by kind of spectrum, by multipole, and by clipy's commands."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import FREQUENCIES, KINDS, PLIK_RANGES, Spectrum
from mflikeplik.support.arrays import BoolArray
from mflikeplik.support.errors import InputError

_log = logging.getLogger("mflikeplik")

Data = TypeVar("Data", Dataset, CmbOnly)

_COMMAND = re.compile(
    r"(?P<verb>crop|only|notch|no)?\s*(?P<kind>TT|EE|TE|ET)"
    r"(?:\s+(?P<freq1>\d+)x(?P<freq2>\d+))?"
    r"(?:\s+(?P<lmin>-?\d+)\s+(?P<lmax>-?\d+))?"
    r"(?:\s+(?P<edge>strict|half|lax))?",
    re.IGNORECASE,
)
_BAND = re.compile(r"(?P<verb>no|only)\s+(?P<freq>\d+)(?:\s*GHz)?", re.IGNORECASE)
# A bin stays if more than this share of its weight is on multipoles that the command keeps.
# The margins of `strict` and `lax` absorb rounding.
_SHARE = {"strict": 1 - 1e-9, "half": 0.5, "lax": 1e-9}


@dataclass(frozen=True)
class _Command:
    verb: str
    kind: str
    frequencies: tuple[int, ...]
    lmin: int
    lmax: float
    edge: str

    @classmethod
    def parse(cls, text: str) -> "_Command":
        if band := _BAND.fullmatch(text.strip()):
            if int(band["freq"]) not in FREQUENCIES:
                raise InputError(f"The command '{text}' names a band other than {FREQUENCIES}.")
            return cls(band["verb"].lower(), "", (int(band["freq"]),), -1, np.inf, "strict")
        match = _COMMAND.fullmatch(text.strip())
        if not match:
            raise InputError(
                f"The command '{text}' is malformed. Write [crop|only|no|notch] TT|TE|EE "
                "[143x217] [lmin lmax] [strict|half|lax], with -1 for an open end; or, for "
                "a whole band, no 217 or only 143."
            )
        frequencies = sorted(int(match[name]) for name in ("freq1", "freq2") if match[name])
        if not set(frequencies) <= set(FREQUENCIES):
            raise InputError(f"The command '{text}' names a frequency other than {FREQUENCIES}.")
        lmin, last = int(match["lmin"] or -1), int(match["lmax"] or -1)
        lmax = np.inf if last < 0 else last
        if lmin > lmax:
            raise InputError(f"The command '{text}' has lmin above lmax. Swap them.")
        verb, edge = (match["verb"] or "crop").lower(), (match["edge"] or "strict").lower()
        kind = match["kind"].upper().replace("ET", "TE")
        return cls(verb, kind, tuple(frequencies), lmin, lmax, edge)

    def names(self, spectrum: Spectrum) -> bool:
        if not self.kind:  # A band: `no` takes every spectrum that has it, `only` keeps its own.
            return (any if self.verb == "no" else all)(f in self.frequencies for f in spectrum[1:])
        return spectrum.kind == self.kind and self.frequencies in ((), spectrum[1:])

    def keeps(self, spectrum: Spectrum, bins: Bins) -> BoolArray:
        if not self.names(spectrum):
            return np.full(len(bins), self.verb != "only")
        ell = np.arange(bins.last + 1)
        inside = (self.lmin <= ell) & (ell <= self.lmax)
        wanted = ~inside if self.verb in ("no", "notch") else inside
        return bins.nominal.apply(wanted.astype(float)) > _SHARE[self.edge]


def _parse_commands(commands: str | Sequence[str] | None) -> dict[str, _Command]:
    listed = [commands] if isinstance(commands, str) else commands or []
    if not isinstance(listed, list | tuple) or not all(isinstance(item, str) for item in listed):
        raise InputError(f"commands must be a string or a list of strings, not {commands!r}.")
    lines = [line for item in listed for line in item.splitlines() if line.strip()]
    return {line: _Command.parse(line) for line in lines}


def removed_kinds(commands: str | Sequence[str] | None) -> set[str]:
    """The kinds of spectrum of which the commands keep no multipole, whatever the dataset."""
    parsed = _parse_commands(commands).values()
    ell = np.arange(2, max(last for _, last in PLIK_RANGES.values()) + 1)
    return set(KINDS) - {
        spectrum.kind
        for spectrum in PLIK_RANGES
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
    return dataset.select(kept(dataset, **cuts))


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
    parsed = _parse_commands(commands)
    if isinstance(dataset, Dataset):
        spectra = dataset.bins
    elif by_frequency := [text for text, command in parsed.items() if command.frequencies]:
        raise InputError(
            f"The command '{by_frequency[0]}' names frequencies, which a plik_lite folder "
            "no longer has. Cut the multi-frequency dataset instead."
        )
    else:
        spectra = {Spectrum(kind, 0, 0): bins for kind, bins in dataset.bins.items()}
    for text, command in parsed.items():
        # Removing a whole kind is how a user says that the dataset is meant to lack it.
        named = any(command.names(spectrum) for spectrum in spectra)
        if not named and command.kind not in removed_kinds(text):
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
