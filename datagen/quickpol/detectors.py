"""Reading each detector's polariser from the RIMO, and its beam from a file of b_lm."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from datagen.quickpol.matrices import (
    MAX_ORDER,
    ComplexArray,
    copolar_beams,
    polarization_response,
    turned_beam,
)
from datagen.runtime.progress import log
from datagen.settings import MAX_ELL
from mflikeplik.support.arrays import Array
from mflikeplik.support.ell_tables import open_fits
from mflikeplik.support.errors import InputError, did_you_mean

_RIMO_COLUMNS = ("DETECTOR", "PSI_UV", "PSI_POL", "EPSILON")
_BLM_LAYOUT = "three columns: ell^2 + ell + m + 1 for m >= 0, the real part and the imaginary part"

# B_1 is this near 1 for any beam under 20 degrees wide, and 0.58 if sqrt(2 ell + 1) was left out.
_DIPOLE_TOLERANCE = 0.03
# How far E and B tables may differ from the RIMO, as rho times the difference in rho exp(2i psi).
# EE changes by up to twice this.
_POLARIZATION_WARNING = 1e-3
_POLARIZATION_LIMIT = 0.02
# E and B beams of order 6 hold the T beam's orders up to 4 in full. The share of its power beyond
# those may be this large, at the multipoles where B_ell is above _USEFUL_BEAM.
_HIGH_ORDER_SHARE = 1e-3
_USEFUL_BEAM = 0.05


class Polariser(NamedTuple):
    """A polariser's angle in the frame of its b_lm, in radians, and its efficiency rho."""

    angle: float
    efficiency: float


def require_file(path: Path, key: str) -> None:
    """Refuse a missing file, with the key of ``scan`` that names it."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check --inputs, scan.{key} and scan.detectors.")


def read_polarisers(path: Path, detectors: Iterable[str]) -> dict[str, Polariser]:
    """These detectors' polarisers, from the first table of a RIMO (Planck's instrument model)."""
    require_file(path, "rimo")
    with open_fits(path) as hdus:
        tables = _tables(hdus)
        present = [name.upper() for name in tables[0].columns.names] if tables else []
        if missing := [name for name in _RIMO_COLUMNS if name not in present]:
            raise InputError(
                f"{path} has no column {', '.join(missing)} in its first table. Set scan.rimo to "
                f"a RIMO that lists single detectors, with the columns {', '.join(_RIMO_COLUMNS)}. "
                "EPSILON is the cross-polar leakage: 0 for an ideal polariser."
            )
        table = tables[0]
        names = [str(name).strip() for name in np.ravel(table.data["DETECTOR"])]
        angles = _radians(table, "PSI_UV", path) + _radians(table, "PSI_POL", path)
        leakages = _numbers(table, "EPSILON")

    polarisers = {}
    for detector in detectors:
        if detector not in names:
            raise InputError(
                f"{path} has no detector '{detector}', which scan.detectors names. "
                + did_you_mean(detector, names)
            )
        if names.count(detector) > 1:
            raise InputError(f"{path} has several rows for '{detector}'. Keep one.")
        row = names.index(detector)
        angle, leakage = float(angles[row]), float(leakages[row])
        if not (np.isfinite(angle) and 0 <= leakage <= 1):
            raise InputError(
                f"{path}: '{detector}' has PSI_UV + PSI_POL = {np.degrees(angle):g} degrees and "
                f"EPSILON = {leakage:g}. Give finite angles, and an EPSILON from 0 to 1."
            )
        polarisers[detector] = Polariser(angle, (1 - leakage) / (1 + leakage))
    return polarisers


def read_detector_beams(
    path: Path, polariser: Polariser, lmax: int, *, polarized: bool
) -> ComplexArray:
    """A detector's T, E and B beams in the frame of its polariser, by (channel, s, ell).

    They end at ``lmax``, or earlier if the file does. E and B come from its second and third tables
    if it has them and ``polarized`` is true; otherwise they are those of a co-polar beam.
    """
    require_file(path, "blm")
    with open_fits(path) as hdus:
        tables = _tables(hdus)
        if not tables:
            raise InputError(f"{path} holds no table. Set scan.blm to a file with {_BLM_LAYOUT}.")
        if polarized and len(tables) not in (1, 3):
            raise InputError(
                f"{path} has {len(tables)} tables, and b_lm come as T alone or as T, E and B. "
                "To use the first alone, set scan.polarized_blm to false."
            )
        blms = [_read_blm(table, path, lmax) for table in (tables if polarized else tables[:1])]

    monopole = blms[0][0, 0].real
    if monopole == 0:
        raise InputError(f"{path}: b_00 is zero. The first table must hold the temperature beam.")
    length = min(blm.shape[1] for blm in blms)
    beams = [turned_beam(blm[:, :length], monopole, polariser.angle) for blm in blms]
    _check_temperature(beams[0], path)
    if len(beams) == 1:
        return copolar_beams(beams[0], polariser.efficiency)
    stacked = np.stack([beam[: MAX_ORDER + 1] for beam in beams])
    _check_polarization(stacked, polariser, path)
    return stacked


def _tables(hdus: Any) -> list[Any]:
    return [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]


def _numbers(table: Any, column: str | int) -> Array:
    return np.array(table.data.field(column), dtype=np.float64).ravel()


def _radians(table: Any, column: str, path: Path) -> Array:
    """A column of angles. A RIMO's are in degrees, unless its header says otherwise."""
    unit = str(table.columns[column].unit or "").strip().lower()
    if unit.startswith("rad"):
        return _numbers(table, column)
    if unit.startswith("deg") or unit in ("", "n/a", "none"):
        return np.radians(_numbers(table, column))
    raise InputError(f"{path}: column {column} is in '{unit}'. Give it in degrees or radians.")


def _read_blm(table: Any, path: Path, lmax: int) -> ComplexArray:
    """One table as b[m, ell], with at least the orders that a co-polar beam needs."""
    wrong_layout = f"{path} is not a table of b_lm. Write it with {_BLM_LAYOUT}."
    if len(table.columns) < 3:
        raise InputError(wrong_layout)
    index, real, imaginary = (_numbers(table, column) for column in range(3))
    is_index = (index >= 1) & (index <= (MAX_ELL + 1) ** 2) & (index == np.round(index))
    if not (is_index.all() and len(np.unique(index)) == len(real) == len(imaginary) > 0):
        raise InputError(wrong_layout)
    ell = np.sqrt(index - 1).astype(int)
    order = index.astype(int) - 1 - ell * (ell + 1)
    if order.min() < 0:
        raise InputError(wrong_layout)
    if ell.max() < 2:
        raise InputError(f"{path} ends at ell = {ell.max()}. Use a longer beam.")

    last = min(ell.max(), lmax)
    used = ell <= last
    blm = np.zeros((max(order[used].max(), MAX_ORDER + 2) + 1, last + 1), complex)
    blm.real[order[used], ell[used]] = real[used]
    blm.imag[order[used], ell[used]] = imaginary[used]
    if not np.isfinite(blm).all():
        raise InputError(f"{path} has b_lm that are not finite. Mend the file.")
    if len(absent := np.setdiff1d(np.arange(2, last + 1), ell)):
        raise InputError(f"{path} has no row for ell = {absent[0]}. Give b_lm at every multipole.")
    return blm


def _check_temperature(beam: ComplexArray, path: Path) -> None:
    """Refuse b_lm of another convention, and warn of a beam that six orders cannot describe."""
    dipole = beam[0, 1].real
    if abs(dipole - 1) > _DIPOLE_TOLERANCE:
        raise InputError(
            f"{path}: b_10 / (b_00 sqrt(3)) is {dipole:.3g}, and should be near 1. Give the plain "
            "spherical harmonic coefficients of a beam that is centred on the north pole."
        )
    power = np.abs(beam[:, beam[0].real > _USEFUL_BEAM]) ** 2
    power[1:] *= 2  # for the negative orders
    share = np.max(power[MAX_ORDER - 1 :].sum(axis=0) / power.sum(axis=0))
    if share > _HIGH_ORDER_SHARE:
        log.warning(
            "%s: up to %.2g%% of this beam's power is at |m| > %d, which is not kept in full, so "
            "the matrices may be off by as much. The beam is very elliptical, or off its axis.",
            path,
            100 * share,
            MAX_ORDER - 2,
        )


def _check_polarization(beams: ComplexArray, polariser: Polariser, path: Path) -> None:
    """Compare the polariser that the E and B tables imply with that of the RIMO."""
    response, rho = polarization_response(beams), polariser.efficiency
    mismatch = rho * abs(response - rho)
    if mismatch <= _POLARIZATION_WARNING:
        return
    message = (
        f"{path}: its E and B tables have a polarization efficiency of {abs(response):.4f}, where "
        f"the RIMO has {rho:.4f}, and a polariser {-np.angle(response, deg=True) / 2:.2f} degrees "
        "from PSI_UV + PSI_POL. Use the RIMO that goes with these beams, or set "
        "scan.polarized_blm to false to use the T table alone."
    )
    if mismatch > _POLARIZATION_LIMIT:
        raise InputError(message)
    log.warning("%s", message)
