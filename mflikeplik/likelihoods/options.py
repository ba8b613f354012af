"""The options that choose a likelihood's data and its model, from which its parameters follow."""

import os
from collections.abc import Callable, Mapping
from copy import deepcopy
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

from cobaya.log import LoggedError, get_logger
from cobaya.theories.camb import CAMB

from mflikeplik.datasets import pr3
from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.cuts import Data, cut, kept, removed_kinds
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.fingerprint import fingerprint
from mflikeplik.datasets.formats.sacc_input import Selection
from mflikeplik.datasets.read_only import independent_copy
from mflikeplik.datasets.reference import has_pliks_model, model_of
from mflikeplik.datasets.sources import PARTS, Source, combine, is_cmb_only, load_any, load_selected
from mflikeplik.likelihoods.interrupted_chain import mend_resumed_chain
from mflikeplik.likelihoods.resuming import HeldToItsChain, OptionsThatMayChange, recorded_data
from mflikeplik.model.binding import Binding
from mflikeplik.model.describing import describe
from mflikeplik.model.plain import parameters_of
from mflikeplik.model.reading import ModelSource
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.camb_versions import settings_for
from mflikeplik.support.errors import InputError, blame, did_you_mean
from mflikeplik.upgrade.chains import LATER_OPTIONS


def selection_in(options: Mapping[str, Any]) -> Selection:
    return Selection(*(options.get(key) or None for key in LATER_OPTIONS[1:]))


def _kinds_in(data: Dataset | CmbOnly) -> set[str]:
    return {key if isinstance(key, str) else key.kind for key in data.bins}


class DatasetOptions(HeldToItsChain):
    """A likelihood whose options name a dataset and its cuts. Its YAML file describes them."""

    dataset: Source
    bandpowers: Source | None
    covariance: Source | None
    foregrounds: Source | None
    systematics: Source | None
    lmin: int | None
    lmax: int | None
    commands: str | list[str] | None
    clik_file: str | None
    path: str | None
    model: ModelSource | None
    defaults: Mapping[str, Any] | None
    cov_Bbl_file: str | None

    _kinds: ClassVar[tuple[str, ...]] = ()
    _needs_every_kind: ClassVar[bool] = True
    _suffix: ClassVar[str] = ""  # of the names of this family of classes
    _at_resume_prefer_new = OptionsThatMayChange()

    def __init__(self, info: Mapping[str, Any] | None = None, *args: Any, **kwargs: Any) -> None:
        # Cobaya checks the options of a run file, but not those of a direct call.
        if info and kwargs.get("standalone", True):
            known = self._option_names()
            for option in info.keys() - set(known) - {"input_params", "output_params"}:
                raise LoggedError(
                    get_logger(self.get_qualified_class_name()),
                    f"There is no option '{option}'. {did_you_mean(option, known)}",
                )
        self._selection = selection_in(info or {})
        super().__init__(info or {}, *args, **kwargs)

    def __setattr__(self, name: str, value: Any) -> None:
        """The option `data` is MFLike's, and is in `_selection`. The attribute is the dataset."""
        if name != "data" or hasattr(self, "_data"):
            super().__setattr__(name, value)

    @classmethod
    def get_annotations(cls) -> dict[str, Any]:
        return {**super().get_annotations(), "data": Any}

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        """For Cobaya: with the model's parameters and priors, for the spectra that are left."""
        options = {**defaults, **(input_options or {})}
        source = options["bandpowers"] or options["dataset"]
        if not isinstance(source, str | os.PathLike | Dataset):
            return defaults
        if source == "pr3" or is_cmb_only(source):  # `bundled` has its spectra and its model.
            source = "bundled"
        try:
            data = load_selected(source, selection_in(options))
            cuts = {key: options[key] for key in ("lmin", "lmax", "commands")}
            keep, binding = (
                kept(data, kinds=cls._kinds, **cuts),
                data.bound(options.get("model") or None),
            )
            spectra = [spectrum for spectrum, at in data.slices.items() if keep[at].any()]
            used = parameters_of(binding, (p for s in spectra for p in binding.map_pairs(s, None)))
            blocks = binding.parameters.for_cobaya(cls._sampled(binding, used))
        except InputError as error:
            raise LoggedError(get_logger(cls.get_qualified_class_name()), "%s", error) from None
        own = {key: blocks.get(key, {}) | (defaults.get(key) or {}) for key in ("params", "prior")}
        return defaults | deepcopy(own)

    @classmethod
    def _sampled(cls, binding: Binding, used: list[str]) -> list[str]:
        """Those of the model's parameters that Cobaya is to know."""
        return used

    def _announce(self, data: Dataset | CmbOnly) -> None:
        """Say which bins a cut leaves, and what a model other than Plik's holds and assumes."""
        if self.lmin or self.lmax or self.commands:
            ranges = (f"{name} {bins.lmin[0]}-{bins.last}" for name, bins in data.bins.items())
            self.mpi_info("The cuts leave %d bins: %s.", len(data.bandpowers), ", ".join(ranges))
        if isinstance(data, Dataset) and not has_pliks_model(data):
            summary, warnings = describe(model_of(data))
            self.mpi_info("%s", summary)
            for warning in warnings:
                self.mpi_warning("%s", warning)

    @classmethod
    def _option_names(cls) -> list[str]:
        return list(dict.fromkeys([*cls.get_defaults(), *LATER_OPTIONS, "params", "prior"]))

    def _loaded_kinds(self) -> tuple[str, ...]:
        """The kinds of spectrum that are taken from the dataset."""
        return self._kinds

    def _used_kinds(self) -> tuple[str, ...]:
        """Those of them that enter the likelihood, and that the dataset must have."""
        return self._kinds

    def initialize_with_provider(self, provider: Any) -> None:
        """Let the settings of our run files, which name one of CAMB 2, serve CAMB 1 too."""
        super().initialize_with_provider(provider)
        for theory in provider.model.theory.values():
            if isinstance(theory, CAMB):
                try:
                    theory.extra_args = settings_for(theory.camb, theory.extra_args)
                except InputError as error:
                    raise LoggedError(self.log, "%s", error) from None

    def _check_new_data(self, data: object, expected: Any) -> None:
        """Refuse what cannot become `data`: another class than ``expected``, or other spectra."""
        cure = "Start from its own: like.data = dataclasses.replace(like.data, bandpowers=mock)."
        if not isinstance(data, expected):
            raise InputError(f"{self.get_name()} cannot take a {type(data).__name__}. {cure}")
        if others := sorted(_kinds_in(data) - set(self._used_kinds())):
            raise InputError(
                f"These data have {' and '.join(others)}, which {self.get_name()} leaves out, and "
                f"no cut is applied to data that are assigned. {cure}"
            )

    def _forget_points(self) -> None:
        """Empty Cobaya's cache of this likelihood's values, which exists after `initialize`."""
        if hasattr(self, "_states"):
            self._states.clear()

    def get_version(self) -> str:
        return f"{version('mflikeplik')}+{fingerprint(self.data)}"

    @classmethod
    def compare_versions(cls, version_a: str, version_b: str, equal: bool = True) -> bool:
        """For Cobaya: all releases count as equal, since the fingerprint holds a chain to its data.

        Otherwise a run file that names its chain's first `version` would be refused as too old,
        once a later release had resumed the chain and written its own number.
        """
        return equal

    def _sources(self) -> dict[str, Source]:
        """The name or path of each part's source."""
        main = self.dataset
        if getattr(self, "clik_file", None):
            if main != "pr3":
                raise InputError("Both dataset and clik_file are given. Keep one.")
            if self._packages() is None and not Path(str(self.clik_file)).is_absolute():
                raise InputError("A relative clik_file needs a packages path. Or use dataset.")
            main = Path(self._packages() or "", pr3.RELEASE, str(self.clik_file))
        sources: dict[str, Any] = {part: getattr(self, part) or main for part in PARTS}
        if not all(isinstance(source, str | os.PathLike | Dataset) for source in sources.values()):
            raise InputError(
                f"dataset, {', '.join(PARTS)} each take one name or path, or a Dataset."
            )
        return sources

    def _packages(self) -> Path | None:
        root = self.path or self.packages_path
        return Path(root) if root else None

    def _load(self, assemble: Callable[[Path], Data]) -> Data:
        """What ``assemble`` makes of a version of `bundled`, held to the numbers of its chain."""
        mend_resumed_chain()
        data, self._edition = recorded_data(self, self._sources(), assemble)
        return data

    def _cut(self, data: Data, source: Source) -> Data:
        if self._needs_every_kind:
            self._require(data, source)
        kinds = self._loaded_kinds()
        return cut(data, kinds=kinds, lmin=self.lmin, lmax=self.lmax, commands=self.commands)

    def uncut(self) -> Dataset | CmbOnly:
        """The source of the bandpowers, with all its spectra."""
        source = self._sources()["bandpowers"]
        if isinstance(source, Dataset):
            return source
        if source == "pr3":
            return pr3.load(self._packages(), pr3.TT if self._kinds == ("TT",) else pr3.TTTEEE)
        if is_cmb_only(source):
            return load_any(source)
        return load_selected(self._edition if source == "bundled" else source, self._selection)

    def cut_alike(self, data: Dataset) -> Dataset:
        """Other data, under this likelihood's cuts and its option `model`."""
        return self._cut(data, data).with_model(getattr(self, "model", None) or None)

    def _assemble(self, bundled: Path) -> Dataset:
        """Load, cut and combine the parts. ``bundled`` is the folder that has that name."""
        sources, kinds = self._sources(), self._loaded_kinds()

        def load(source: Source) -> Dataset:
            if isinstance(source, Dataset):
                return independent_copy(source)
            if source == "pr3":
                return pr3.load(self._packages(), pr3.TT if kinds == ("TT",) else pr3.TTTEEE)
            selection = self._selection if source == sources["bandpowers"] else Selection()
            return load_selected(bundled if source == "bundled" else source, selection)

        loaded = {source: load(source) for source in dict.fromkeys(sources.values())}
        parts = {part: loaded[source] for part, source in sources.items()}
        data = self._cut(parts["bandpowers"], sources["bandpowers"])
        if len(set(sources.values())) > 1:
            data = combine(parts | {"bandpowers": data}, {p: str(s) for p, s in sources.items()})
        data = data.with_model(getattr(self, "model", None) or None)
        with blame(sources["covariance"]):
            data.cholesky  # noqa: B018  (It refuses a covariance that is not positive definite.)
        return data

    def _require(self, data: Dataset | CmbOnly, source: Source) -> None:
        """Refuse bandpowers that lack a kind of spectrum which the user has not cut."""
        kinds, present = self._used_kinds(), [kind for kind in KINDS if kind in _kinds_in(data)]
        absent = [kind for kind in kinds if kind not in present]
        if not set(absent) - removed_kinds(self.commands, data):
            return
        cures = []
        if len(present) == 1 or len(absent) == len(kinds):
            cures.append(
                "use " + " or ".join(f"mflikeplik.{kind}{self._suffix}" for kind in present)
            )
        if len(absent) < len(kinds):
            cures.append(f"add `commands: [{', '.join(f'no {kind}' for kind in absent)}]`")
        raise InputError(
            f"{source} has no {' and no '.join(absent)} spectra, which {self.get_name()} needs. "
            f"Name a dataset that has them. If {' and '.join(present)} alone is meant, "
            f"{', or '.join(cures)}."
        )
