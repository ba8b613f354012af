"""How the CMB enters the data vector: as a sum of shares, each with one calibration factor."""

from collections.abc import Iterable
from dataclasses import dataclass

from mflikeplik.model.calibration import Gain, gains
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Share:
    """The CMB of one kind, times the factor that ``gains`` give, times a weight per spectrum."""

    gains: list[Gain]
    weights: dict[Spectrum, float]


def shares(spectra: Iterable[Spectrum], held: Nuisance) -> list[Share]:
    """Shares that sum to each spectrum's calibration, while the ``held`` ones keep their values.

    With none held, each spectrum is a share. With those of polarization held, all EE spectra
    make one, and all TE spectra make one for each temperature map.
    """
    if not held:
        return [Share(gains(spectrum), {spectrum: 1.0}) for spectrum in spectra]
    found: dict[tuple[str, frozenset[Gain]], Share] = {}
    for spectrum in spectra:
        four = gains(spectrum)
        for pair in (four[:2], four[2:]):
            weight, free = 0.5, []
            for gain in pair:
                if gain.power is not None and gain.power in held:
                    weight, gain = weight * held[gain.power] ** -0.5, gain._replace(power=None)
                free.append(gain)
            share = found.setdefault((spectrum.kind, frozenset(free)), Share(2 * free, {}))
            share.weights[spectrum] = share.weights.get(spectrum, 0.0) + weight
    return list(found.values())
