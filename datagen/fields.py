"""Names for maps and their channels, shared by every stage."""

from typing import NamedTuple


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
