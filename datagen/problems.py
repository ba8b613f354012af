"""Pydantic's complaints about a config, as one plain line for each key that is wrong."""

import difflib
import reprlib

from pydantic import ValidationError

from datagen.settings import Settings, types_in


def problems(error: ValidationError, root: type[Settings]) -> list[str]:
    """One line for each key that is wrong. Of a union's complaints, the most specific is kept."""
    lines: dict[str, str] = {}
    for item in sorted(error.errors(), key=lambda item: item["type"].endswith("_type"))[:1000]:
        place, known = _locate(item["loc"], root)
        if item["type"] == "extra_forbidden":
            key = str(item["loc"][-1])
            place = f"{place}.{key}".lstrip(".")
            close = difflib.get_close_matches(key.lower(), known, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
            if key in root.model_fields and place.startswith("bands."):
                cure = f"`{key}` belongs at the top level."
            message = f"unknown key. {cure}"
        elif item["type"] == "model_type":
            message = f"give a mapping with the keys {', '.join(known)}"
        elif item["type"] == "missing":
            message = "a value is missing here"
        elif item["type"] == "less_than_equal":
            limit = item["ctx"]["le"]
            message = f"{reprlib.repr(item['input'])} is past the limit of {limit:g}"
        elif item["type"] == "too_long" and item["ctx"]["field_type"] == "List":
            message = (
                f"{len(item['input'])} entries are past the limit of {item['ctx']['max_length']}"
            )
        elif item["type"] == "value_error":
            message = item["msg"].removeprefix("Value error, ")
        else:
            message = (
                f"{item['msg'][0].lower()}{item['msg'][1:]}, but is {reprlib.repr(item['input'])}"
            )
        lines.setdefault(place, f"{place}: {message}" if place else message)
    return list(lines.values())


def _locate(location: tuple[int | str, ...], section: type[Settings]) -> tuple[str, list[str]]:
    """The dotted path of the options in an error's location, and the keys of the last section."""
    path, is_entry = [], False
    for part in location:
        if is_entry:  # the name of a band
            path.append(str(part))
            is_entry = False
        elif isinstance(part, str) and part in section.model_fields:
            path.append(part)
            is_entry = part in ("bands", "transfer")
            types = types_in(section.model_fields[part].annotation)
            inner = [t for t in types if isinstance(t, type(Settings)) and issubclass(t, Settings)]
            if not inner:
                break
            section = inner[0]
    return ".".join(path), list(section.model_fields)
