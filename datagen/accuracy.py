"""The config's section ``accuracy``: the shortcuts, and their values for given maps and bins."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field as Option

from datagen.settings import MAX_ELL, Settings
from datagen.sphere.grids import Grid
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Band, Spectrum
from mflikeplik.support.errors import InputError

DEFAULT_BAND = 128
# The default lmax lies a fifth beyond the last bin: 3000 for Plik's bins.
_LMAX_MARGIN = 3000 / 2508
_MIN_MARGIN = 100
# Holes leak E into BB from far above its bins, and only what is decoupled is taken out again.
_BB_MARGIN = 3
# Transforms up to here cost little, so masks and windows are not cut below it.
_CHEAP_LMAX = 1000

_Reach = Annotated[int, Option(gt=0, le=MAX_ELL)]


@dataclass(frozen=True)
class Accuracy:
    """The shortcuts of a run, with nothing left to a default. A ``band`` of None is no cut."""

    dtype: np.dtype[Any]
    lmax: int
    mask_lmax: int
    window_lmax: int
    band: int | None


class AccuracySettings(Settings):
    """The shortcuts. ``exact`` turns off all those that are not given."""

    exact: bool = False
    precision: Literal["float32", "float64"] | None = None
    lmax: int | None = Option(default=None, ge=2, le=MAX_ELL)
    mask_lmax: _Reach | None = None
    window_lmax: _Reach | None = None
    band: _Reach | Literal["all"] | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.precision or ("float64" if self.exact else "float32"))

    def resolve(self, grids: Mapping[Band, Grid], spectra: Mapping[Spectrum, Bins]) -> Accuracy:
        """The values for bands with these grids, and the bins of some spectra between them."""
        for name, bins in spectra.items():
            band = min(name.bands, key=lambda own: grids[own].lmax)
            if bins.last > (grid := grids[band]).lmax:
                raise InputError(
                    f"The bins reach ell = {bins.last}, and maps of {grid} only {grid.lmax}. "
                    f"Lower the `range` of the band {band}, `ranges`, or the end of `binning` "
                    "(in a Workspace, of `bins`)."
                )
        last = max(bins.last for bins in spectra.values())
        limit = max(grid.lmax for grid in grids.values())
        for_bb = [_BB_MARGIN * bins.last for name, bins in spectra.items() if name.kind == "BB"]
        usual = min(limit, max(round(_LMAX_MARGIN * last), last + _MIN_MARGIN, *for_bb))
        lmax = self.lmax or (limit if self.exact else usual)
        if not last <= lmax <= limit:
            raise InputError(
                f"accuracy.lmax is {lmax}. It must lie between the end of the last bin, {last}, "
                f"and the last multipole that the pixels can hold, {limit}."
            )
        band = self.band or ("all" if self.exact else DEFAULT_BAND)
        floor = 2 * lmax if self.exact else min(2 * lmax, _CHEAP_LMAX)
        return Accuracy(
            dtype=self.dtype,
            lmax=lmax,
            mask_lmax=self.mask_lmax or max(floor, lmax),
            window_lmax=self.window_lmax or max(floor, lmax // 2),
            band=None if band == "all" else band,
        )
