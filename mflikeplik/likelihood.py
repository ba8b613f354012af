"""The Cobaya likelihoods."""

import os
from collections import deque
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import cobaya
import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError, get_logger
from cobaya.yaml import yaml_dump, yaml_load_file

from mflikeplik import pr3
from mflikeplik.arrays import Array
from mflikeplik.chi2 import CACHED_COSMOLOGIES, GramChi2
from mflikeplik.cuts import cut
from mflikeplik.dataset import Dataset, Dls
from mflikeplik.errors import InputError, blame
from mflikeplik.model import Model
from mflikeplik.parameters import FIDUCIAL, FIXED, check_names
from mflikeplik.sources import PARTS, Source, combine, load_dataset
from mflikeplik.spectrum import KINDS


def plik_defaults(name: str) -> dict[str, Any]:
    """The defaults of Cobaya's planck_2018_highl_plik.<name>.

    They are read from its file, because importing the class spends seconds compiling numba code.
    """
    folder = Path(cobaya.__file__).parent / "likelihoods/planck_2018_highl_plik"
    return yaml_load_file(str(folder / f"{name}.yaml"))


class MFLikePlik(Likelihood):
    """The base of TTTEEE, TT, TE and EE. Use one of those.

    ``data`` is the Dataset after the cuts. Theory spectra, ``dls``, map "tt", "te" and "ee" to
    lensed D_ell in muK^2 from ell = 0. Fixed nuisance parameters may be left out.
    """

    type = "CMB"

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

    _kinds: ClassVar[tuple[str, ...]] = ()
    _at_resume_prefer_new: ClassVar[list[str]] = [*Likelihood._at_resume_prefer_new, "path"]

    def __init__(self, info: Mapping[str, Any] | None = None, *args: Any, **kwargs: Any) -> None:
        # Cobaya checks the options of a run file, but not those of a direct call.
        if info and kwargs.get("standalone", True):
            known = self.get_defaults()
            for option in info.keys() - known.keys():
                guess = get_close_matches(option, known, n=1)
                raise LoggedError(
                    get_logger(self.get_qualified_class_name()),
                    f"There is no option '{option}'. "
                    + (f"Did you mean '{guess[0]}'?" if guess else f"Use: {', '.join(known)}."),
                )
        super().__init__(info or {}, *args, **kwargs)

    @classmethod
    def get_defaults(
        cls,
        return_yaml: bool = False,
        yaml_expand_defaults: bool = True,
        input_options: Mapping[str, Any] | None = None,
    ) -> Any:
        """Our options, with the parameters, priors and aliases of Cobaya's class of this name."""
        defaults = super().get_defaults(return_yaml, yaml_expand_defaults, input_options or {})
        if "_kinds" not in vars(cls) or not cls._kinds:
            return defaults
        name = "TTTEEE" if cls._kinds == KINDS else cls._kinds[0]
        plik = plik_defaults(name)
        shared = {key: plik[key] for key in ("aliases", "params", "prior") if key in plik}
        if return_yaml:
            return f"{MFLikePlik.get_associated_file_content('.yaml')}\n{yaml_dump(shared)}"
        return defaults | shared

    def initialize(self) -> None:
        try:
            if not self._kinds:
                raise InputError("MFLikePlik is a base class. Use TTTEEE, TT, TE or EE.")
            self.data = self._load()
            self._model = Model(self.data)
            with blame(self.covariance or self.clik_file or self.dataset):
                self._chi2 = GramChi2(self._model)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        self._recent: deque[tuple[object, Dls]] = deque(maxlen=CACHED_COSMOLOGIES)
        if self.data.approximation:
            self.mpi_warning("%s", self.data.approximation)

    def _load(self) -> Dataset:
        """The dataset that the options name, after the cuts."""
        root = self.path or self.packages_path
        packages = Path(root) if root else None
        main = self.dataset
        if self.clik_file:
            if main != "pr3":
                raise InputError("Both dataset and clik_file are given. Keep one.")
            if packages is None and not Path(self.clik_file).is_absolute():
                raise InputError("A relative clik_file needs a packages path. Or use dataset.")
            main = Path(packages or "", pr3.RELEASE, self.clik_file)

        @cache
        def load(source: Source) -> Dataset:
            if source == "pr3":
                return pr3.load(packages, pr3.TT if self._kinds == ("TT",) else pr3.TTTEEE)
            return load_dataset(source)

        sources: dict[str, Any] = {part: getattr(self, part) or main for part in PARTS}
        if not all(isinstance(source, str | os.PathLike) for source in sources.values()):
            raise InputError(f"dataset, {', '.join(PARTS)} each take one name or path.")
        parts = {part: load(source) for part, source in sources.items()}
        data = cut(
            parts["bandpowers"],
            kinds=self._kinds,
            lmin=self.lmin,
            lmax=self.lmax,
            commands=self.commands,
        )
        if len(set(sources.values())) == 1:
            return data
        return combine(parts | {"bandpowers": data}, {p: str(s) for p, s in sources.items()})

    def initialize_with_params(self) -> None:
        try:
            check_names([*FIXED, *self.input_params], self._model.parameters)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        self._theory = provider.requirement_providers["Cl"]
        constants = provider.model.parameterization.constant_params()
        self._chi2.fix({**FIXED, **{k: v for k, v in constants.items() if k in FIDUCIAL}})

    def get_requirements(self) -> dict[str, Any]:
        return {"Cl": dict(self._model.lmax)}

    def get_version(self) -> str:
        return version("mflikeplik")

    def _theory_dls(self) -> Dls:
        """The current spectra, which are fetched once for each state of the theory."""
        state = self._theory.current_state
        for known, dls in self._recent:
            if known is state:
                return dls
        spectra = self.provider.get_Cl(ell_factor=True, units="FIRASmuK2")
        dls = {kind: np.array(spectra[kind]) for kind in self._model.lmax if kind in spectra}
        self._recent.appendleft((state, dls))
        return dls

    def logp(self, _derived: object = None, **nuisance: float) -> float:
        try:
            return -0.5 * self._chi2(self._theory_dls(), nuisance)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def loglike(self, dls: Dls, **nuisance: float) -> float:
        """-chi2 / 2, with no prior. It is -inf for NaN spectra and where the model is undefined."""
        return -0.5 * self._chi2(dls, nuisance)

    def components(self, dls: Dls, **nuisance: float) -> dict[str, Array]:
        """The calibrated C_ell bandpowers of the CMB, of each foreground and of each systematic."""
        return self._model.components(dls, {**self._chi2.fixed, **nuisance})

    def model_vector(self, dls: Dls, **nuisance: float) -> Array:
        """The sum of the components: the prediction for ``data.bandpowers``."""
        return self._model.vector(dls, {**self._chi2.fixed, **nuisance})

    @classmethod
    def is_installed(cls, path: str | None = None, data: bool = True, **_: Any) -> bool:
        """For cobaya-install: whether ``pr3`` is whole under the packages path."""
        return not data or (path is not None and pr3.is_installed(Path(path)))

    @classmethod
    def install(
        cls,
        path: str,
        force: bool = False,
        data: bool = True,
        no_progress_bars: bool = False,
        **_: Any,
    ) -> bool:
        """For cobaya-install: download ``pr3``, and the proposals for `covmat: auto`."""
        if not data:
            return True
        log = get_logger(cls.get_qualified_class_name())
        try:
            pr3.install(Path(path), force=force, progress=not no_progress_bars)
        except InputError as error:
            log.error("%s", error)
            return False
        from cobaya.likelihoods.planck_2018_lensing import native as supplementary_data

        mirrored = os.environ.get(pr3.MIRROR_VARIABLE)
        if not (
            mirrored
            or Path(supplementary_data.get_path(path), "covmats").is_dir()
            or supplementary_data.install(path=path, no_progress_bars=no_progress_bars)
        ):
            log.warning("The data are installed, but not the proposals for `covmat: auto`.")
        return True


class TTTEEE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TT, TE and EE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}."""

    _kinds = KINDS


class TT(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TT at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}."""

    _kinds = ("TT",)


class TE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}."""

    _kinds = ("TE",)


class EE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of EE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}."""

    _kinds = ("EE",)
