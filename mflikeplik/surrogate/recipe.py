"""What a surrogate is made from: the axes of its region, and everything else that CAMB is told."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.region import Axis

#: Planck 2018's LCDM posterior (paper VI, table 2; TT,TE,EE+lowE), by CAMB's names.
PLANCK_AXES = {
    "ombh2": Axis(0.02236, 0.00015),
    "omch2": Axis(0.1202, 0.0014),
    "cosmomc_theta": Axis(0.010409, 3.1e-6),
    "thetastar": Axis(0.0104109, 3.0e-6),
    "H0": Axis(67.27, 0.6),
    "tau": Axis(0.0544, 0.0076, min=0.01),
    "As": Axis(2.101e-9, 3.4e-11),
    "ns": Axis(0.9649, 0.0044),
}


@dataclass(frozen=True)
class Recipe:
    """``axes`` are the parameters that vary; ``settings`` the other arguments of ``set_params``."""

    axes: Mapping[str, Axis]
    settings: Mapping[str, Any]

    def arguments(self, point: Array) -> dict[str, Any]:
        """CAMB's arguments at a point, whose values follow ``axes``."""
        return {**self.settings, **dict(zip(self.axes, point.tolist(), strict=True))}

    def entries(self) -> dict[str, Any]:
        """All of the recipe as one flat mapping, equal for equal recipes."""
        region = {f"region of {name}": asdict(axis) for name, axis in self.axes.items()}
        return json.loads(to_json({**self.settings, **region}), parse_int=float)

    def differences(self, other: "Recipe") -> list[str]:
        """The names of the entries in which two recipes differ."""
        ours, theirs = self.entries(), other.entries()
        return sorted(name for name in ours | theirs if ours.get(name) != theirs.get(name))

    @property
    def key(self) -> str:
        return digest(self.entries())


def to_json(value: object) -> str:
    """``value`` as JSON with sorted keys. NumPy's numbers and arrays count as plain ones."""

    def plain(item: object) -> object:
        if hasattr(item, "tolist"):
            return item.tolist()
        raise InputError(
            f"A surrogate cannot record the CAMB setting {item!r}. Use numbers, names and lists."
        )

    return json.dumps(value, sort_keys=True, default=plain)


def digest(value: object) -> str:
    """A short name for ``value``."""
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:16]


def parse_axis(name: str, entry: object) -> Axis:
    """One entry of the ``region`` option."""
    if not (
        isinstance(entry, Mapping)
        and {"mean", "sigma"} <= set(entry) <= {"mean", "sigma", "min", "max"}
        and all(isinstance(value, Real) and math.isfinite(value) for value in entry.values())
    ):
        raise InputError(
            f"region: {name} is {entry!r}. It takes the numbers mean and sigma, and optionally "
            "min and max, as in {mean: 0.1, sigma: 0.05, min: 0}."
        )
    axis = Axis(**{key: float(value) for key, value in entry.items()})
    lower, upper = entry.get("min", -math.inf), entry.get("max", math.inf)
    if not (axis.sigma > 0 and lower <= axis.mean <= upper and lower <= axis.mean + axis.step):
        raise InputError(
            f"region: {name} needs a positive sigma, and a mean between min and max with one "
            f"sigma of room on at least one side. It is {dict(entry)}."
        )
    return axis
