"""The result of a search, and the file beside a chain that holds it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.code.calls import FIT_VERSION, read_calls, write_calls
from mflikeplik.surrogate.code.identity import Identity
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.fitting.variables import Frame
from mflikeplik.surrogate.search.accuracy import FitError
from mflikeplik.surrogate.search.gaussian import Gaussian


@dataclass(frozen=True, eq=False)
class Trained:
    """A fit and its error, with the posterior that it was made for and some ``samples`` of that.

    Of its calls, ``made`` were made by this search and ``stored`` were kept or lent by others.
    """

    fit: Fit
    error: FitError
    posterior: Gaussian
    samples: Array
    made: int
    stored: int

    def write(self, path: Path, identity: Identity, sampled: Sequence[str]) -> None:
        fit = self.fit
        header = {
            "identity": vars(identity),
            "sampled": sampled,
            "frame": vars(fit.frame),
            "hyper": fit.hyper,
            "hubble_range": fit.hubble_range,
            "error": vars(self.error),
            "posterior": self.posterior,
            "samples": self.samples[:: len(self.samples) // 20],
            "calls": [self.made, self.stored],
        }
        write_calls(path, header, [*fit.calls, *fit.failures], FIT_VERSION)

    @classmethod
    def read(cls, path: Path, asked: Collection[str]) -> tuple["Trained", Identity, list[str]]:
        """The very same fit, with what it stands for and the names of the sampled parameters."""
        header, calls = read_calls(path)
        identity, frame = Identity.of(header), header["frame"]
        roots = tuple(frame.get("roots", ()))
        fit = Fit(
            identity.varied,
            calls,
            Frame(np.array(frame["centre"]), np.array(frame["covariance"]), roots),
            asked=asked,
            hubble_range=header["hubble_range"],
            hyper=[np.array(row) for row in header["hyper"]],
            frozen=True,
        )
        error = FitError(**header["error"] | {"scales": np.array(header["error"]["scales"])})
        posterior = Gaussian(*map(np.array, header["posterior"]))
        trained = cls(fit, error, posterior, np.array(header["samples"]), *header["calls"])
        return trained, identity, header["sampled"]
