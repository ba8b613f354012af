"""CMB spectra as CAMB and CosmoMC write them: a table of D_ell in muK^2 under a header line."""

from pathlib import Path

from mflikeplik.datasets.formats.common import from_zero
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_table

_NEEDED = ("tt", "te", "ee")
# Any cosmology near ours has its largest D_ell^TT in this range of muK^2, and no other unit does.
_TT_PEAK = (500.0, 50_000.0)


def read(path: Path, lmax: int) -> dict[str, Array]:
    """D_ell for "tt", "te", "ee" and, if there, "bb": from ell = 0 to at least ``lmax``."""
    table = read_table(path)
    columns = [name.lower() for name in table.names]
    # CAMB puts EE before TE and CosmoMC after, so the order is never guessed.
    if not set(_NEEDED) <= set(columns) or columns[0] not in ("l", "ell"):
        raise InputError(f"{path} needs a line that names every column, such as '# L TT TE EE'.")
    ell = table.integers(0)
    kinds = [kind for kind in (*_NEEDED, "bb") if kind in columns]
    dls = {kind: from_zero(path, ell, table.column(kind)) for kind in kinds}
    if ell[-1] < lmax:
        raise InputError(f"{path} ends at ell = {ell[-1]}. It has to reach {lmax}.")
    if not _TT_PEAK[0] < dls["tt"].max() < _TT_PEAK[1] or dls["tt"].argmax() < 30:
        raise InputError(
            f"{path}: TT peaks at {dls['tt'].max():.3g}, at ell = {dls['tt'].argmax()}. "
            "Convert it to D_ell = ell (ell + 1) C_ell / 2 pi in muK^2, which peaks near 5700."
        )
    return dls
