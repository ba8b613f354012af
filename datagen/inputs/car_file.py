"""Reading CAR maps, which are FITS images, with pixell. Each plane is given out as a column."""

import gzip
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from datagen.inputs.healpix_file import Column, HealpixFile, RealArray, open_tables
from datagen.sphere.car import Car, frame_of
from datagen.sphere.grids import Grid
from mflikeplik.support.errors import InputError

_PLANES = {(): ["I"], (1,): ["I"], (3,): list("IQU"), (3, 3): [a + b for a in "IQU" for b in "IQU"]}


@dataclass(frozen=True, eq=False, kw_only=True)
class CarFile(HealpixFile):
    """An image, in the terms of a HEALPix table. ``planes`` is the shape of its leading axes."""

    car: Car
    planes: tuple[int, ...]

    @property
    def grid(self) -> Grid:
        return self.car

    @property
    def needs_convention(self) -> bool:
        """With a Stokes axis and no POLCCONV, pixell takes IAU where we would take COSMO."""
        axes = [str(self.header.get(f"CTYPE{n}", "")).strip() for n in (3, 4)]
        return "STOKES" in axes and not self.convention

    def check_column(self, column: Column) -> None:
        """Every plane has one number for each pixel."""

    def check_whole(self) -> None:
        self.read(self.columns[-1:], [np.empty(self.car.npix, np.float32)])

    def read(self, columns: Sequence[Column], outputs: Sequence[RealArray]) -> None:
        """Fill each output with its plane as it is stored, with NaN at missing pixels."""
        with _pixell(self.path) as enmap, self.path.open("rb") as file:
            image = enmap.read_fits(file, delayed=True)
            image.stokes_flips[:] = -1  # The sign of U is settled as for any other map.
            for column, output in zip(columns, outputs, strict=True):
                plane = map(int, np.unravel_index(column.offset, self.planes))
                output[:] = np.ravel(image[(*plane, slice(None), slice(None))])
                output[self._missing(output)] = np.nan


def open_maps(path: Path, *, ordering: str | None = None) -> list[HealpixFile]:
    """The HEALPix tables of a file, or its CAR image."""
    header = _image_header(path)
    if header is None:
        return open_tables(path, ordering=ordering)
    with _pixell(path) as enmap:
        shape, wcs = enmap.read_fits_geometry(str(path))
    try:
        car = Car.from_wcs(shape, wcs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    planes = tuple(shape[:-2])
    for n in range(3, len(shape) + 1):
        axis = [header.get(f"{key}{n}", 1) for key in ("CRVAL", "CRPIX", "CDELT")]
        if header.get(f"CTYPE{n}") == "STOKES" and (axis[0] != axis[1] or axis[2] != 1):
            raise InputError(f"{path}: its Stokes axis is not I, Q, U. Write it in that order.")
    names = _PLANES.get(planes) or [f"PLANE_{n + 1}" for n in range(int(np.prod(planes)))]
    unit = str(header.get("BUNIT") or "").strip()
    columns = [Column(name, unit, "D", 1, n, 1, 0, None) for n, name in enumerate(names)]
    header["ORDERING"] = "RING"  # An image has no other.
    header["POLCCONV"] = header.get("POLCCONV") or header.get("POLCONV") or ""
    frame = frame_of(str(wcs.wcs.ctype[0]))
    return [CarFile(path, 0, "RING", frame, header, tuple(columns), 0, car=car, planes=planes)]


def _image_header(path: Path) -> fits.Header | None:
    """The primary header, if that is of an image. Any fault is left to the reader of tables."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            header = fits.Header.fromfile(stream) if stream.peek(6)[:6] == b"SIMPLE" else None
    except (OSError, EOFError, ValueError, zlib.error):
        return None
    return header if header and header.get("NAXIS", 0) >= 2 and not header.get("GROUPS") else None


@contextmanager
def _pixell(path: Path) -> Iterator[Any]:
    """Its module enmap, whose faults are reported as the file's."""
    try:
        from pixell import enmap
    except ImportError:
        raise InputError(
            f"{path} is a FITS image, and pixell is needed to read it: pip install pixell"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            yield enmap
    except (OSError, EOFError, TypeError, ValueError, zlib.error) as error:
        raise InputError(
            f"{path} is truncated or damaged: {error}. Copy or download it again."
        ) from error
