"""CMB spectra as CAMB, CosmoMC, CLASS and healpy write them."""

import logging
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mflikeplik.datasets.formats.common import from_zero
from mflikeplik.support.arrays import Array, dl_from_cl
from mflikeplik.support.ell_tables import (
    HEALPY_NAMES,
    ell_column,
    plain_name,
    read_ell_table,
    value_columns,
)
from mflikeplik.support.errors import InputError
from mflikeplik.support.table_header import ELL_NAMES, header_words
from mflikeplik.support.text import Table

_NEEDED = ("tt", "te", "ee")
_ALIASES = {"temperature": "tt", "gradient": "ee", "curl": "bb", "gt": "te"}
_CROSSES = {"txt": "tt", "txe": "te", "exe": "ee", "bxb": "bb"}  # CAMB's names in Python
_NAME = re.compile(r"(?:([cd])(?:ell|l)?s?)?(tt|te|ee|bb)(?:([cd])(?:ell|l))?")
_OTHER_NAME = re.compile(r"([tebpd]|phi){2}")  # of the lensing potential, or odd in parity
# Each unit in muK^2. CLASS's has no dimension: it is the square of the CMB's temperature.
_UNITS = {"muK^2": 1.0, "mK^2": 1e6, "K^2": 1e12, "units of T_CMB^2": 2.7255e6**2}
_SPELLINGS = {
    "muK^2": r"(u|mu|\u03bc|micro)k(cmb)?2",
    "mK^2": r"\bmk(cmb)?2",
    "K^2": r"\bk(cmb)?2",
    "units of T_CMB^2": r"dimensionless|tcmb2",
}
# Any cosmology near ours has its largest D_ell^TT in this range of muK^2, and no other unit does.
_TT_PEAK = (500.0, 50_000.0)
# The same for the median up to ell = 100, in a range too narrow to hold two of the units.
_TT_PLATEAU = (600.0, 3500.0)


class TheoryTable(NamedTuple):
    """D_ell in muK^2 from ell = 0, and a phrase for each thing that the file left unsaid."""

    dls: dict[str, Array]
    assumptions: list[str]


def read(path: Path, lmax: int) -> dict[str, Array]:
    """D_ell for "tt", "te", "ee" and, if there, "bb": from ell = 0 to at least ``lmax``."""
    dls, assumptions = interpret(path, lmax)
    for phrase in assumptions:
        logging.getLogger("mflikeplik").warning("Assumed: %s.", phrase)
    return dls


def interpret(
    path: Path, lmax: int, *, needed: Sequence[str] = _NEEDED, holds: str = "", key: str = ""
) -> TheoryTable:
    """As `read`. ``holds`` is what the setting ``key`` says of the file, as "C_ell in K^2"."""
    table, assumptions = read_ell_table(path), []
    position = ell_column(table)
    columns = _by_name(table)
    is_bare = not columns or table.names[0] == HEALPY_NAMES[0]
    if not columns:
        _check_header(table, len(value_columns(table, position)))
        columns = _by_sign(table, position)
        order = ", ".join(map(str.upper, columns))
        assumptions.append(f"the unnamed columns of {path.name} taken as {order}")
    if not set(needed) <= set(columns):
        raise InputError(
            f"{path} has no {' or '.join(k.upper() for k in needed if k not in columns)} that can "
            "be told. It needs a line that names every column, such as '# L TT TE EE'."
        )
    ell = np.arange(len(table.values)) if position is None else table.integers(position)
    values = {kind: from_zero(path, ell, table.column(index)) for kind, index in columns.items()}
    if ell[-1] < lmax:
        raise InputError(f"{path} ends at ell = {ell[-1]}. It has to reach {lmax}.")
    if "ee" in values and _changes_sign(values["ee"][:1000]):
        raise InputError(
            f"{path}: the column {table.names[columns['ee']]} is often negative, so it is not EE. "
            "Correct the names. healpy.write_cl takes the order TT, EE, BB, TE."
        )
    if set(_NEEDED) <= set(values) and _te_is_too_large(values):
        raise InputError(
            f"{path}: TE^2 is often larger than TT times EE, which no sky allows. Column "
            f"{columns['ee'] + 1} may be BB and not EE, or the columns differ in their units. "
            "Name every column, as in '# L TT TE EE', and fill any empty one."
        )

    tt = values["tt"]
    if _TT_PEAK[0] < tt.max() < _TT_PEAK[1] and tt.argmax() >= 30 and not holds:
        quantity, unit, is_stated = "D_ell", "muK^2", True
    else:
        quantity, unit, is_stated = _convention(table, tt, holds, is_bare, key)
    if not is_stated:
        assumptions.append(f"{path.name} taken as {quantity} in {unit}, from its values")
    if position is None and table.column(columns["tt"])[0]:
        if quantity == "D_ell":
            raise InputError(f"{path} does not start at ell = 0. Give it a column of multipoles.")
        assumptions.append(f"the first row of {path.name} taken as ell = 0")
    dls = {kind: _converted(column, quantity, unit) for kind, column in values.items()}
    return TheoryTable(dls, assumptions)


def _by_name(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    aliases = _ALIASES if table.names[:1] == HEALPY_NAMES[:1] else _CROSSES
    for index, name in enumerate(map(plain_name, table.names)):
        if match := _NAME.fullmatch(aliases.get(name, name)):
            if match[2] in columns:
                raise InputError(
                    f"{table.path} has two columns of {match[2].upper()}. Rename or remove one."
                )
            columns[match[2]] = index
    return columns


def _by_sign(table: Table, ell: int | None) -> dict[str, int]:
    """Unnamed columns. Codes differ only in where they put TE, which alone changes its sign."""
    indices = value_columns(table, ell)[:4]
    values = {index: table.column(index)[:1000] for index in indices}
    signed = [index for index in indices[1:] if _changes_sign(values[index])]
    autos = [index for index in indices if index not in signed]
    powers = [np.median(values[index]) for index in autos]
    if len(signed) != 1 or powers != sorted(powers, reverse=True):
        return {"tt": indices[0]} if len(indices) == 1 else {}
    kinds = dict(zip(autos, ("tt", "ee", "bb"), strict=False)) | {signed[0]: "te"}
    return {kinds[index]: index for index in indices}


def _check_header(table: Table, count: int) -> None:
    """Refuse a header that names more spectra than the ``count`` of columns that there are.

    Where a column is left empty, BB may otherwise pass for EE.
    """
    for words in map(header_words, table.title.splitlines()):
        names = list(map(plain_name, words))
        spectra = [name for name in names if _NAME.fullmatch(name) or _OTHER_NAME.fullmatch(name)]
        if len(spectra) > count and names[0] in (*ELL_NAMES, spectra[0]):
            raise InputError(
                f"{table.path} has the header '{' '.join(words)}' over {table.values.shape[1]} "
                "columns of numbers. Give each column one name, and fill or remove any empty one."
            )


def _changes_sign(column: Array) -> bool:
    return bool(np.mean(column < 0) > 0.15)


def _te_is_too_large(values: Mapping[str, Array]) -> bool:
    """Whether the correlation of T and E is often over 1. An EE of 0 may only be rounded."""
    tt, te, ee = (values[kind][:1000] for kind in _NEEDED)
    return bool(np.mean((ee > 0) & (te**2 > 1.01 * tt * ee)) > 0.15)


def _converted(column: Array, quantity: str, unit: str) -> Array:
    return _UNITS[unit] * (dl_from_cl(column) if quantity == "C_ell" else column)


def _convention(
    table: Table, tt: Array, holds: str, is_bare: bool, key: str
) -> tuple[str, str, bool]:
    """The quantity and unit under which TT is the CMB's, and whether the file says so.

    Under the names of CAMB and CLASS, only their own conventions go without saying.
    """
    text = unicodedata.normalize("NFKC", holds or table.title).lower()
    words = re.sub(r"[_^*$\\{}\[\]()]|(?<=mu)\s", "", text)
    units = [unit for unit, pattern in _SPELLINGS.items() if re.search(pattern, words)]
    is_dl = bool(re.search(r"\bd(ell|l)|2\s*(pi|\u03c0)", words))
    is_cl = bool(re.search(r"\bc(ell|l)(s|tt)?\b|ttc(ell|l)", words)) and not is_dl
    for quantity in ("D_ell", "C_ell"):
        for unit in units or _UNITS:
            usual = quantity == "D_ell" and (units or "T_CMB" in unit)
            allowed = not is_dl and (is_cl or is_bare) if quantity == "C_ell" else usual or is_bare
            level = np.median(_converted(tt, quantity, unit)[2:101])
            if allowed and _TT_PLATEAU[0] < level < _TT_PLATEAU[1]:
                return quantity, unit, bool(units) and (is_cl if quantity == "C_ell" else is_dl)
    where = f"{key}, or in a comment above the numbers" if key else "a comment above the numbers"
    raise InputError(
        f"{table.path}: TT peaks at {tt.max():.3g}, at ell = {tt.argmax()}. Convert it to D_ell = "
        "ell (ell + 1) C_ell / 2 pi in muK^2, which peaks near 5700, or say rightly what it holds, "
        f"such as 'C_ell in K^2', in {where}."
    )
