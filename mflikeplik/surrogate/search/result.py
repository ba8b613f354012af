"""The result of a search (the fit, its error, weighted samples), and ROOT.surrogate.npz."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mflikeplik.jumps.mixture import Mixture, MixtureJumps
from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.boltzmann.calls import FIT_VERSION, read_calls, write_calls
from mflikeplik.surrogate.boltzmann.identity import Identity
from mflikeplik.surrogate.fitting.fit import Fit
from mflikeplik.surrogate.fitting.variables import Frame
from mflikeplik.surrogate.search.accuracy import FitError
from mflikeplik.surrogate.search.gaussian import Gaussian
from mflikeplik.surrogate.search.posterior_map import Landscape, Region


@dataclass(frozen=True, eq=False)
class Trained:
    """A fit and its error, with the posterior that it was made for and some ``samples`` of that.

    Of its calls, ``made`` were made by this search and ``stored`` were kept or lent by others.
    A fit of format 2 or 3 has no ``landscape``.
    """

    fit: Fit
    error: FitError
    posterior: Gaussian
    samples: Array
    made: int
    stored: int
    landscape: Landscape | None

    def write(self, path: Path, identity: Identity, sampled: Sequence[str]) -> None:
        fit, landscape = self.fit, self.landscape
        assert landscape
        header: dict[str, Any] = {
            "identity": vars(identity),
            "sampled": sampled,
            "frame": vars(fit.frame),
            "hyper": fit.hyper,
            "hubble_range": fit.hubble_range,
            "error": vars(self.error),
            "posterior": self.posterior,
            "samples": self.samples,
            "calls": [self.made, self.stored],
            "doubts": [landscape.in_doubt, landscape.doubtful, landscape.unexplored],
            "is_surveyed": landscape.is_surveyed,
        }
        tables = {"samples": landscape.samples, "weights": landscape.weights}
        if jumps := landscape.jumps:
            mixture = jumps.mixture
            tables |= {"shares": mixture.weights, "means": mixture.means, "lift": jumps.lift}
            tables |= {"covariances": mixture.covariances}
            header["active"] = jumps.active
        write_calls(path, header, [*fit.calls, *fit.failures], FIT_VERSION, tables)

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
        samples, (made, stored) = np.array(header["samples"]), header["calls"]
        trained = cls(fit, error, posterior, samples, made, stored, _landscape(header))
        return trained, identity, header["sampled"]


def _landscape(header: Mapping[str, Any]) -> Landscape | None:
    if "doubts" not in header:
        return None
    tables, (in_doubt, doubtful, unexplored), jumps = header["tables"], header["doubts"], None
    if "active" in header:
        mixture = Mixture(tables["shares"], tables["means"], tables["covariances"])
        jumps = MixtureJumps(mixture, np.array(header["active"]), tables["lift"])
    return Landscape(
        tables["samples"],
        tables["weights"],
        jumps,
        in_doubt,
        Region(*doubtful) if doubtful else None,
        [Region(*region) for region in unexplored],
        header["is_surveyed"],
    )
