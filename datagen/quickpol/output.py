"""Writing beam matrices, and never over a file that came from elsewhere."""

import os
from pathlib import Path

from datagen.inputs.beam_formats import BeamMatrix, write_quickpol
from datagen.inputs.pair_files import MapPair, pair_name
from mflikeplik.support.ell_tables import open_fits
from mflikeplik.support.errors import InputError

# The card of the primary header that marks a file as ours.
MARK_KEY, MARK = "CREATOR", "datagen beams"


def check_destination(template: str, inputs: Path, pair: MapPair) -> None:
    """Refuse a pair whose file cannot be written, or would replace or hide someone else's."""
    paths = _paths(template, inputs, pair)
    for path in paths:
        if os.path.lexists(path) and masks_of(path) is None:
            raise InputError(
                f"{path} exists, and `datagen beams` did not write it. Give beams.quickpol another "
                "name, or move that file away."
            )
    folder = next(parent for parent in paths[0].absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(
            f"Cannot write {paths[0]}: {folder} is not a folder that you may write to. "
            "Give beams.quickpol another place."
        )


def write_matrix(
    template: str,
    inputs: Path,
    pair: MapPair,
    matrix: BeamMatrix,
    sample_nside: int,
    masks_label: str,
) -> Path:
    """Write one pair's matrix atomically, and remove an older one with the maps in reverse."""
    check_destination(template, inputs, pair)
    path, *reversed_paths = _paths(template, inputs, pair)
    header = {
        MARK_KEY: MARK,
        "DET1": str(pair[0]),
        "DET2": str(pair[1]),
        "SCANSIDE": sample_nside,
        "MASKS": masks_label,
        "COMMENT": "C_map(l) = W(l) C_sky(l) under the maps' masks, with no pixel window",
    }
    write_quickpol(path, matrix, header)
    for stale in reversed_paths:
        stale.unlink(missing_ok=True)
    return path


def _paths(template: str, inputs: Path, pair: MapPair) -> list[Path]:
    """A pair's file, and then the other name under which a run would look for it, if any."""
    names = pair_name(template, *pair), pair_name(template, *pair[::-1])
    return [inputs / name for name in dict.fromkeys(names)]


def masks_of(path: Path) -> str | None:
    """The label of the masks that a file of ours was made for, and None for any other file."""
    try:
        with open_fits(path) as hdus:
            header = hdus[0].header
            return str(header.get("MASKS", "")) if header.get(MARK_KEY) == MARK else None
    except InputError:
        return None
