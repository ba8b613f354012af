"""What every section of the config shares: a strict base class, and values that differ by map."""

from collections.abc import Mapping
from typing import TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict

from datagen.fields import MapId
from mflikeplik.support.errors import InputError

T = TypeVar("T")

# One value for all maps, or one for each frequency (100) or map ("100hm1").
PerMap: TypeAlias = T | dict[int | str, T]


class Settings(BaseModel):
    """A section of the config. It cannot change, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def per_map(value: PerMap[T], map_id: MapId) -> T:
    """The value for one map: its own entry if there is one, or else its frequency's."""
    if not isinstance(value, Mapping):
        return value
    entries = {str(key): entry for key, entry in value.items()}
    for key in (str(map_id), str(map_id.freq)):
        if key in entries:
            return entries[key]
    raise InputError(
        f"There is no entry for {map_id} among {', '.join(entries)}. "
        f"Add one under '{map_id}' or '{map_id.freq}'."
    )


def fill(template: str, map_id: MapId) -> str:
    """A file name with {freq} and {split} replaced, and {n} by the digits that end the split."""
    number = map_id.split[len(map_id.split.rstrip("0123456789")) :]
    try:
        return template.format(freq=map_id.freq, split=map_id.split, n=number)
    except (KeyError, IndexError, ValueError, AttributeError) as error:
        raise InputError(
            f"Cannot fill in '{template}': only {{freq}}, {{split}} and {{n}} may stand in braces."
        ) from error
