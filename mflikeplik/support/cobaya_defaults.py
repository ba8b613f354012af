"""The default options of Cobaya's likelihoods, without importing Cobaya."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from mflikeplik.support.errors import InputError


def cobaya_defaults(name: str) -> dict[str, Any]:
    """Those of a likelihood of Cobaya's own, by its name in a run file.

    They are read from its files, because importing the class spends seconds compiling numba code.
    """
    spec = find_spec("cobaya")
    assert spec and spec.origin
    *folders, own = name.split(".")
    folder = Path(spec.origin).parent.joinpath("likelihoods", *folders)
    if not (folder / f"{own}.yaml").is_file():
        raise InputError(f"Cobaya has no likelihood {name} with a file of defaults.")

    class Loader(yaml.SafeLoader):
        """Knows Cobaya's tag for the content of other files."""

    def read(stem: str) -> dict[str, Any]:
        return dict(yaml.load((folder / f"{stem}.yaml").read_text("utf-8"), Loader))

    def included(loader: Loader, node: Any) -> dict[str, Any]:
        stems = loader.construct_sequence(node) if isinstance(node.value, list) else [node.value]
        return {key: value for stem in stems for key, value in read(stem).items()}

    Loader.add_constructor("!defaults", included)
    return read(own)
