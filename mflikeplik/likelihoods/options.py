"""The options that choose a likelihood's data, and the defaults that come from Cobaya's Plik."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import cobaya
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError, get_logger
from cobaya.yaml import yaml_load_file

from mflikeplik.datasets import pr3
from mflikeplik.datasets.cuts import cut
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.sources import PARTS, Source, combine, load_dataset
from mflikeplik.support.errors import InputError


def plik_defaults(name: str) -> dict[str, Any]:
    """The defaults of Cobaya's planck_2018_highl_plik.<name>.

    They are read from its file, because importing the class spends seconds compiling numba code.
    """
    folder = Path(cobaya.__file__).parent / "likelihoods/planck_2018_highl_plik"
    return yaml_load_file(str(folder / f"{name}.yaml"))


class DatasetOptions(Likelihood):
    """A likelihood whose options name a dataset and its cuts. MFLikePlik.yaml describes them."""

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

    def _load(self, kinds: tuple[str, ...]) -> Dataset:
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
                return pr3.load(packages, pr3.TT if kinds == ("TT",) else pr3.TTTEEE)
            return load_dataset(source)

        sources: dict[str, Any] = {part: getattr(self, part) or main for part in PARTS}
        if not all(isinstance(source, str | os.PathLike) for source in sources.values()):
            raise InputError(f"dataset, {', '.join(PARTS)} each take one name or path.")
        parts = {part: load(source) for part, source in sources.items()}
        data = cut(
            parts["bandpowers"],
            kinds=kinds,
            lmin=self.lmin,
            lmax=self.lmax,
            commands=self.commands,
        )
        if len(set(sources.values())) == 1:
            return data
        return combine(parts | {"bandpowers": data}, {p: str(s) for p, s in sources.items()})
