"""Published parameters, for the model and the data of a chain.

Sources: Planck 2018 results VI, A&A 641, A6 (2020), tables 2 and 4 and section 6.2; for dark
energy, DESI DR2 results II (2025). Errors are 68% and symmetrized; the posterior of Omega_K is far
from Gaussian.
"""

from dataclasses import dataclass, field

from mflikeplik.results.chains import data_used
from mflikeplik.results.chains.chain import Chain, Estimate, Limit
from mflikeplik.results.chains.names import BASE, is_within_lcdm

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
# With lensing, and with lensing and BAO.
_LENSING_AND_BAO = {
    "ombh2": (Estimate(0.02237, 0.00015), Estimate(0.02242, 0.00014)),
    "omch2": (Estimate(0.1200, 0.0012), Estimate(0.11933, 0.00091)),
    "theta_MC_100": (Estimate(1.04092, 0.00031), Estimate(1.04101, 0.00029)),
    "tau": (Estimate(0.0544, 0.0073), Estimate(0.0561, 0.0071)),
    "logA": (Estimate(3.044, 0.014), Estimate(3.047, 0.014)),
    "ns": (Estimate(0.9649, 0.0042), Estimate(0.9665, 0.0038)),
    "H0": (Estimate(67.36, 0.54), Estimate(67.66, 0.42)),
}


@dataclass(frozen=True)
class Published:
    """The published values of one model, with a sentence that says which.

    ``limits`` are 95% upper limits, and ``label`` names the source in a figure. ``also_has`` are
    data of the analysis that a chain may have, but is not told that it lacks.
    """

    estimates: dict[str, Estimate]
    description: str = ""
    name: str = NAME
    limits: dict[str, float] = field(default_factory=dict)
    label: str = ""
    also_has: tuple[str, ...] = ()

    def estimate(self, name: str) -> Estimate | None:
        """The published mean and error, or None if we have none for this model."""
        return self.estimates.get(name)

    def limit(self, name: str) -> Limit | None:
        return Limit("<", self.limits[name]) if name in self.limits else None


def _column(index: int) -> Published:
    return Published({name: pair[index] for name, pair in _LENSING_AND_BAO.items()})


_LENSING, _BOTH = ("lensing",), ("lensing", "BAO")
# By the parameters beyond LCDM, and then by the data beside TT,TE,EE + lowl + lowE.
_RESULTS: dict[tuple[str, ...], dict[tuple[str, ...], Published]] = {
    (): {(): Published(_LCDM), _LENSING: _column(0), _BOTH: _column(1)},
    ("nnu",): {(): Published({"nnu": Estimate(2.92, 0.19)})},
    ("nrun",): {(): Published({"nrun": Estimate(-0.006, 0.0067)})},
    ("Alens",): {(): Published({"Alens": Estimate(1.180, 0.065)})},
    ("omk",): {(): Published({"omk": Estimate(-0.044, 0.017)})},
    ("mnu",): {
        _LENSING: Published({}, limits={"mnu": 0.241}),
        _BOTH: Published({}, limits={"mnu": 0.120}),
    },
    ("r",): {
        _LENSING: Published({}, limits={"r02": 0.101}),
        _BOTH: Published({}, limits={"r02": 0.106}),
    },
    ("w", "wa"): {
        ("lensing", "DESI", "Union3"): Published(
            {"w": Estimate(-0.667, 0.088), "wa": Estimate(-1.09, 0.29)},
            "DESI DR2 II, with CamSpec's spectra and the lensing of Planck and ACT",
            also_has=("CamSpec",),
        )
    },
}
_NOTES: dict[tuple[str, ...], str] = {
    ("mnu",): "The limit is for three neutrinos of equal mass.",
    ("r",): "The limit is on r02, the ratio at 0.002/Mpc.",
}


def published_for(chain: Chain | None) -> Published:
    """The values for the model that ``chain`` samples, and for the data nearest to its own.

    Without a chain they are those of LCDM. An extension moves the base parameters too, so their
    LCDM values are withheld from those that we know. Any other is set against LCDM, and told so.
    """
    cosmological = [n for n in chain.sampled if n not in chain.setup.nuisance] if chain else []
    beyond = [name for name in cosmological if not is_within_lcdm(name)]
    known = tuple(sorted(name for name in beyond if any(name in model for model in _RESULTS)))
    model = known if known in _RESULTS else ()
    own = data_used.other_data(chain.setup.likelihoods) if chain else []
    data = min(_RESULTS[model], key=lambda data: len(set(data) ^ set(own)))
    result = _RESULTS[model][data]
    source = result.description or "Planck 2018 VI, TT,TE,EE + lowl + lowE"
    added = [name for name in data if not (result.description and name == "lensing")]
    words = [f"{NAME}: {' + '.join([source, *added])},"]
    if model:
        verb = "is" if len(model) == 1 else "are"
        words.append(f"LCDM + {' + '.join(model)}. Only {' and '.join(model)} {verb} compared.")
    else:
        words.append("base LCDM.")
    words += filter(None, [_NOTES.get(model)])
    if others := [name for name in beyond if name not in model]:
        words.append(f"Unlike that model, the chain varies {', '.join(others)}.")
    if more := [name for name in own if name not in (*data, *result.also_has)]:
        words.append(f"Unlike those data, the chain has {', '.join(more)}.")
    if fewer := [name for name in data if name not in own]:
        words.append(f"The chain lacks {', '.join(fewer)}.")
    if chain and not chain.setup.has_ttteee:
        words.append("The chain has no TTTEEE likelihood.")
    if chain and not chain.setup.likelihoods:
        words.append("The chain's files do not name its likelihoods.")
    elif chain and (absent := data_used.absent_low_ell(chain.setup.likelihoods)):
        words.append(f"The chain has no low-ell {' or '.join(absent)} likelihood.")
    if chain and chain.setup.other_model:
        words.append("The chain has another model of the foregrounds than Plik's.")
    if chain and chain.setup.cuts:
        words.append(f"The chain cuts the spectra: {', '.join(chain.setup.cuts)}.")
    if chain and (fixed := [name for name in BASE if name in chain.setup.fixed]):
        words.append(f"The chain fixes {', '.join(fixed)}.")
    if chain and chain.setup.own_data:
        words.append(
            f"Its spectra are those of {', '.join(chain.setup.own_data)}. If that is another sky "
            "or a part of it, shifts in units of the published errors are no measure of tension."
        )
    label = "DESI DR2" if result.description else "Planck 2018"
    return Published(result.estimates, " ".join(words), limits=result.limits, label=label)
