"""Transfer functions: the share of the signal's power that a survey's filtering leaves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from datagen.fields import Field, Pair, as_e
from datagen.settings import Settings
from mflikeplik.model.spectrum import Band
from mflikeplik.support.arrays import Array
from mflikeplik.support.ell_tables import ell_column, plain_name, read_ell_table, value_columns
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import Table

_FLOOR = 1e-4  # Keeps ratios finite where a filter leaves nothing.
_LEAST, _MOST = 0.02, 2.0  # within the bins
_FEWEST_MODES = 0.05  # The errors count no smaller share of the modes.
_PREFIXES = ("", "f", "fl", "fell", "tf", "transfer")
_NAMES = {
    "TT": ("tt", "t", "temperature"),
    "EE": ("ee", "e", "pp", "p", "pol", "polarization", "polarisation"),
    "TE": ("te", "tp"),
}
_FORM = (
    "Give the columns ell, TT and EE, or for means over bins lmin, lmax, TT and EE: the power "
    "after filtering over that before."
)

# F_ell from ell = 0, under TT, EE and perhaps TE.
Curves = Mapping[str, Array]


class TransferSettings(Settings):
    """The transfer function of one band, or of one pair of bands.

    ``removes_modes`` is true for a filter that takes some modes out whole, such as those along
    the scan, and false for one that scales all modes of a multipole alike.
    """

    file: str
    removes_modes: bool | None = None


@dataclass(frozen=True)
class Filters:
    """The ``curves`` of some pairs of bands, a band with itself too, and those that lose modes."""

    curves: Mapping[tuple[Band, Band], Curves] = field(default_factory=dict)
    removing: frozenset[Band] = frozenset()

    def transfer(self, pair: Pair) -> Array | float:
        """F_ell of two fields.

        Unless it is given, it follows from each field's own. Filters that remove modes are taken
        to be nested, so that two maps share the modes of the poorer. Others multiply amplitudes.
        """
        a, b = map(as_e, pair)
        kind = "TE" if a.channel != b.channel else 2 * a.channel
        for bands in (a.map.freq, b.map.freq), (b.map.freq, a.map.freq):
            if kind in self.curves.get(bands, ()):
                return self.curves[bands][kind]
        scaled: Array | float = 1.0
        shares = []
        for end in (a, b):
            if own := self.curves.get((end.map.freq, end.map.freq)):
                if end.map.freq in self.removing:
                    shares.append(own[2 * end.channel])
                else:
                    scaled = scaled * np.sqrt(own[2 * end.channel])
        return scaled * np.min(shares, axis=0) if shares else scaled

    def modes(self, fields: list[Field]) -> dict[Field, Array]:
        """The share of each multipole's modes that is left, for the fields that lose any."""
        return {
            own: np.clip(self.transfer((own, own)), _FEWEST_MODES, 1)
            for own in fields
            if own.map.freq in self.removing
        }


def read_curves(
    path: Path, lmax: int, used: tuple[int, int], *, is_polarized: bool = True
) -> dict[str, Array]:
    """A table of F_ell, which must cover the multipoles ``used`` by the bins."""
    table = read_ell_table(path)
    names = list(map(plain_name, table.names))
    edges = [names.index(n) for n in ("lmin", "lmax", "ellmin", "ellmax") if n in names]
    position = None if edges else _multipoles(table)
    columns = [index for index in value_columns(table, position) if index not in edges]
    named = {
        kind: index
        for kind, words in _NAMES.items()
        for index in columns
        if names and names[index] in {start + word for start in _PREFIXES for word in words}
    }
    if len(columns) == 1 and not named.keys() - {"TT"}:
        if named and is_polarized:
            raise InputError(f"{path} has TT alone, and the maps are polarized. {_FORM}")
        named = dict.fromkeys(("TT", "EE"), columns[0])
    elif not names and len(columns) == 2:
        named = dict(zip(("TT", "EE"), columns, strict=True))
    if not {"TT", "EE"} <= named.keys() or len(edges) not in (0, 2):
        raise InputError(f"{path}: its columns are not clear. {_FORM}")

    ell = np.arange(lmax + 1)
    if position is None:
        starts, ends = (table.integers(index) for index in edges)
        is_ordered = np.all(starts[1:] == ends[:-1] + 1) and np.all(starts <= ends)
        first, last = starts[0], ends[-1]
        rows = np.minimum(np.searchsorted(ends, ell), len(ends) - 1)
        curves = {kind: table.column(index)[rows] for kind, index in named.items()}
    else:
        nodes = table.column(position)
        is_ordered, first, last = np.all(np.diff(nodes) > 0), nodes[0], nodes[-1]
        curves = {kind: np.interp(ell, nodes, table.column(at)) for kind, at in named.items()}
    if not is_ordered or first > used[0] or last < used[1]:
        raise InputError(
            f"{path} must cover ell = {used[0]} to {used[1]}, in order and with no gap, and goes "
            f"from {first:g} to {last:g}. {_FORM}"
        )
    return {kind: checked_curve(curve, used, path) for kind, curve in curves.items()}


def _multipoles(table: Table) -> int:
    """Their column. They need not be whole numbers."""
    position = ell_column(table)
    if position is None and not (table.values.shape[1] > 1 and table.column(0).max() > _MOST):
        raise InputError(f"{table.path} has no column of multipoles. {_FORM}")
    return position or 0


def checked_curve(curve: Array, used: tuple[int, int], origin: object) -> Array:
    """F_ell with a floor, if it is plausible within the bins."""
    inside = curve[used[0] : used[1] + 1]
    if (is_bad := ~((inside >= _LEAST) & (inside <= _MOST))).any():
        raise InputError(
            f"{origin}: the transfer function is {inside[is_bad][0]:.3g} at ell = "
            f"{used[0] + is_bad.argmax()}. Within the bins it must lie between {_LEAST} and "
            f"{_MOST}: give a ratio of powers, and keep the band's range to where it has signal."
        )
    return np.clip(np.nan_to_num(curve), _FLOOR, _MOST)


def read_filters(
    settings: Mapping[tuple[Band, Band], TransferSettings],
    inputs: Path,
    lmax: int,
    used: Mapping[tuple[Band, Band], tuple[int, int]],
    is_polarized: bool,
) -> Filters:
    """Those of a config. ``used`` has the first and last multipoles that each must cover."""
    return Filters(
        {
            pair: read_curves(inputs / own.file, lmax, used[pair], is_polarized=is_polarized)
            for pair, own in settings.items()
        },
        frozenset(a for (a, _), own in settings.items() if own.removes_modes),
    )
