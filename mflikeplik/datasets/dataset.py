"""What every file format reads into: bandpowers, their covariance and the model's templates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mflikeplik.model import foregrounds, systematics
from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.spectrum import PLIK_RANGES, Spectrum
from mflikeplik.model.terms import Templates
from mflikeplik.support.arrays import Array, BoolArray, Dls, IntArray
from mflikeplik.support.errors import InputError
from mflikeplik.support.matrices import cholesky


def derived_from(source: Array, result: Array) -> Array:
    """``result``, read-only if ``source`` is: a write to it would be lost, and so is refused."""
    result.flags.writeable = source.flags.writeable
    return result


@dataclass(frozen=True, eq=False)
class Reference:
    """A point of the model, and the chi2 that the whole dataset must give there."""

    dls: Dls
    nuisance: Nuisance
    chi2: float


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Bandpowers of C_ell in muK^2, spectrum after spectrum in the order of ``bins``.

    ``approximation`` says in one line how the data differ from Planck's own, if they do.
    A systematics template that is absent is zero. ``fiducial`` is the reference point of the whole
    dataset, which cuts and mixtures keep although its chi2 is no longer theirs.
    """

    bins: dict[Spectrum, Bins]
    bandpowers: Array
    covariance: Array
    foregrounds: Templates
    systematics: Templates = field(default_factory=dict)
    provenance: dict[str, str] = field(default_factory=dict)
    approximation: str = ""
    reference: Reference | None = None
    fiducial: Reference | None = None

    def __post_init__(self) -> None:
        foregrounds.refuse_unread(self.foregrounds)
        for spectrum, bins in self.bins.items():
            self._check_spectrum(spectrum, bins)
        size = sum(map(len, self.bins.values()))
        if not size or self.bandpowers.shape != (size,) or self.covariance.shape != (size, size):
            raise InputError(
                f"{size} bins do not go with {self.bandpowers.size} bandpowers and a covariance "
                f"of shape {self.covariance.shape}. Take all three from one analysis."
            )
        if not np.isfinite(self.bandpowers).all():
            raise InputError("Some bandpowers are NaN or infinite. Restore or regenerate them.")
        if self.reference:
            object.__setattr__(self, "fiducial", self.reference)

    def _check_spectrum(self, spectrum: Spectrum, bins: Bins) -> None:
        if spectrum not in PLIK_RANGES:
            raise InputError(f"Plik has no model for {spectrum}. Leave that spectrum out.")
        edges = np.column_stack([bins.lmin, bins.lmax + 1]).ravel()
        if not len(bins) or edges[0] < 2 or (np.diff(edges) < 0).any() or 0 in np.diff(edges)[::2]:
            raise InputError(f"The bins of {spectrum} must ascend from ell >= 2 and not overlap.")
        if (windows := bins.windows) is not None and not (
            windows.ndim == 2
            and len(windows) == len(bins)
            and bins.reach >= bins.last
            and np.isfinite(windows).all()
            and windows.any(axis=1).all()
            and not windows[:, :2].any()
        ):
            raise InputError(
                f"{spectrum} needs a window for each of its {len(bins)} bins, from ell = 0 to at "
                f"least {bins.last}: finite, not empty, and zero below ell = 2. Regenerate them."
            )
        needed = foregrounds.COMPONENTS if spectrum.kind == "TT" else ()
        templates = {name: self.foregrounds.get(name, {}).get(spectrum) for name in needed}
        for name, by_spectrum in self.systematics.items():
            if name not in systematics.COMPONENTS:
                raise InputError(f"'{name}' is not one of {', '.join(systematics.COMPONENTS)}.")
            if spectrum in by_spectrum:
                templates[name] = by_spectrum[spectrum]
        for name, cl in templates.items():
            if cl is None or len(cl) <= bins.reach or not np.isfinite(cl).all():
                raise InputError(
                    f"{spectrum} needs a finite '{name}' template up to ell = {bins.reach}. Use "
                    "templates that cover it, or end the bins and any windows sooner."
                )

    def __repr__(self) -> str:
        return f"<Dataset of {self.bandpowers.size} bandpowers in {len(self.bins)} spectra>"

    def __getstate__(self) -> dict[str, object]:
        """Without the Cholesky factor, which would double what goes to each worker of a pool."""
        return {name: value for name, value in vars(self).copy().items() if name != "cholesky"}

    @property
    def ell(self) -> Array:
        """The centre of each bandpower's bin."""
        return derived_from(self.covariance, np.concatenate([b.ell for b in self.bins.values()]))

    @property
    def errors(self) -> Array:
        """The marginal standard deviation of each bandpower."""
        return derived_from(self.covariance, np.sqrt(np.diag(self.covariance)))

    @property
    def reach(self) -> int:
        """The highest multipole that enters any bandpower."""
        return max(bins.reach for bins in self.bins.values())

    @property
    def windowed(self) -> list[Spectrum]:
        """The spectra whose bandpowers have windows."""
        return [spectrum for spectrum, bins in self.bins.items() if bins.windows is not None]

    @cached_property
    def slices(self) -> dict[Spectrum, slice]:
        """Where each spectrum lies in the data vector."""
        return slices_of(self.bins)

    @cached_property
    def cholesky(self) -> Array:
        """The lower-triangular factor of the covariance."""
        factor = cholesky(self.covariance, "The covariance", self._label)
        factor.flags.writeable = False
        return factor

    def _label(self, row: int) -> str:
        spectrum = next(spectrum for spectrum, at in self.slices.items() if row < at.stop)
        return f"{spectrum} at ell = {self.ell[row]:g}"

    def positions(self, bins: Mapping[Spectrum, Bins]) -> IntArray:
        """Where each of the given bins lies in the data vector, by its edges, or else -1."""

        def keys(of: Mapping[Spectrum, Bins]) -> list[tuple[Spectrum, int, int]]:
            return [
                (s, *edges) for s, b in of.items() for edges in zip(b.lmin, b.lmax, strict=True)
            ]

        own = {key: position for position, key in enumerate(keys(self.bins))}
        return np.array([own.get(key, -1) for key in keys(bins)], dtype=np.int64)

    def select(self, keep: BoolArray) -> "Dataset":
        """The bandpowers where ``keep`` is true, with the others marginalized over."""
        if keep.all():
            return self
        bins = {spectrum: self.bins[spectrum][keep[at]] for spectrum, at in self.slices.items()}
        return replace(
            self,
            bins={spectrum: kept for spectrum, kept in bins.items() if len(kept)},
            bandpowers=self.bandpowers[keep],
            covariance=self.covariance[np.ix_(keep, keep)],
            reference=None,
        )
