"""Posteriors that are far from Gaussian and have exact answers, on an instant Boltzmann code.

The sky is a power law times a bump in ln ell, and its likelihood is Gaussian in ln TT. The power
law therefore drops out by projection, and what is left is summed on a grid.
"""

import inspect
from dataclasses import dataclass, field

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theories.cosmo import BoltzmannBase

LOG_ELL = np.log(np.arange(2, 301))
WEIGHT = np.sqrt(0.1 * (np.exp(LOG_ELL) + 0.5))  # one over the error of ln TT
POWER_LAW = np.column_stack([np.ones_like(LOG_ELL), LOG_ELL - np.log(100)])


def log_bump(height=0.0, position=5.0, breadth=0.2):
    shape = np.exp(
        -0.5 * ((LOG_ELL - np.expand_dims(position, -1)) / np.expand_dims(breadth, -1)) ** 2
    )
    return np.log1p(np.expand_dims(height, -1) * shape)


def log_sky(bumps):
    return sum(log_bump(**bump) for bump in bumps)


class BumpCode(BoltzmannBase):
    path = extra_args = None
    ignore_obsolete = False

    def get_version(self):
        return "1"

    def get_allow_agnostic(self):
        return False

    def get_can_support_params(self):
        return ["logA", "ns", "height", "position", "breadth"]

    def calculate(self, state, want_derived=True, *, logA, ns, **bump):
        log_tt = POWER_LAW @ [logA - 3, ns - 1] + log_bump(**bump)
        state["Cl"] = {"tt": np.r_[0, 0, np.exp(log_tt)]}

    def get_Cl(self, ell_factor=False, units="FIRASmuK2"):
        return self.current_state["Cl"]


class BumpSky(Likelihood):
    bumps: list = []  # noqa: RUF012

    def initialize(self):
        self._data = log_sky(self.bumps)

    def get_requirements(self):
        return {"Cl": {"tt": 300}}

    def logp(self, **_):
        tt = self.provider.get_Cl(ell_factor=True)["tt"][2:301]
        return -np.sum(((np.log(tt) - self._data) * WEIGHT) ** 2) / 2 if tt.min() > 0 else -np.inf


def _names(function):
    return list(inspect.signature(function).parameters)


@dataclass
class Case:
    """``priors`` hold (min, max, ref, proposal). ``other`` is a likelihood that reads no theory."""

    priors: dict
    bumps: list = field(default_factory=list)
    inputs: dict = field(default_factory=dict)  # the code's, as functions of sampled parameters
    other: object = None
    moments: dict | None = None  # where they are known without a grid

    def info(self, seed=1, **theory):
        priors = {"logA": (2, 4, 3.02, 0.01), "ns": (0.5, 1.5, 0.99, 0.01)} | self.priors
        hidden = {name for function in self.inputs.values() for name in _names(function)}
        params = {
            name: {"prior": [low, high], "ref": ref, "proposal": step, "drop": name in hidden}
            for name, (low, high, ref, step) in priors.items()
        }
        likelihoods = {f"{__name__}.BumpSky": {"bumps": self.bumps}}
        options = {"Rminus1_stop": 0.01, "max_samples": 30000, "measure_speeds": False}
        return {
            "theory": {"mflikeplik.Surrogate": {"code": f"{__name__}.BumpCode", **theory}},
            "likelihood": likelihoods | ({"other": self.other} if self.other else {}),
            "params": params | {name: {"value": f} for name, f in self.inputs.items()},
            "sampler": {"mcmc": options | {"seed": seed}},
        }

    def exact(self):
        """The mean and the error of each of the case's own parameters."""
        if self.moments:
            return self.moments
        grid, log = self._on_a_grid()
        weights = np.exp(log - log.max())
        return {n: mean_and_error(x + 0 * weights, weights) for n, x in grid.items()}

    def log_evidence(self):
        """The power law's own integral is over priors 2 and 1 wide."""
        design = POWER_LAW * WEIGHT[:, None]
        power_law = 2 * np.pi / np.linalg.det(design.T @ design) ** 0.5 / 2
        return np.log(np.exp(self._on_a_grid()[1]).mean() * power_law)

    def _on_a_grid(self):
        count = {1: 4000, 2: 300, 3: 48}[len(self.priors)]
        axes = [
            np.linspace(low, high, 2 * count + 1)[1::2] for low, high, *_ in self.priors.values()
        ]
        grid = dict(zip(self.priors, np.meshgrid(*axes, indexing="ij", sparse=True), strict=True))

        def on_grid(function):
            return function(*(grid[name] for name in _names(function)))

        bump = {name: grid[name] for name in _names(log_bump) if name in grid}
        bump |= {name: on_grid(function) for name, function in self.inputs.items()}
        residual = (log_bump(**bump) - log_sky(self.bumps)) * WEIGHT
        absorbed = residual @ np.linalg.qr(POWER_LAW * WEIGHT[:, None]).Q
        log = (np.sum(absorbed**2, axis=-1) - np.sum(residual**2, axis=-1)) / 2
        log = log + (on_grid(self.other) if self.other else 0)
        return grid, log + np.zeros([count] * len(axes))

    def misses(self, sampler):
        """The largest shift of a mean in sigma, and the largest relative change of an error."""
        rows = sampler.collection.data[int(0.3 * len(sampler.collection)) :]
        shifts, changes = [], []
        for name, (mean, error) in self.exact().items():
            found = mean_and_error(rows[name].to_numpy(float), rows["weight"].to_numpy(float))
            shifts.append(abs(found[0] - mean) / error)
            changes.append(abs(found[1] / error - 1))
        return max(shifts), max(changes)


def mean_and_error(values, weights):
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights) ** 0.5


def _peaks(*centres):
    return np.logaddexp.reduce([-sum(x**2 for x in offsets) / 2 for offsets in centres])


SHAPE = {"position": (3.5, 5.7, 5, 0.1), "breadth": (0.1, 0.5, 0.2, 0.05)}
CASES = {
    "gaussian": Case({"height": (-0.9, 2, 0.1, 0.05)}, [{"height": 0.25}]),
    "log_height": Case({"u": (-7, 0, -0.7, 0.3)}, [{"height": 0.16}], {"height": lambda u: 10**u}),
    "switch_off": Case({"height": (0, 1, 0.1, 0.05), **SHAPE}, [{"height": 0.14}]),
    "plateau": Case({"u": (-60, 6, 0.1, 1)}, other=lambda u: np.log(np.exp(-(u**2) / 2) + 0.004)),
    "far_modes": Case({"u": (-20, 90, 0.1, 1)}, other=lambda u: _peaks([u], [u - 40])),
    "heavy_tails": Case({"u": (-25, 25, 0.1, 1)}, other=lambda u: -2 * np.log1p(u**2 / 3)),
    # Neal's (2003): the width of a, b and c is exp(u / 2), where u has a width of 1.5.
    "funnel": Case(
        {"u": (-9, 9, 0.1, 1)} | dict.fromkeys("abc", (-200, 200, 0.5, 1)),
        other=lambda u, a, b, c: -(u**2) / 4.5 - (a**2 + b**2 + c**2) / np.exp(u) / 2 - 1.5 * u,
        moments={"u": (0, 1.5)} | dict.fromkeys("abc", (0, np.exp(1.5**2 / 4))),
    ),
    # No profile of the first mode meets the second.
    "hidden_mode": Case(
        dict.fromkeys("uv", (-10, 30, 0.1, 1)),
        other=lambda u, v: _peaks([u, v], [u - 16, v - 16]),
    ),
    # The same in the code's own parameters: the sky has a bump and a dip, the model only one.
    "bump_or_dip": Case(
        {"height": (-0.8, 1, 0.4, 0.05), "position": (3.5, 5.7, 5.2, 0.05)},
        [{"height": 0.55, "position": 5.3}, {"height": -0.55, "position": 4.3}],
    ),
}
