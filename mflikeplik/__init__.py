"""The Planck 2018 high-ell multi-frequency likelihood for Cobaya.

The names here are the public interface. The modules behind them are internal.
"""

from mflikeplik.dataset import Dataset
from mflikeplik.errors import InputError
from mflikeplik.likelihood import EE, TE, TT, TTTEEE, MFLikePlik
from mflikeplik.sources import load_dataset

__all__ = ["EE", "TE", "TT", "TTTEEE", "Dataset", "InputError", "MFLikePlik", "load_dataset"]
