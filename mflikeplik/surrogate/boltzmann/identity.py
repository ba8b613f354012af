"""The cache keys of a Boltzmann code: its settings, its build and its numerical accuracy.

They decide whether a stored call can serve a new run.
"""

import hashlib
import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from mflikeplik.support.files import sha256
from mflikeplik.surrogate.boltzmann.calls import digest

_CODE_AND_TABLES = (".py", ".so", ".dll", ".dylib", ".pyd", ".dat", ".ini")


@dataclass(frozen=True)
class Identity:
    """All that reaches a code, but for the values of the parameters that vary.

    ``settings`` are the user's, without those that only repeat a default. ``numerics`` are what
    Cobaya adds for the likelihoods' sake, such as lmax: they move results by the code's own
    numerical error.
    """

    code: str
    build: str  # a checksum of the code's files
    varied: tuple[str, ...]
    settings: Mapping[str, Any]
    numerics: Mapping[str, Any]

    @property
    def model(self) -> str:
        """The name of the physical model, whichever build computes it."""
        return digest([self.code, self.varied, self.settings])

    def same(self, other: "Identity") -> bool:
        return digest(vars(self)) == digest(vars(other))

    def change_to(self, now: "Identity") -> str:
        """In words, how an identity that is not the `same` differs from this earlier one."""
        if self.code != now.code:
            return f"it was made with {self.code}, not {now.code}"
        if self.build != now.build:
            return (
                f"{self.code} has changed since, in its files or, if it is a class of your own, "
                "in a class attribute (Cobaya takes each for an option, even a counter)"
            )
        before, after = ({**each.numerics, **each.settings} for each in (self, now))
        names = [n for n in before | after if digest(before.get(n)) != digest(after.get(n))]
        return f"the code's settings differ in {', '.join(sorted(names)) or 'what varies'}"

    @classmethod
    def of(cls, header: Mapping[str, Any]) -> "Identity":
        """From the header of a file of calls."""
        identity = cls(**header["identity"])
        return replace(identity, varied=tuple(identity.varied))


@cache
def build_of(*modules: ModuleType) -> str:
    """A checksum of the files of some modules or packages. A modified code keeps its version."""
    checksum = hashlib.sha256()
    for module in modules:
        paths = [path for top in getattr(module, "__path__", ()) for path in Path(top).rglob("*")]
        if not paths and (file := getattr(module, "__file__", None)):
            paths = [Path(file)]
        for path in sorted(paths):
            if path.suffix in _CODE_AND_TABLES and path.is_file():
                checksum.update(sha256(path).encode())
    return checksum.hexdigest()[:16]


def by_content(value: object) -> object:
    """A setting that names a file of the user's stands for what the file holds."""
    if isinstance(value, str) and os.path.isfile(value):  # noqa: PTH113 (takes any string)
        return f"sha256:{sha256(Path(value))}"
    return value


def camb_defaults(camb: Any, extra_args: Mapping[str, Any]) -> dict[str, Any]:
    """The numbers that CAMB takes for the cosmological parameters that it is not given."""
    params = camb.CAMBparams()
    classes = inspect.signature(params.set_classes).parameters
    params.set_classes(**{name: value for name, value in extra_args.items() if name in classes})
    defaults = {}
    # These are the setters that any run calls, or whose defaults are those of a new object.
    for setter in (params.set_cosmology, params.InitPower.set_params, params.DarkEnergy.set_params):
        for name, argument in inspect.signature(setter).parameters.items():
            if isinstance(argument.default, int | float):
                defaults[name] = argument.default
    return defaults


CLASS_DEFAULTS = {"Omega_k": 0, "alpha_s": 0, "beta_s": 0, "A_L": 1, "T_cmb": 2.7255}
