"""Planck's published parameters, for TT,TE,EE + lowl + lowE without lensing.

Source: Planck 2018 results VI, A&A 641, A6 (2020), tables 2 and 4 and section 6.2. Errors are
68% and symmetrized; the posterior of Omega_K is far from Gaussian.
"""

from dataclasses import dataclass

from mflikeplik.results.chains.chain import Chain, Estimate
from mflikeplik.results.chains.names import BASE, DERIVED, NUISANCE, RESCALED

NAME = "planck2018"

_LCDM = {
    "ombh2": Estimate(0.02236, 0.00015),
    "omch2": Estimate(0.1202, 0.0014),
    "theta_MC_100": Estimate(1.04090, 0.00031),
    "tau": Estimate(0.0544, 0.0076),
    "logA": Estimate(3.045, 0.016),
    "ns": Estimate(0.9649, 0.0044),
    "H0": Estimate(67.27, 0.60),
    "omegam": Estimate(0.3166, 0.0084),
    "sigma8": Estimate(0.8120, 0.0073),
    "S8": Estimate(0.834, 0.016),
    "zre": Estimate(7.68, 0.79),
    "rdrag": Estimate(147.05, 0.30),
    "age": Estimate(13.800, 0.024),
}
_EXTENSIONS = {
    "nnu": Estimate(2.92, 0.19),
    "nrun": Estimate(-0.006, 0.0067),
    "Alens": Estimate(1.180, 0.065),
    "omk": Estimate(-0.044, 0.017),
}


@dataclass(frozen=True)
class Published:
    """The published values of one model, with a sentence that says which."""

    estimates: dict[str, Estimate]
    description: str
    name: str = NAME

    def estimate(self, name: str) -> Estimate | None:
        """The published mean and error, or None if we have none for this model."""
        return self.estimates.get(name)


def published_for(chain: Chain | None) -> Published:
    """The values for the model that ``chain`` samples; without a chain, those of LCDM.

    An extension moves the base parameters too, so their LCDM values are withheld from it.
    """
    within_lcdm = {*BASE, *DERIVED, *RESCALED, *NUISANCE, "theta_s_100", "thetastar"}
    beyond = [name for name in chain.sampled if name not in within_lcdm] if chain else []
    extensions = [name for name in beyond if name in _EXTENSIONS]
    description = f"{NAME}: Planck 2018 VI, TT,TE,EE + lowl + lowE, "
    if len(extensions) == 1:
        (name,) = extensions
        beyond.remove(name)
        estimates = {name: _EXTENSIONS[name]}
        description += f"LCDM + {name}. Only {name} is compared."
    else:
        estimates = _LCDM
        description += "base LCDM."
    if beyond:
        description += f" Unlike that model, the chain varies {', '.join(beyond)}."
    return Published(estimates, description)
