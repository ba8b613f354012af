"""Names for maps and their channels, shared by every stage."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class MapId(NamedTuple):
    """One map: a frequency in GHz and the name of a split, such as "hm1"."""

    freq: int
    split: str

    def __str__(self) -> str:
        return f"{self.freq}{self.split}"


class Field(NamedTuple):
    """One channel of one map, "T" or "E". Each has its own mask; B shares that of E."""

    map: MapId
    channel: str

    def __str__(self) -> str:
        return f"{self.map}_{self.channel}"


# The spectrum of a first field with a second. T of one map with E of another is a TE spectrum.
Pair = tuple[Field, Field]

_NOISE_MARK = " noise"  # No split has a space in its name.


def noise_of(field: Field) -> Field:
    """The noise in a field, as a field of its own. The plain name then stands for its signal."""
    return Field(MapId(field.map.freq, field.map.split + _NOISE_MARK), field.channel)


def is_noise(field: Field) -> bool:
    return field.map.split.endswith(_NOISE_MARK)


def holder(field: Field) -> Field:
    """The field whose noise this is; or the field itself."""
    return Field(MapId(field.map.freq, field.map.split.removesuffix(_NOISE_MARK)), field.channel)


def pair_name(pair: Pair) -> str:
    """The name under which a pair's array is stored, such as ``100hm1_Tx143hm2_E``."""
    return f"{pair[0]}x{pair[1]}"


def by_name(values: Mapping[Pair, T]) -> dict[str, T]:
    return {pair_name(pair): value for pair, value in values.items()}


def by_pair(fields: Sequence[Field], named: Mapping[str, T], prefix: str = "") -> dict[Pair, T]:
    """The reverse of `by_name`, for those pairs of these fields that are there."""
    names = {(a, b): prefix + pair_name((a, b)) for a in fields for b in fields}
    return {pair: named[name] for pair, name in names.items() if name in named}


def label(field: Field) -> str:
    """A field as the user reads of it: ``143hm1 T``, or ``143hm1 P`` for polarization."""
    return f"{field.map} {'T' if field.channel == 'T' else 'P'}"
