"""The model and the passbands in a folder of our own format. They are data, and can run nothing."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats.common import checksum_of
from mflikeplik.datasets.reference import typical_values
from mflikeplik.model.declaration import VERSION, Declaration
from mflikeplik.model.passband import Passband
from mflikeplik.model.reading import as_data, from_data
from mflikeplik.model.spectrum import Band
from mflikeplik.support.errors import DamagedFile, InputError, blame
from mflikeplik.support.npz import read_npz
from mflikeplik.support.text import read_yaml

MODEL = "model.yaml"
ARRAYS = "model.npz"  # the model's tables, and the passbands with their beams


def read(
    folder: Path, bands: Sequence[Band]
) -> tuple[Declaration, dict[Band, Passband], dict[str, str]]:
    """The model, the passbands, and the checksum of each of the two files."""
    content = read_yaml(folder / MODEL)
    try:
        arrays = {name: x.astype(float) for name, x in sorted(read_npz(folder / ARRAYS).items())}
    except (DamagedFile, OSError, ValueError) as error:
        raise InputError(f"{folder / ARRAYS} cannot be read: {error} Restore it.") from None
    tables = {name: x for name, x in arrays.items() if x.ndim == 2 and len(x) == 2}
    with blame(folder / MODEL):
        model = from_data(content, tables)
    passbands = {}
    with blame(folder / ARRAYS):
        for band in (band for band in bands if f"passband_{band}" in tables):
            beams = {x: arrays[name] for x in "TE" if (name := f"beam_{x}_{band}") in arrays}
            nu, response = tables[f"passband_{band}"]
            passbands[band] = Passband(nu, response, beams)
    text = json.dumps(model.content, sort_keys=True, default=str)
    checksums = {
        MODEL: f"sha256:{hashlib.sha256(text.encode()).hexdigest()}",
        ARRAYS: checksum_of(*arrays.values()),
    }
    return model, passbands, checksums


def write(dataset: Dataset, folder: Path) -> dict[str, str]:
    """Write the two files, and return their checksums."""
    content, arrays = as_data(dataset.binding.declaration, typical_values(dataset))
    for band, passband in dataset.passbands.items():
        arrays[f"passband_{band}"] = np.array([passband.nu, passband.response])
        arrays |= {f"beam_{channel}_{band}": beam for channel, beam in passband.beams.items()}
    plain = json.loads(json.dumps({"version": VERSION} | content, default=float))
    text = yaml.safe_dump(plain, sort_keys=False, width=100, default_flow_style=None)
    (folder / MODEL).write_text(text, encoding="utf-8")
    np.savez(folder / ARRAYS, **arrays)  # type: ignore[arg-type]
    return read(folder, dataset.bands)[2]
