"""What every file format reads into: bandpowers, their covariance, their bands and their model."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mflikeplik.model.binding import Binding, Templates
from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.model.declaration import Declaration, under
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.passband import Passband
from mflikeplik.model.reading import ModelSource, read_model, shipped
from mflikeplik.model.spectrum import ALL_KINDS, Band, Spectrum, bands_of
from mflikeplik.support.arrays import Array, BoolArray, Dls, IntArray
from mflikeplik.support.errors import InputError
from mflikeplik.support.matrices import cholesky

MOST_BANDS = 24
MOST_BANDPOWERS = 10_000  # in a file: each copy of their covariance takes 0.8 GB


class UnreadTemplate(InputError):
    """A template that the dataset's own model would leave out."""

    def __init__(self, message: str, *, is_foreground: bool = True) -> None:
        super().__init__(message)
        self.is_foreground = is_foreground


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
    """Bandpowers with their covariance, bins, bands and foreground model.

    Get one from `load_dataset`, `mock_dataset` or a likelihood's ``data``. It is frozen, so use
    ``dataclasses.replace`` to make a changed copy. It may hold BB, EB and TB, whose model is the
    calibrated CMB alone, and which no likelihood uses.

    Attributes:
        bins: The bins of each spectrum, in the order of the data vector. A key is (kind, band,
            band), such as ``("TT", 143, 217)``. A value has ``lmin``, ``lmax``, ``ell`` and
            ``to_dl`` (the factor from C_ell to D_ell), each of shape (bins,), and ``windows``:
            None, or the bandpower windows on C_ell from ell = 0, with a row for each bin.
        bandpowers: Binned C_ell in muK^2, of shape (n,).
        covariance: Their covariance in muK^4, of shape (n, n).
        foregrounds: Templates by name and then by spectrum, as C_ell from ell = 0 at unit
            amplitude.
        systematics: The same for the systematics. A template that is absent is zero.
        provenance: Where each part comes from, in words.
        approximation: One line on how the data differ from Planck's own, if they do.
        reference: The reference point: ``dls``, ``nuisance`` and the ``chi2`` there. It is None
            after a cut, and for formats that have none.
        fiducial: The reference point of the whole dataset, which a cut or a mixture keeps although
            the chi2 no longer applies.
        model: The declared model, or None for data that bring none.
        bands: The names of all bands of the whole dataset.
        passbands: The passbands of those bands that have one.
        te_apart: Whether TE and ET of two bands are separate spectra. If not, TE is their mean.

    Example:
        >>> data = mflikeplik.load_dataset("bundled")
        >>> spectrum = ("TT", 143, 143)
        >>> dl = data.bins[spectrum].to_dl * data.bandpowers[data.slices[spectrum]]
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
    model: Declaration | None = field(default_factory=lambda: shipped("plik"))
    bands: tuple[Band, ...] = ()
    passbands: dict[Band, Passband] = field(default_factory=dict)
    te_apart: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "bands", tuple(dict.fromkeys([*self.bands, *bands_of(self.bins)])))
        self._check_names()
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
        if self.model is not None:
            self._check_model()
        if self.reference:
            object.__setattr__(self, "fiducial", self.reference)

    def _check_names(self) -> None:
        if len(self.bands) > MOST_BANDS:
            raise InputError(f"A dataset may have up to {MOST_BANDS} bands. Leave some out.")
        for band in self.bands:
            if not re.fullmatch(r"[\w.+-]+", str(band), re.ASCII):
                raise InputError(f"Name the band '{band}' with letters, digits and _ . + - alone.")
        names = Counter(str(spectrum).lower() for spectrum in self.bins)
        for spectrum in self.bins:
            kind, a, b = spectrum
            twin = (
                a != b and not (self.te_apart and kind[0] != kind[1]) and (kind, b, a) in self.bins
            )
            if kind not in ALL_KINDS or twin or names[str(spectrum).lower()] > 1:
                raise InputError(
                    f"{spectrum} is not TT, EE, TE, BB, EB or TB, or is there twice. Leave it out."
                )

    def _check_model(self) -> None:
        """Nothing that is held for the model may be left out of it, and nothing may be missing."""
        binding = self.binding
        for name in self.foregrounds.keys() & self.systematics.keys():
            raise InputError(f"'{name}' is both a foreground and a systematic. Rename one.")
        for name, by_spectrum in binding.templates.items():
            for spectrum, cl in by_spectrum.items():
                if np.any(cl) and not binding.reads(name, spectrum):
                    raise UnreadTemplate(
                        f"The model does not read the template '{name}:{spectrum}'. Remove it, and "
                        "declare it as a component, with a file for its `template`, in `model`.",
                        is_foreground=name in self.foregrounds,
                    )
        for spectrum, bins in self.bins.items():
            binding.map_pairs(spectrum, bins)

    def _check_spectrum(self, spectrum: Spectrum, bins: Bins) -> None:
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

    def __repr__(self) -> str:
        return f"<Dataset of {self.bandpowers.size} bandpowers in {len(self.bins)} spectra>"

    def __getstate__(self) -> dict[str, object]:
        """Without the Cholesky factor, which would double what goes to each worker of a pool."""
        return {name: value for name, value in vars(self).copy().items() if name != "cholesky"}

    @property
    def binding(self) -> Binding:
        """Its model, with all that that reads of it."""
        return self.bound(None)

    def bound(self, model: ModelSource | None) -> Binding:
        """The same for another model, or for changes to its own."""
        declaration = self.model if model is None else read_model(model, self.model)
        if declaration is None:
            raise InputError(
                "These data bring no model of their foregrounds. Give one, such as "
                "`model: mflike` in a run file, or --model mflike to a command."
            )
        te = declaration.content.get("te", "apart" if self.te_apart else "mean")
        both = any(
            s.freq1 != s.freq2 and Spectrum("TE", *s.bands[::-1]) in self.bins
            for s in self.bins
            if s.kind == "TE"
        )
        if (te == "apart" and not self.te_apart) or (te == "mean" and both):
            raise InputError(
                f"The model has `te: {te}`, and the data do not. Leave that key out. To average "
                "TE and ET of a SACC file, use the option `defaults: {symmetrize: true}`."
            )
        templates = {**self.foregrounds, **self.systematics}
        return Binding(declaration, self.bands, templates, self.passbands, te == "apart")

    def with_model(self, model: ModelSource | None) -> "Dataset":
        """The same data under another foreground model.

        Args:
            model: A shipped name such as ``"mflike"``, a YAML file or a mapping. A file or a
                mapping changes the dataset's own model, unless it says what it ``extends``.

        Returns:
            A `Dataset`, which has no ``reference`` if the model has changed.

        Example:
            >>> without_ksz = data.with_model({"components": {"ksz": "remove"}})
        """
        binding = self.bound(model)
        if binding.declaration is self.model:
            return self
        with under(binding.declaration.name):
            binding.check_names()

        def read(templates: Templates) -> Templates:
            kept = {
                n: {s: cl for s, cl in own.items() if binding.reads(n, s)}
                for n, own in templates.items()
            }
            return {name: own for name, own in kept.items() if own}

        if fiducial := self.fiducial:  # It keeps those values that the new model leaves it.
            new, old = binding.parameters, self.binding.parameters
            kept = {n for n in new.names if n not in new.fixed or new.fixed[n] == old.fixed.get(n)}
            values = {name: x for name, x in fiducial.nuisance.items() if name in kept}
            fiducial = replace(fiducial, nuisance=values)
        return replace(
            self,
            model=binding.declaration,
            te_apart=binding.te_apart,
            foregrounds=read(self.foregrounds),
            systematics=read(self.systematics),
            reference=None,
            fiducial=fiducial,
        )

    @property
    def ell(self) -> Array:
        """The centre of each bandpower's bin, of shape (n,)."""
        return derived_from(self.covariance, np.concatenate([b.ell for b in self.bins.values()]))

    @property
    def errors(self) -> Array:
        """The marginal standard deviation of each bandpower in muK^2, of shape (n,)."""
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
        """Some of the bandpowers, with the others marginalized over.

        Args:
            keep: Booleans of shape (n,), true for the bandpowers that stay.

        Returns:
            A `Dataset`, which has no ``reference`` if any bandpower was cut.

        Example:
            >>> large_scales = data.select(data.ell < 800)
        """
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
