"""Planck's own classes, which take the place of Cobaya's planck_2018_highl_plik."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya.log import LoggedError
from cobaya.yaml import yaml_dump

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import plik_lite
from mflikeplik.datasets.native_lite_cut import NativeLiteCut
from mflikeplik.datasets.sources import is_cmb_only, may_have_another_model
from mflikeplik.likelihoods.full import FullLikelihood
from mflikeplik.likelihoods.lite import Lite
from mflikeplik.likelihoods.marginalizing import cut_afterwards
from mflikeplik.likelihoods.options import DatasetOptions
from mflikeplik.model.spectrum import KINDS
from mflikeplik.planck.parameters import OVERALL
from mflikeplik.support.cobaya_defaults import cobaya_defaults
from mflikeplik.support.errors import InputError


class _LikeCobayasPlik(DatasetOptions):
    """Has the parameters, priors and aliases of Cobaya's class for the same kinds of spectrum."""

    @classmethod
    def _from_cobaya(cls) -> dict[str, Any]:
        name = "TTTEEE" if cls._kinds == KINDS else cls._kinds[0]
        plik = cobaya_defaults(f"planck_2018_highl_plik.{name}")
        if issubclass(cls, Lite):
            return {"aliases": plik["aliases"], "params": {OVERALL: plik["params"][OVERALL]}}
        return {key: plik[key] for key in ("aliases", "params", "prior") if key in plik}

    @classmethod
    def get_defaults(
        cls,
        return_yaml: bool = False,
        yaml_expand_defaults: bool = True,
        input_options: Mapping[str, Any] | None = None,
    ) -> Any:
        defaults = super().get_defaults(return_yaml, yaml_expand_defaults, input_options or {})
        if not vars(cls).get("_kinds"):
            return defaults
        if return_yaml:
            own = MFLikePlik.get_associated_file_content(".yaml")
            return f"{own}\n{yaml_dump(cls._from_cobaya())}"
        return defaults | cls._from_cobaya()

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        """Under another model than Plik's, its parameters take the place of Cobaya's."""
        options = {**defaults, **(input_options or {})}
        source = options["bandpowers"] or options["dataset"]
        if not cls._kinds or not (options.get("model") or may_have_another_model(source)):
            return defaults
        own = {
            block: {n: x for n, x in (defaults.get(block) or {}).items() if x != theirs.get(n)}
            for block in ("params", "prior")
            for theirs in [cls._from_cobaya().get(block, {})]
        }
        return super().get_modified_defaults(defaults | own, input_options)


class MFLikePlik(_LikeCobayasPlik, FullLikelihood):
    """The base class of `TTTEEE`, `TT`, `TE` and `EE`, which cannot be built itself.

    Their parameters, priors and aliases are those of Cobaya's ``planck_2018_highl_plik``, and their
    methods are those of `MultiFrequency`.

    Args:
        info: The options, as in a run file: ``dataset`` (``"pr3"`` by default, ``"bundled"``, a
            path or a `Dataset`), ``model``, and the cuts ``lmin``, ``lmax`` and ``commands``.
            ``cobaya-doc mflikeplik.TTTEEE`` lists them all.

    Example:
        >>> isinstance(mflikeplik.TT({"dataset": "bundled"}), mflikeplik.MFLikePlik)
        True
    """

    def initialize(self) -> None:
        if not self._kinds:
            raise LoggedError(self.log, "MFLikePlik is a base class. Use TTTEEE, TT, TE or EE.")
        super().initialize()


class PlikLite(_LikeCobayasPlik, Lite):
    """The base of Planck's lite classes, which also take the cut of Cobaya's native plik_lite."""

    file_base_name = "MFLikePlik"  # They have the same options, and cite the same papers.

    # It has no default, so that earlier chains resume.
    dataset_params: Mapping[str, Any] | None

    @classmethod
    def _option_names(cls) -> list[str]:
        return [*super()._option_names(), "dataset_params"]

    def _read_dataset_params(self) -> NativeLiteCut | None:
        if not (params := getattr(self, "dataset_params", None)):
            return None
        cut, source = NativeLiteCut.parse(params), self._sources()["bandpowers"]
        if cut.bin_numbers and any((self.lmin, self.lmax, self.commands)):
            raise InputError(
                "`use_bins` of dataset_params counts the bins of the whole dataset, so it cannot "
                "go with lmin, lmax or commands. List only the bins that are to stay."
            )
        if not cut.kinds:
            listed = set(KINDS)
            if is_cmb_only(source):
                listed = plik_lite.listed_kinds(Path(str(source)).expanduser())
            if listed != set(self._kinds):
                raise InputError(
                    "dataset_params has no `use_cl`. Cobaya's native classes then use "
                    f"{' '.join(sorted(listed, reverse=True)).lower()}, whatever their name. Say "
                    f"which are meant, such as `use_cl: {' '.join(self._kinds).lower()}`."
                )
        return cut

    def _loaded_kinds(self) -> tuple[str, ...]:
        """`dataset_params` cut the bandpowers of all spectra, as Planck marginalized them all."""
        return KINDS if self._native_cut else self._kinds

    def _used_kinds(self) -> tuple[str, ...]:
        return (self._native_cut.kinds if self._native_cut else ()) or self._kinds

    def _cmb_only(self, bundled: Path) -> CmbOnly:
        self._native_cut = self._read_dataset_params()
        data = super()._cmb_only(bundled)
        if not self._native_cut:
            return data
        keep = self._native_cut.kept(data)
        is_marginalized_here = not is_cmb_only(self._sources()["bandpowers"])
        return cut_afterwards(data, keep) if is_marginalized_here else data.select(keep)

    def before_marginalizing(self) -> Dataset | None:
        data = super().before_marginalizing()
        return data.select(self._native_cut.kept(data)) if data and self._native_cut else data


class TTTEEE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TT, TE and EE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}.

    Args:
        info: The options of `MFLikePlik`. The methods are those of `MultiFrequency`.

    Example:
        >>> like = mflikeplik.TTTEEE({"dataset": "bundled"})
        >>> point = mflikeplik.load_dataset("bundled").reference  # D_ell in muK^2, from ell = 0
        >>> chi2 = -2 * like.loglike(point.dls, **point.nuisance)
    """

    _kinds = KINDS


class TT(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TT at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}.

    Args:
        info: The options of `MFLikePlik`. The methods are those of `MultiFrequency`.

    Example:
        >>> like = mflikeplik.TT({"dataset": "bundled"})
        >>> point = mflikeplik.load_dataset("bundled").reference  # D_ell in muK^2, from ell = 0
        >>> chi2 = -2 * like.loglike(point.dls, **point.nuisance)
    """

    _kinds = ("TT",)


class TE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}.

    Args:
        info: The options of `MFLikePlik`. The methods are those of `MultiFrequency`.

    Example:
        >>> like = mflikeplik.TE({"dataset": "bundled"})
        >>> point = mflikeplik.load_dataset("bundled").reference  # D_ell in muK^2, from ell = 0
        >>> chi2 = -2 * like.loglike(point.dls, **point.nuisance)
    """

    _kinds = ("TE",)


class EE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of EE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}.

    Args:
        info: The options of `MFLikePlik`. The methods are those of `MultiFrequency`.

    Example:
        >>> like = mflikeplik.EE({"dataset": "bundled"})
        >>> point = mflikeplik.load_dataset("bundled").reference  # D_ell in muK^2, from ell = 0
        >>> chi2 = -2 * like.loglike(point.dls, **point.nuisance)
    """

    _kinds = ("EE",)


class TTTEEE_lite(PlikLite):
    r"""The Planck 2018 high-$\ell$ likelihood of TT, TE and EE \cite{Aghanim:2019ame}, with the
    foregrounds marginalized by mflikeplik, after \cite{Li:2021planck}.

    Args:
        info: The options of `MFLikePlik`, and plik_lite's ``dataset_params``. The methods are those
            of `MultiFrequency_lite`.

    Example:
        >>> like = mflikeplik.TTTEEE_lite({"dataset": "bundled"})
        >>> dls = mflikeplik.load_dataset("bundled").reference.dls  # D_ell in muK^2, from ell = 0
        >>> chi2 = -2 * like.loglike(dls, A_planck=1.0)
    """

    _kinds = KINDS


class TT_lite(PlikLite):
    r"""The Planck 2018 high-$\ell$ likelihood of TT \cite{Aghanim:2019ame}, with the foregrounds
    marginalized by mflikeplik, after \cite{Li:2021planck}.

    Args:
        info: The options of `MFLikePlik`, and plik_lite's ``dataset_params``. The methods are those
            of `MultiFrequency_lite`.

    Example:
        >>> like = mflikeplik.TT_lite({"dataset": "bundled"})
        >>> dls = mflikeplik.load_dataset("bundled").reference.dls  # D_ell in muK^2, from ell = 0
        >>> chi2 = -2 * like.loglike(dls, A_planck=1.0)
    """

    _kinds = ("TT",)


class TE_lite(PlikLite):
    r"""The Planck 2018 high-$\ell$ likelihood of TE \cite{Aghanim:2019ame}, with the foregrounds
    marginalized by mflikeplik, after \cite{Li:2021planck}.

    Args:
        info: The options of `MFLikePlik`, and plik_lite's ``dataset_params``. The methods are those
            of `MultiFrequency_lite`.

    Example:
        >>> like = mflikeplik.TE_lite({"dataset": "bundled"})
        >>> dls = mflikeplik.load_dataset("bundled").reference.dls  # D_ell in muK^2, from ell = 0
        >>> chi2 = -2 * like.loglike(dls, A_planck=1.0)
    """

    _kinds = ("TE",)


class EE_lite(PlikLite):
    r"""The Planck 2018 high-$\ell$ likelihood of EE \cite{Aghanim:2019ame}, with the foregrounds
    subtracted by mflikeplik, after \cite{Li:2021planck}.

    Args:
        info: The options of `MFLikePlik`, and plik_lite's ``dataset_params``. The methods are those
            of `MultiFrequency_lite`.

    Example:
        >>> like = mflikeplik.EE_lite({"dataset": "bundled"})
        >>> dls = mflikeplik.load_dataset("bundled").reference.dls  # D_ell in muK^2, from ell = 0
        >>> chi2 = -2 * like.loglike(dls, A_planck=1.0)
    """

    _kinds = ("EE",)
