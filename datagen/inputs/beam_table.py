"""The plain beam of one map, B_ell, from a table as text or FITS."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from datagen.inputs.beam_names import (
    NAME_THE_COLUMNS,
    check_unnamed_columns,
    column_meanings,
    may_hold_pixel_window,
    mentions_a_square,
    with_joined_names,
)
from mflikeplik.support.arrays import Array
from mflikeplik.support.ell_tables import (
    ell_column,
    has_row_names,
    plain_name,
    read_ell_table,
    value_columns,
)
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import Table


@dataclass(frozen=True)
class BeamTable:
    """B_ell by channel from ell = 0, and how it was read.

    ``reading`` identifies the choice of columns, and is None for the plain one: T and then E,
    after any ell. ``doubts_on_e`` are assumptions that matter only in polarization.
    """

    profile: dict[str, Array]
    reading: object
    assumptions: list[str]
    doubts_on_e: list[str]
    may_hold_pixel_window: bool


def read_beam_table(
    path: Path, *, table: str | int | None, chosen: Mapping[str, str | int], squared: bool | None
) -> BeamTable:
    """Read the columns that are ``chosen``, or else named, or else in HEALPix's order."""
    if not path.is_file():
        raise InputError(f"The beam {path} does not exist. Check --inputs and `beams`.")
    found = with_joined_names(read_ell_table(path, table=table, key="beams.table"))
    ell = ell_column(found)
    indices = value_columns(found, ell)
    if not indices or len(found.values) < 3:
        raise InputError(
            f"{path} has {len(found.values)} rows of {len(indices)} beam columns. "
            "Give one row for each multipole: ell, B_ell of T and, if it differs, that of E."
        )
    meanings = column_meanings(found, indices, ell)
    assumptions, doubts = [], []
    if chosen:
        columns = {channel: _chosen(found, name) for channel, name in chosen.items()}
    elif meanings:
        columns = _by_name(found, meanings)
        unknown = [found.names[i] for i in indices if not meanings[i] and i != columns["T"]]
        if unknown and "E" not in columns:
            doubts.append(f"T's beam for E, and not {', '.join(unknown)} of {path.name}")
    else:
        check_unnamed_columns(found, len(indices))
        columns = _by_position(found, indices)
        if "E" in columns:
            doubts.append(f"the unnamed columns of {path.name} taken as the beams of T and E")
    columns.setdefault("E", columns["T"])

    meaning = meanings.get(columns["T"])
    if squared is None and meaning == "window":
        raise InputError(
            f"{path}: the column {found.names[columns['T']]} may be B_ell or its square. "
            "Set beams.squared to true or false."
        )
    if squared is None and (meanings or not chosen) and mentions_a_square(found):
        raise InputError(
            f"{path}: the text above the numbers mentions a square, so the columns may hold B_ell "
            "or B_ell^2. Set beams.squared to true or false."
        )
    # A beam from ell = 0 begins with 1, or with 0 if it leaves out the monopole.
    if ell is None and (has_row_names(found) or 0 < found.column(columns["T"])[0] < 1):
        assumptions.append(f"the first row of {path.name} taken as ell = 0")
    if squared is None and meaning == "T" and "tt" in plain_name(found.names[columns["T"]]):
        assumptions.append(f"{path.name} taken as B_ell, not its square (beams.squared)")
    squared = meaning == "squared" if squared is None else squared
    first = _first_ell(found, ell, columns["T"])
    profile = {}
    for channel, index in columns.items():
        values = np.pad(found.column(index), (first, 0), mode="edge")
        profile[channel] = np.sqrt(np.maximum(values, 0)) if squared else values
    reading = [columns["T"], columns["E"], squared, table, ell or 0]
    is_plain = reading == [indices[0], indices[:2][-1], False, None, 0]
    if ell is None and (has_row_names(found) or found.names[:1] == ("0",)):
        reading, is_plain = [*reading, "numbered by R or pandas"], False
    has_window = may_hold_pixel_window(found, columns["T"])
    return BeamTable(profile, None if is_plain else reading, assumptions, doubts, has_window)


def _chosen(table: Table, choice: str | int) -> int:
    names = table.names or ("",) * table.values.shape[1]
    for index, name in enumerate(names):
        if choice == index + 1 or (isinstance(choice, str) and _same_name(choice, name)):
            return index
    listed = ", ".join(table.names) or f"{len(names)} with no names"
    raise InputError(f"{table.path} has no column {choice}; it has {listed}. {NAME_THE_COLUMNS}")


def _same_name(first: str, second: str) -> bool:
    return "".join(first.lower().split()) == "".join(second.lower().split())


def _by_name(table: Table, meanings: Mapping[int, str]) -> dict[str, int]:
    def having(meaning: str) -> list[int]:
        return [index for index, own in meanings.items() if own == meaning]

    t = having("T") or having("beam") or having("squared") or having("window") or having("")
    e = having("E")
    if len(meanings) == 1 and not e:
        return {"T": next(iter(meanings))}
    # Beside E, a column B is the beam of B-modes. Beside an unknown name, it may be anything.
    is_b_mode = bool(e) and len(t) == 1 and plain_name(table.names[t[0]]) == "b"
    is_doubtful = len(t) == 1 and meanings[t[0]] in ("squared", "window") and (e or having(""))
    if len(t) != 1 or len(e) > 1 or is_b_mode or is_doubtful:
        raise InputError(
            f"{table.path} has the columns {', '.join(table.names)}, and it is not clear which "
            f"is the beam. {NAME_THE_COLUMNS}"
        )
    return {"T": t[0]} | ({"E": e[0]} if e else {})


def _by_position(table: Table, indices: list[int]) -> dict[str, int]:
    """T, E, B and TE, as healpy.gauss_beam orders them; refused if the values say otherwise."""
    if len(indices) == 1:
        return {"T": indices[0]}
    t, e = (table.column(index)[2:] for index in indices[:2])
    resolved = np.abs(t - 0.5) < 0.49
    is_square = resolved.any() and any(
        np.allclose(a[resolved] ** 2, b[resolved], rtol=1e-3, atol=1e-5)
        for a, b in ((t, e), (e, t))
    )
    if len(indices) > 4 or is_square or not 0.5 * t[0] <= e[0] <= 2 * t[0]:
        raise InputError(
            f"{table.path} has {table.values.shape[1]} unnamed columns, which are not the beams of "
            f"T and E in that order. {NAME_THE_COLUMNS} "
            "A profile in angle needs healpy.beam2bl first."
        )
    return {"T": indices[0], "E": indices[1]}


def _first_ell(table: Table, position: int | None, beam: int) -> int:
    if position is None and table.column(beam).max() <= 2:  # No beam is larger.
        return 0
    ell = table.column(beam if position is None else position)
    if ell[0] not in (0, 1, 2) or not np.array_equal(ell, ell[0] + np.arange(len(ell))):
        raise InputError(
            f"{table.path} has neither a beam that is 1 at low multipoles in its first column, nor "
            "ell in steps of one from 0, 1 or 2. Give one row for each multipole, in order."
        )
    return int(ell[0])
