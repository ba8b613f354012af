"""The option `dataset_params`: a cut as Cobaya's native plik_lite class makes it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mflikeplik.datasets.cmb_only import ORDER, CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.planck.parameters import OVERALL
from mflikeplik.support.arrays import BoolArray
from mflikeplik.support.errors import InputError

_KEYS = ("use_cl", "use_bins", "bins_for_L_range", "lmax", "calibration_param")


def _words(value: object) -> list[str]:
    """The items of a list, or of a text in which spaces separate them."""
    if isinstance(value, list | tuple | range | np.ndarray):
        return [str(item) for item in value]
    return [] if value is None else str(value).split()


def _integers(params: Mapping[str, object], key: str, count: int | None = None) -> list[int]:
    words = _words(params.get(key))
    if not all(re.fullmatch("[0-9]+", word) for word in words):
        raise InputError(
            f"`{key}` of dataset_params is {params[key]!r}. Give whole numbers that are not "
            "negative, in a list or separated by spaces."
        )
    if words and count and len(words) != count:
        raise InputError(f"`{key}` of dataset_params has {len(words)} numbers. Give {count}.")
    return [int(word) for word in words]


@dataclass(frozen=True)
class NativeLiteCut:
    """What `dataset_params` ask for. A field is empty if they leave it out."""

    kinds: tuple[str, ...]
    bin_numbers: list[int]  # from 0, within each kind of spectrum
    centre_range: list[int]  # the least and the greatest centre of a bin
    theory_lmax: int | None  # To Cobaya this is not a cut, but what it asks of the theory.

    @classmethod
    def parse(cls, params: object) -> "NativeLiteCut":
        if not isinstance(params, Mapping):
            raise InputError(
                f"dataset_params is {params!r}. Give a mapping, such as "
                "{use_cl: tt te ee, bins_for_L_range: 30 900}."
            )
        if unknown := [key for key in params if key not in _KEYS]:
            raise InputError(
                f"dataset_params cannot set `{unknown[0]}`, only {', '.join(_KEYS)}. For a range "
                "of each spectrum use `commands`, such as [crop TT -1 1000, crop TE -1 600]. For "
                "other files, name them in a .dataset file, and give that as `dataset`."
            )
        if params.get("calibration_param", OVERALL) != OVERALL:
            raise InputError(
                f"dataset_params has another `calibration_param` than {OVERALL}. Remove it, and "
                f"define {OVERALL} as a function of your parameter."
            )
        kinds = {word.upper() for word in _words(params.get("use_cl"))}
        if "use_cl" in params and not (kinds and kinds <= set(ORDER)):
            raise InputError(
                f"`use_cl` of dataset_params is {params['use_cl']!r}. Give one or more of tt, te "
                "and ee, in a list or separated by spaces."
            )
        numbers, centres = _integers(params, "use_bins"), _integers(params, "bins_for_L_range", 2)
        if numbers and centres:
            raise InputError("dataset_params has both `use_bins` and `bins_for_L_range`. Keep one.")
        if len(set(numbers)) < len(numbers):
            raise InputError("`use_bins` of dataset_params has a bin twice. List each once.")
        lmax = max(_integers(params, "lmax", 1), default=None)
        return cls(tuple(kind for kind in ORDER if kind in kinds), numbers, centres, lmax)

    def kept(self, data: Dataset | CmbOnly) -> BoolArray:
        """The bandpowers that stay. Those of several frequencies go with their CMB bin."""
        spectra = [(s if isinstance(s, str) else s.kind, bins) for s, bins in data.bins.items()]
        starts = {
            kind: np.unique(np.concatenate([bins.lmin for own, bins in spectra if own == kind]))
            for kind, _ in spectra
        }
        if (count := max(map(len, starts.values()))) <= max(self.bin_numbers, default=0):
            raise InputError(
                f"`use_bins` of dataset_params names bin {max(self.bin_numbers)}, which the "
                f"dataset lacks. Count from 0 to {count - 1}, within each kind of spectrum."
            )
        masks = []
        for kind, bins in spectra:
            keep = np.full(len(bins), kind in (self.kinds or ORDER))
            if self.bin_numbers:
                keep &= np.isin(np.searchsorted(starts[kind], bins.lmin), self.bin_numbers)
            if self.centre_range:
                keep &= (self.centre_range[0] <= bins.ell) & (bins.ell <= self.centre_range[1])
            if self.theory_lmax is not None and (bins.lmax[keep] > self.theory_lmax).any():
                raise InputError(
                    f"`lmax` of dataset_params is {self.theory_lmax}, but it is not a cut, and the "
                    f"bins of {kind} go to {bins.lmax[keep][-1]}. Remove it. To cut, use "
                    "`bins_for_L_range`, or the likelihood's own option `lmax`."
                )
            masks.append(keep)
        if not any(mask.any() for mask in masks):
            raise InputError("No bandpower is left by dataset_params. Loosen their cut.")
        return np.concatenate(masks)
