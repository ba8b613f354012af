"""A workspace as one .npz file."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datagen.accuracy import Accuracy
from datagen.covariance.mask_products import MaskProducts
from datagen.covariance.settings import CovarianceSettings
from datagen.fields import Field, MapId, by_name, by_pair
from datagen.spectra.bandpowers import Layout, Weights
from datagen.spectra.cleaning import Cleaning
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.sphere.car import Car
from datagen.sphere.grids import Healpix
from datagen.sphere.harmonics import Map
from datagen.workspace.errors import SkyAndNoise
from datagen.workspace.geometry import Geometry
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import DamagedFile, InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.npz import read_npz

VERSION = 1
_TITLE = "datagen workspace"
_GRIDS = {"Healpix": Healpix, "Car": Car}


class Contents(NamedTuple):
    """What a workspace holds.

    ``bias`` is subtracted from the bandpowers. ``calibrations`` multiply each map's Q and U, and
    ``held`` are the masks that premasked maps hold. ``model`` may have no sky, or no noise.
    """

    geometry: Geometry
    weights: Weights
    bias: Array
    model: SkyAndNoise
    settings: CovarianceSettings
    calibrations: dict[MapId, float]
    held: dict[Field, Map]


def write(contents: Contents, path: Path) -> None:
    geometry, weights, bias, model, settings, calibrations, held = contents
    layout, masks, accuracy = geometry.layout, geometry.masks, geometry.accuracy
    variances = {
        field: geometry.variances(field)
        for field in geometry.fields
        if not geometry.windows.is_uniform(field)
    }
    pixels: dict[int, tuple[str, Any]] = {}

    def named(maps: dict[Field, Any]) -> dict[str, str]:
        """Maps that are one array are stored once."""
        return {
            str(f): pixels.setdefault(id(x), (f"pixels/{len(pixels)}", x))[0]
            for f, x in maps.items()
        }

    header = {
        "format": _TITLE,
        "version": VERSION,
        "fields": geometry.fields,
        "ranges": [[name, int(bins.lmin[0]), bins.last] for name, bins in layout.bins.items()],
        "accuracy": asdict(accuracy) | {"dtype": accuracy.dtype.name},
        "te_apart": layout.te_apart,
        "bands": [
            [band, asdict(geometry.cleaning[band]), type(grid).__name__, vars(grid)]
            for band, grid in masks.grids.items()
        ],
        "covariance": settings.model_dump(),
        "calibrations": [calibrations.get(name, 1.0) for name in geometry.maps],
        "is_patch": geometry.is_patch,
        "sky": list(model.sky),
        "red": list(model.red),
        "masks": named(masks.bases),
        "variances": named(variances),
        "held": named(held),
    }
    groups: dict[str, dict[Any, Any]] = {
        "missing": {str(field): own for field, own in masks.missing.items()},
        "masking": {
            "cl": geometry.masking.mask_cl,
            "rows": [*map(geometry.masking.row, geometry.fields)],
        },
        "windows": geometry.windows.arrays,
        "matrix": dict(enumerate(geometry.matrices)),
        "transfer": by_name(geometry.transfer),
        "modes": {str(field): share for field, share in geometry.modes.items()},
        "weights": by_name(weights),
        "sky": dict(enumerate(model.sky.values())),
        "noise": {str(field): cl for field, cl in model.noise.items()},
        "shared": by_name(model.shared),
    }
    arrays: dict[str, Any] = {
        f"{group}/{name}": x for group, own in groups.items() for name, x in own.items()
    }
    arrays |= {
        "header": json.dumps(header),
        "bias": bias,
        "lmin": layout.grid.lmin,
        "lmax": layout.grid.lmax,
    }
    with atomic_file(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays, **dict(pixels.values()))


def read(path: Path) -> Contents:
    try:
        arrays = read_npz(path)
        header = json.loads(str(arrays["header"]))
        if header["format"] != _TITLE:
            raise KeyError("format")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name.") from None
    except (DamagedFile, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is damaged, or is no workspace. Save it again with Workspace.save."
        ) from None
    if header["version"] > VERSION:
        raise InputError(
            f"{path} has version {header['version']}, and this datagen reads up to {VERSION}. "
            "Upgrade mflikeplik."
        )

    def group(name: str) -> dict[str, Any]:
        return {
            key.removeprefix(f"{name}/"): x
            for key, x in arrays.items()
            if key.startswith(f"{name}/")
        }

    def by_field(named: dict[str, Any]) -> dict[Field, Any]:
        return {field: named[str(field)] for field in fields if str(field) in named}

    def pixels(name: str) -> dict[Field, Map]:
        return {field: arrays[key] for field, key in by_field(header[name]).items()}

    fields = [Field(MapId(*name), channel) for name, channel in header["fields"]]
    maps = list(dict.fromkeys(field.map for field in fields))
    missing = by_field(group("missing"))
    masks = Masks(
        pixels("masks"),
        {m: np.concatenate([x for f, x in missing.items() if f.map == m]) for m in maps},
        {band: _GRIDS[kind](**keys) for band, _, kind, keys in header["bands"]},
    )
    ranges = {Spectrum(*name): (lmin, lmax) for name, lmin, lmax in header["ranges"]}
    accuracy = Accuracy(**header["accuracy"] | {"dtype": np.dtype(header["accuracy"]["dtype"])})
    with_b = [*fields, *(Field(field.map, "B") for field in fields if field.channel == "E")]
    geometry = Geometry(
        Layout.create(
            maps, Bins(arrays["lmin"], arrays["lmax"]), ranges, te_apart=header["te_apart"]
        ),
        accuracy,
        by_pair(with_b, group("transfer")),
        {band: Cleaning(**keys) for band, keys, *_ in header["bands"]},
        lambda: masks,
        lambda: pixels("variances").get,
        lambda: Masking.restored(fields, group("masking"), accuracy.lmax),
        lambda: MaskProducts(fields, **group("windows")),
        is_patch=header["is_patch"],
        modes=by_field(group("modes")),
    )
    geometry.matrices = list(group("matrix").values())
    sky = {
        Spectrum(*name): cl for name, cl in zip(header["sky"], group("sky").values(), strict=True)
    }
    return Contents(
        geometry,
        by_pair(with_b, group("weights")),
        arrays["bias"],
        SkyAndNoise(sky, by_field(group("noise")), by_pair(fields, group("shared")), header["red"]),
        CovarianceSettings(**header["covariance"]),
        dict(zip(maps, header["calibrations"], strict=True)),
        pixels("held"),
    )
