"""The config's section ``noise``."""

from typing import Literal, Self

from pydantic import Field as Option
from pydantic import PositiveFloat, model_validator

from datagen.settings import MAX_ELL, PerMap, Settings
from mflikeplik.support.errors import InputError

LEAST_FIT_WIDTH = 8  # the multipoles in a bin of the fit


class NoiseSettings(Settings):
    """How the noise is measured, or else what it is known to be.

    ``method`` is by default ``differences`` for maps; raw spectra allow only ``auto_minus_cross``.
    A smooth curve is fitted from ``lmin`` to ``lmax``, from starting points that ``seed`` fixes.
    Known noise is white, of ``muk_arcmin`` in I or in [I, Q and U], or is N_ell in a ``file``.
    """

    later_keys = ("muk_arcmin", "file")

    method: Literal["differences", "auto_minus_cross"] | None = None
    lmin: int = Option(default=30, ge=2, le=MAX_ELL)
    lmax: int | None = Option(default=None, ge=2, le=MAX_ELL)
    seed: int = Option(default=0, ge=0)
    muk_arcmin: PerMap[PositiveFloat | tuple[PositiveFloat, PositiveFloat]] | None = None
    file: PerMap[str] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.method, self.muk_arcmin, self.file)) > 1:
            raise ValueError("give only one of method, muk_arcmin and file")
        return self

    @property
    def is_known(self) -> bool:
        return self.muk_arcmin is not None or self.file is not None

    def ells(self, lmax: int) -> slice:
        """The multipoles to fit, of spectra that end at ``lmax``."""
        lmax = min(self.lmax or lmax, lmax)
        if lmax - self.lmin + 1 < 2 * LEAST_FIT_WIDTH:
            raise InputError(
                f"The noise fit has too few multipoles, from {self.lmin} to {lmax}. "
                "Lower `lmin` or raise `lmax` under `noise`."
            )
        return slice(self.lmin, lmax + 1)
