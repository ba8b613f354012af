"""Names for maps and their channels, shared by every stage."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from mflikeplik.model.spectrum import Band

T = TypeVar("T")


class MapId(NamedTuple):
    """One map.

    Attributes:
        freq: Its band: a frequency in GHz, or a name.
        split: The name of its split.

    Example:
        >>> str(datagen.MapId(143, "hm1"))
        '143hm1'
    """

    freq: Band
    split: str

    def __str__(self) -> str:
        return f"{self.freq}{self.split}"

    def __lt__(self, other: Any) -> bool:
        """Bands that are numbers come before those that are names."""
        return (isinstance(self.freq, str), *self) < (isinstance(other.freq, str), *other)


class Field(NamedTuple):
    """One channel of one map. Two of them name a spectrum in `datagen.stages.spectra`.

    Attributes:
        map: The `MapId`.
        channel: "T", "E" or "B". B has the mask and the noise of E.

    Example:
        >>> t = datagen.Field(datagen.MapId(143, "hm1"), "T")
        >>> auto_spectrum = datagen.stages.spectra(run)[t, t]
    """

    map: MapId
    channel: str

    def __str__(self) -> str:
        return f"{self.map}_{self.channel}"


# The spectrum of a first field with a second. T of one map with E of another is a TE spectrum.
Pair = tuple[Field, Field]

_NOISE_MARK = " noise"  # No split has a space in its name.


def as_e(field: Field) -> Field:
    """The field whose mask and noise this one has: E for B, and otherwise itself."""
    return Field(field.map, "E") if field.channel == "B" else field


def pair_as_e(pair: Pair) -> Pair:
    return as_e(pair[0]), as_e(pair[1])


def exchanged(pair: Pair) -> Pair:
    """The pair that a mask mixes with one of E and B: BB for EE, and BE for EB."""
    a, b = (Field(field.map, "B" if field.channel == "E" else "E") for field in pair)
    return a, b


def kind_of(pair: Pair) -> str:
    """TT, TE, TB, EE, EB or BB, whichever field comes first."""
    return "".join(sorted((field.channel for field in pair), reverse=True))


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
