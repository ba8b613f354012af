"""The surrogate's file: a NumPy archive of plain arrays, with a JSON header."""

import json
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.surrogate.boltzmann import Prediction
from mflikeplik.surrogate.emulator import Emulator
from mflikeplik.surrogate.polynomial import Polynomial
from mflikeplik.surrogate.recipe import Recipe, to_json
from mflikeplik.surrogate.region import Axis, Region

#: Raise it whenever the stored numbers change their meaning: the warps, the knots, the radius or
#: the list of derived parameters.
VERSION = 1

_POLYNOMIALS = ("low", "high", "lensing", "derived")


@dataclass(frozen=True)
class FitError:
    """Rms errors in sigma against CAMB, at points that were not fitted.

    ``posterior`` and ``edge`` are those of the spectra, near the centre and on the region's
    surface. ``derived`` is that of the worst derived parameter near the centre.
    """

    posterior: float
    edge: float
    derived: float

    def __str__(self) -> str:
        return (
            f"rms error {self.posterior:.2g} sigma on the posterior, {self.edge:.2g} at the "
            f"region's edge, and {self.derived:.2g} in derived parameters"
        )


@dataclass(frozen=True)
class Trained:
    """An emulator, with what it was made from and how good it is."""

    recipe: Recipe
    camb_version: str
    emulator: Emulator
    accuracy: FitError


def write(trained: Trained, path: Path) -> None:
    """Save a surrogate, atomically."""
    emulator = trained.emulator
    header = {
        "version": VERSION,
        "camb_version": trained.camb_version,
        "settings": trained.recipe.settings,
        "axes": [[name, asdict(axis)] for name, axis in trained.recipe.axes.items()],
        "accuracy": asdict(trained.accuracy),
    }
    arrays = {
        "header": np.array(to_json(header)),
        "correlation": emulator.region.correlation,
        "span": emulator.span,
        "centre_dls": emulator.centre.dls,
        "centre_derived": emulator.centre.derived,
    }
    for name, polynomial in emulator.polynomials.items():
        arrays[f"{name}_exponents"] = polynomial.exponents
        arrays[f"{name}_coefficients"] = polynomial.coefficients.astype(np.float32)
    with atomic_file(path) as scratch:
        np.savez_compressed(scratch, **arrays)  # type: ignore[arg-type]


def read(path: Path) -> Trained:
    """Load a surrogate. A damaged file, or one of another format, is an `InputError`."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            if header["version"] != VERSION:
                raise InputError(
                    f"{path} is a surrogate of format {header['version']}, and this mflikeplik "
                    f"reads format {VERSION}."
                )
            axes = {name: Axis(**axis) for name, axis in header["axes"]}
            polynomials = {
                name: Polynomial(
                    arrays[f"{name}_exponents"], arrays[f"{name}_coefficients"].astype(float)
                )
                for name in _POLYNOMIALS
            }
            centre = Prediction(arrays["centre_dls"], arrays["centre_derived"])
            region = Region(axes, arrays["correlation"])
            return Trained(
                Recipe(axes, header["settings"]),
                header["camb_version"],
                Emulator(region, arrays["span"], centre, polynomials),
                FitError(**header["accuracy"]),
            )
    except DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). Delete it.") from None


#: What reading a damaged NumPy archive can raise.
DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)
