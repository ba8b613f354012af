"""The Planck 2018 high-ell multi-frequency likelihood for Cobaya.

The names here are the public interface. The modules behind them are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mflikeplik.datasets.dataset import Dataset
    from mflikeplik.datasets.mock import mock_dataset
    from mflikeplik.datasets.sources import load_dataset
    from mflikeplik.jumps import add_jumps
    from mflikeplik.likelihoods.full import MultiFrequency
    from mflikeplik.likelihoods.lite import MultiFrequency_lite
    from mflikeplik.likelihoods.lowell import LowEE, LowTT
    from mflikeplik.likelihoods.plik import (
        EE,
        TE,
        TT,
        TTTEEE,
        EE_lite,
        MFLikePlik,
        TE_lite,
        TT_lite,
        TTTEEE_lite,
    )
    from mflikeplik.results.analysis.opened import open_chain
    from mflikeplik.support.errors import InputError
    from mflikeplik.surrogate.sampler import MCMC
    from mflikeplik.surrogate.theory import Surrogate

__all__ = [
    "EE",
    "MCMC",
    "TE",
    "TT",
    "TTTEEE",
    "Dataset",
    "EE_lite",
    "InputError",
    "LowEE",
    "LowTT",
    "MFLikePlik",
    "MultiFrequency",
    "MultiFrequency_lite",
    "Surrogate",
    "TE_lite",
    "TTTEEE_lite",
    "TT_lite",
    "add_jumps",
    "load_dataset",
    "mock_dataset",
    "open_chain",
]

# Each name is imported on first use, so that datagen and the commands start without Cobaya.
_HOMES = {
    **dict.fromkeys(("EE", "TE", "TT", "TTTEEE", "MFLikePlik"), "likelihoods.plik"),
    **dict.fromkeys(("EE_lite", "TE_lite", "TT_lite", "TTTEEE_lite"), "likelihoods.plik"),
    **dict.fromkeys(("LowEE", "LowTT"), "likelihoods.lowell"),
    "Dataset": "datasets.dataset",
    "InputError": "support.errors",
    "MCMC": "surrogate.sampler",
    "MultiFrequency": "likelihoods.full",
    "MultiFrequency_lite": "likelihoods.lite",
    "Surrogate": "surrogate.theory",
    "add_jumps": "jumps",
    "load_dataset": "datasets.sources",
    "mock_dataset": "datasets.mock",
    "open_chain": "results.analysis.opened",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
