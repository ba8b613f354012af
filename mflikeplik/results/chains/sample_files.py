"""The text files that hold samples: a weight, -log(posterior) and the parameters in each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mflikeplik.results.chains.compressed import read_stored
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;]*([-+.]*\d|[-+]?(nan|inf)\b)""", re.IGNORECASE)
_HOLDS_TEXT = re.compile(r"""[^\s"',;]""")
# Fortran writes 1.0D-03, and leaves the letter out before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)|(?<=\d)(?=[-+]\d{3}$)")
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9, "+-")


@dataclass(frozen=True, eq=False)
class SampleTable:
    """The rows that one process wrote. ``header`` names the columns, if the file does."""

    path: Path
    header: tuple[str, ...]
    rows: Array
    cut_short: bool = False  # whether an unfinished last line was left out


def read_samples(path: Path) -> list[SampleTable]:
    """The table in a file, or one for each header line if several files were joined into it.

    Cells are split by spaces, tabs, commas or semicolons, and ``#`` starts a comment.
    """
    lines = read_stored(path).split("\n")
    _refuse_cosmosis(path, lines[0])
    blocks: list[tuple[list[str], dict[int, str]]] = [([], {})]
    for number, line in enumerate(lines, start=1):
        titles, rows = blocks[-1]
        if _STARTS_WITH_NUMBER.match(line):
            rows[number] = line.partition("#")[0]
        elif not _HOLDS_TEXT.search(line):
            continue
        elif not rows:
            titles.append(line)
        elif "minuslogpost" in line:
            blocks.append(([line], {}))
        elif not line.lstrip(' \t"').startswith("#"):
            rows[number] = line  # which is then refused, by its number
    tables = []
    for titles, rows in blocks:
        cut_short = len(lines) in rows and not _ends_whole(list(rows.values()))
        if cut_short:
            del rows[len(lines)]
        values = _numbers(path, rows)
        tables.append(SampleTable(path, _header(titles, values.shape[1]), values, cut_short))
    return tables


def _refuse_cosmosis(path: Path, first_line: str) -> None:
    if re.match(r"#\s*\w+--\w+", first_line):
        raise InputError(
            f"{path} is a chain of CosmoSIS, whose layout is not read. Save it in GetDist's: "
            "the weight and -log(posterior) first, and the other names in ROOT.paramnames."
        )


def _cells(line: str) -> list[str]:
    separator = ";" if ";" in line else "," if "," in line else None
    cells = [cell.strip(" \t\"'") for cell in line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(titles: Sequence[str], width: int) -> tuple[str, ...]:
    """Cobaya's line of names, or else the last line above the rows with a word for each column."""
    candidates = [tuple(_cells(line.replace("#", " ", 1))) for line in reversed(titles)]
    cobayas = [names for names in candidates if "minuslogpost" in names]
    fitting = [names for names in candidates if len(names) == width]
    return next(iter(cobayas + fitting), ())


def _ends_whole(lines: Sequence[str]) -> bool:
    """Whether a last line without a newline is whole. Only a fixed format can show that."""
    recent = lines[-50:]
    cells = [_cells(line) for line in recent]
    if len(recent) < 2 or len({len(row) for row in cells}) > 1:
        return False
    last_formats = {row[-1].translate(_DIGITS_TO_ZERO) for row in cells}
    return len(last_formats) == 1 or len({len(line) for line in recent}) == 1


def _numbers(path: Path, lines: dict[int, str]) -> Array:
    """The values of lines, which are keyed by their numbers in the file."""
    if not lines:
        return np.empty((0, 0))
    try:
        return np.loadtxt(list(lines.values()), ndmin=2)
    except ValueError:  # Another separator or a fault: go line by line, which is slower.
        pass
    rows: list[list[float]] = []
    for number, line in lines.items():
        where = f"{path} is damaged at line {number}"
        rows.append([_number(cell, line, where) for cell in _cells(line)])
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{where}: it has {len(rows[-1])} columns, and line {next(iter(lines))} has "
                f"{len(rows[0])}. Remove the wrong line, or restore the file."
            )
    return np.array(rows)


def _number(cell: str, line: str, where: str) -> float:
    try:
        return float(_FORTRAN_EXPONENT.sub("e", cell))
    except ValueError:
        cure = "Remove that line, or restore the file."
        if re.search(r"\d,\d", line) and re.search(r"\d[,\s]+[-\d]", cell):
            cure = "Save numbers with a decimal point and no thousands separator."
        raise InputError(f"{where}: '{cell[:40]}' is not a number. {cure}") from None
