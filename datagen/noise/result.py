"""What is known of the noise of a set of fields, and how that is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from datagen.fields import Field, Pair, by_pair, pair_name
from datagen.noise.fit import NoiseModel, TabulatedNoise
from mflikeplik.support.arrays import Array


class Gain(NamedTuple):
    """That of one split over another. ``fits`` is false if they differ in more than a gain."""

    value: float
    error: float
    fits: float = True


@dataclass(frozen=True, eq=False)
class Noise:
    """Spectra in muK^2 from ell = 0.

    ``fits`` describe the ``measured`` spectra, which have these ``variances`` where they are known.
    ``shared`` is the cross-spectrum of the noise of two bands, where there is any. ``red`` names
    the channels, T or E, whose fits are the spectra before masking, since the two differ.
    """

    fits: dict[Field, NoiseModel] = field(default_factory=dict)
    measured: dict[Field, Array] = field(default_factory=dict)
    variances: dict[Field, Array] = field(default_factory=dict)
    gains: dict[Pair, Gain] = field(default_factory=dict)
    shared: dict[Pair, Array] = field(default_factory=dict)
    red: list[str] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence["Noise"], fields: Sequence[Field]) -> "Noise":
        """That of all ``fields``, from that of some bands at a time."""
        whole = cls(red=sorted({channel for part in parts for channel in part.red}, reverse=True))
        for part in parts:
            for name in ("fits", "measured", "variances", "gains", "shared"):
                getattr(whole, name).update(getattr(part, name))
        return replace(whole, fits={own: whole.fits[own] for own in fields})

    @property
    def arrays(self) -> dict[str, Any]:
        tables = {
            own: fit.table for own, fit in self.fits.items() if isinstance(fit, TabulatedNoise)
        }
        by_field: dict[str, Mapping[Field, Any]] = {
            "": self.fits,
            "table_": tables,
            "measured_": self.measured,
            "variance_": self.variances,
        }
        arrays = {
            f"{key}{own}": np.array(x) for key, all_ in by_field.items() for own, x in all_.items()
        }
        arrays |= {f"gain_{pair_name(pair)}": np.array(gain) for pair, gain in self.gains.items()}
        arrays |= {f"shared_{pair_name(pair)}": cl for pair, cl in self.shared.items()}
        return arrays | {"red": np.array(self.red, dtype=str)}

    @classmethod
    def restored(cls, fields: Sequence[Field], arrays: Mapping[str, Any]) -> "Noise":
        def by_field(prefix: str) -> dict[Field, Array]:
            return {own: arrays[f"{prefix}{own}"] for own in fields if f"{prefix}{own}" in arrays}

        fits = {own: NoiseModel(*values.tolist()) for own, values in by_field("").items()}
        fits |= {own: TabulatedNoise.create(fits[own], t) for own, t in by_field("table_").items()}
        gains = {pair: Gain(*x.tolist()) for pair, x in by_pair(fields, arrays, "gain_").items()}
        shared, red = by_pair(fields, arrays, "shared_"), list(map(str, arrays.get("red", ())))
        return cls(fits, by_field("measured_"), by_field("variance_"), gains, shared, red)
