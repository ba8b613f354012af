"""A Cobaya run's model, built from its settings as `cobaya-run` builds it: its lambdas are run."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya import get_model
from cobaya.log import LoggedError
from cobaya.tools import deepcopy_where_possible

from mflikeplik.results.chains import cobaya_files
from mflikeplik.results.chains.chain import Chain
from mflikeplik.support.errors import InputError
from mflikeplik.upgrade.chains import keep_low_ee

_BLOCKS = ("theory", "likelihood", "params", "prior")


def settings_file(chain: Chain) -> Path:
    return cobaya_files.companion(Path(chain.name), "updated.yaml")


def run_settings(chain: Chain) -> dict[str, Any]:
    """The contents of a chain's updated.yaml, or nothing if it is not Cobaya's."""
    path = settings_file(chain)
    info = cobaya_files.read_info(path) if path.is_file() else {}
    keep_low_ee(info.get("likelihood") or {})
    return info


def script_part(info: Mapping[str, Any]) -> str | None:
    """The name of a part that was a script's function, for which Cobaya has written `true`."""
    for block in _BLOCKS:
        for name, entry in (info.get(block) or {}).items():
            options = entry if isinstance(entry, dict) else {"value": entry}
            is_function = isinstance(options.get("dataset"), bool)
            if is_function or any(options.get(key) is True for key in ("external", "value")):
                return name
    return None


def build_model(info: Mapping[str, Any], packages_path: Path | None, source: Path) -> Any:
    """From settings in which `script_part` finds nothing. ``source`` names them in an error."""
    blocks = deepcopy_where_possible({key: info[key] for key in _BLOCKS if info.get(key)})
    packages = str(packages_path) if packages_path else info.get("packages_path")
    level = logging.root.level
    try:
        return get_model(blocks, packages_path=packages, debug=logging.CRITICAL)
    except (LoggedError, ImportError) as error:
        raise InputError(
            f"The model of {source} cannot be built again: {error}\nRun this in the folder where "
            "the chain was run, or give --packages-path."
        ) from None
    finally:
        logging.root.setLevel(level)
