"""One call of a Boltzmann code, as its parameters and outputs; and the .npz format for calls."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import DamagedFile, InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.npz import read_npz

VERSION, FIT_VERSION = 2, 4  # of calls alone, and of a chain's fit with its calls
#: What an archive that is sound, but not one of ours, can raise.
DAMAGE = (OSError, ValueError, KeyError, TypeError)
# Longer arrays are kept in single precision, which is far below any code's numerical noise.
_SHORT = 100

Outputs = dict[str, Array]


class Call(NamedTuple):
    """The values of the parameters that vary, and the results: none if the code failed there."""

    point: Array
    outputs: Outputs
    borrowed: bool = False  # made under other settings, and corrected to these


def as_stored(outputs: Outputs) -> Outputs:
    """The outputs as they come back from a file, so that a fit is the same before and after."""
    return {key: _compact(value, value.size).astype(float) for key, value in outputs.items()}


def _compact(values: Array, size: int) -> Array:
    return values.astype(np.float32) if size > _SHORT else values


def to_json(value: object) -> str:
    """``value`` as JSON with sorted keys. NumPy's numbers and arrays count as plain ones."""

    def plain(item: object) -> object:
        if hasattr(item, "tolist"):
            return item.tolist()
        raise InputError(
            f"The surrogate cannot record the setting {item!r}. Use numbers, names and lists."
        )

    return json.dumps(value, sort_keys=True, default=plain)


def digest(value: object) -> str:
    """A short name for ``value``, the same for 1 and 1.0."""
    same = json.loads(to_json(value), parse_int=float)
    return hashlib.sha256(to_json(same).encode()).hexdigest()[:16]


def write_calls(
    path: Path,
    header: Mapping[str, Any],
    calls: Sequence[Call],
    version: int = VERSION,
    tables: Mapping[str, NDArray[Any]] | None = None,
) -> None:
    """Save calls, atomically. Those that succeeded must have the same outputs.

    ``tables`` are other arrays, which come back under that key of the header.
    """
    done = [call for call in calls if call.outputs]
    keys = list(done[0].outputs) if done else []
    arrays = {
        "header": np.array(to_json({**header, "version": version, "keys": keys})),
        "points": np.array([call.point for call in done]),
        "failures": np.array([call.point for call in calls if not call.outputs]),
    }
    arrays |= {f"table_{name}": table for name, table in (tables or {}).items()}
    for index, key in enumerate(keys):
        stack = np.array([call.outputs[key] for call in done])
        arrays[f"output_{index}"] = _compact(stack, stack[0].size)
    with atomic_file(path) as scratch:
        np.savez(scratch, **arrays)  # type: ignore[arg-type]


def read_calls(path: Path) -> tuple[dict[str, Any], list[Call]]:
    """The header and the calls. A damaged file, or one of a later format, is an `InputError`."""
    try:
        arrays = read_npz(path)
        header = json.loads(str(arrays["header"]))
        if header["version"] not in range(VERSION, FIT_VERSION + 1):
            raise InputError(
                f"{path} has the surrogate's format {header['version']}, where this release "
                f"reads up to {FIT_VERSION}. Upgrade mflikeplik."
            )
        header["tables"] = {k[6:]: arrays[k] for k in arrays if k.startswith("table_")}
        stacks = {k: arrays[f"output_{i}"].astype(float) for i, k in enumerate(header["keys"])}
        calls = [
            Call(point, {key: np.asarray(stack[row]) for key, stack in stacks.items()})
            for row, point in enumerate(arrays["points"])
        ]
        return header, calls + [Call(point, {}) for point in arrays["failures"]]
    except DamagedFile as error:
        raise InputError(f"{error} Delete it.") from None
    except DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). Delete it.") from None
