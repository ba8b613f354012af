"""The factor by which calibration multiplies the model of each spectrum."""

import math
from typing import NamedTuple

from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.spectrum import Spectrum

OVERALL = "A_planck"


class Gain(NamedTuple):
    """The parameters of one map's gain, 1 / (sqrt(power) efficiency). None stands for 1."""

    power: str | None
    efficiency: str | None


def _gain(channel: str, freq: int) -> Gain:
    """Temperature at 143 GHz is the reference for the other maps."""
    if channel == "E":
        return Gain(f"calib_{freq}P", "A_pol")
    return Gain(None if freq == 143 else f"calib_{freq}T", None)


def gains(spectrum: Spectrum) -> list[Gain]:
    """The gains of the two maps, then with the frequencies swapped: TE averages both orders."""
    kind, a, b = spectrum
    return [_gain(kind[0], a), _gain(kind[1], b), _gain(kind[0], b), _gain(kind[1], a)]


def calibration_parameters(spectrum: Spectrum) -> list[str]:
    """The parameters that `calibration` reads."""
    return [OVERALL, *dict.fromkeys(name for gain in gains(spectrum) for name in gain if name)]


def calibration(spectrum: Spectrum, nuisance: Nuisance) -> float:
    """The factor for one spectrum. NaN unless all its parameters are positive and finite."""
    if not all(0 < nuisance[name] < math.inf for name in calibration_parameters(spectrum)):
        return math.nan
    a, b, c, d = (
        (nuisance[power] ** -0.5 if power else 1) / (nuisance[efficiency] if efficiency else 1)
        for power, efficiency in gains(spectrum)
    )
    return float((a * b + c * d) / 2 / nuisance[OVERALL] ** 2)
