"""What every section of the config shares: a strict base class, and values that differ by map."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, TypeAlias, TypeVar, cast, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
)

from datagen.fields import MapId
from mflikeplik.support.errors import InputError

T = TypeVar("T")

# Limits, far above any analysis. They keep a slip in a config from hanging the run.
MAX_ELL = 100_000
MAX_NSIDE = 16_384
MAX_SPLITS = 64

# One value for all maps, or one for each band (100) or map ("100hm1").
PerMap: TypeAlias = T | dict[int | str, T]


class Settings(BaseModel):
    """A section of the config. It cannot change, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # Keys that a dump holds only if they are used. Dumps identify stored results, so a key that
    # is added to a section belongs here, or those results are all computed again.
    later_keys: ClassVar[tuple[str, ...]] = ()

    # Keys whose numbers may stand for switches.
    switch_keys: ClassVar[tuple[str, ...]] = ()

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        """Refuse ``apodize: yes``, which pydantic would take for 1 arcmin."""
        key = str(info.field_name)
        types = list(types_in(cls.model_fields[key].annotation))
        is_numeric = (int in types or float in types) and key not in cls.switch_keys
        if is_numeric and _holds_true(value):
            raise ValueError("this takes a number, not true, yes or on")
        return value

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> Any:
        fields = type(self).model_fields
        unused = [key for key in self.later_keys if getattr(self, key) == fields[key].default]
        return {key: value for key, value in dump(self).items() if key not in unused}


def types_in(annotation: Any) -> Iterator[Any]:
    """An annotation, and all those within it."""
    yield annotation
    for argument in get_args(annotation):
        yield from types_in(argument)


def _holds_true(value: object) -> bool:
    if isinstance(value, Mapping):
        return any(map(_holds_true, value.values()))
    return any(map(_holds_true, value)) if isinstance(value, list | tuple) else value is True


def per_map(value: PerMap[T], map_id: MapId) -> T:
    """The value for one map: its own entry if there is one, or else its band's."""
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
    """A name with {band} or {freq} and {split} filled in, and {n} as the split's last digits."""
    number = map_id.split[len(map_id.split.rstrip("0123456789")) :]
    try:
        if re.search(r"\{\w*:[^}]*(\d{3}|\{)", template):
            raise ValueError("the field is too wide")
        return template.format(band=map_id.freq, freq=map_id.freq, split=map_id.split, n=number)
    except (KeyError, IndexError, ValueError, AttributeError) as error:
        raise InputError(
            f"Cannot fill in '{template}': only {{band}}, {{freq}}, {{split}} and {{n}} may stand "
            "in braces."
        ) from error


def choice_for(value: PerMap[str | int], map_id: MapId) -> str | int:
    """The column or table of one map: a number from 1, or a name with any braces filled in."""
    choice = cast("str | int", per_map(value, map_id))
    return fill(choice, map_id) if isinstance(choice, str) else choice
