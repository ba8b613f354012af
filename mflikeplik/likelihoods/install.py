"""What ``cobaya-install`` calls."""

import os
from pathlib import Path
from typing import Any

from cobaya.component import CobayaComponent
from cobaya.log import get_logger

from mflikeplik.datasets import pr3
from mflikeplik.support.errors import InputError


class InstallsPr3(CobayaComponent):
    """A component whose data are Planck's official Plik folders."""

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
