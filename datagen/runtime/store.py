"""Stage outputs on disk: each kept with the key of everything that it was computed from."""

import fcntl
import hashlib
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from datagen.runtime.progress import log
from mflikeplik.support.errors import DamagedFile, InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.npz import read_npz

# Format 2 derives the keys from each task's arguments, and adds the revisions.
FORMAT = 2

Arrays = dict[str, NDArray[Any]]


def digest(*parts: object) -> str:
    """A SHA-256 of plain values, settings, arrays and records, nested in lists and mappings."""
    return hashlib.sha256(json.dumps(_plain(parts), sort_keys=True).encode()).hexdigest()


def _plain(value: object) -> object:
    if isinstance(value, Record):
        return value.key
    if isinstance(value, BaseModel):
        return _plain(value.model_dump(mode="json"))
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


@dataclass(frozen=True)
class Record:
    """Named arrays in one .npz file, which count only if the file's key is ``key``."""

    path: Path
    key: str

    def revisions(self) -> dict[str, int] | None:
        """How often each function behind the file had been corrected when it was written.

        None means that the file is absent or damaged, or is from other inputs or settings.
        """
        try:
            stamp = read_npz(self.path, "_format", "_key")
            if int(stamp["_format"]) > FORMAT or str(stamp["_key"]) != self.key:
                return None
            if int(stamp["_format"]) == 1:
                return {}
            return json.loads(str(read_npz(self.path, "_revisions")["_revisions"]))
        except FileNotFoundError:
            return None
        except (OSError, DamagedFile):
            log.warning("%s is damaged and will be computed again.", self.path)
            return None

    def load(self, *names: str) -> Arrays:
        """The arrays with these names, or all."""
        try:
            arrays = read_npz(self.path, "_key", *names) if names else read_npz(self.path)
        except DamagedFile as error:
            raise DamagedFile(f"{error} Delete it and run again: it will be recomputed.") from None
        if str(arrays["_key"]) != self.key:
            raise InputError(f"{self.path} is out of date. Run its stage again.")
        return {name: array for name, array in arrays.items() if not name.startswith("_")}

    def save(self, arrays: Mapping[str, Any], revisions: Mapping[str, int]) -> None:
        stamp = {"_format": FORMAT, "_key": self.key, "_revisions": json.dumps(revisions)}
        with atomic_file(self.path) as scratch:
            np.savez(scratch, **{**stamp, **arrays})


@dataclass(frozen=True)
class Store:
    """The folder ``stages`` of a run, with a subfolder of records for each stage."""

    folder: Path

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Create the store or check its format, and keep other runs out of it."""
        marker = self.folder / "format.json"
        self.folder.mkdir(parents=True, exist_ok=True)
        strangers = [path for path in self.folder.iterdir() if not path.name.startswith(".")]
        if strangers and not marker.exists():
            raise InputError(
                f"{self.folder} holds files that datagen did not write. Choose another --out."
            )
        with exclusive(self.folder / ".lock", self.folder.parent):
            content = read_versioned(marker, FORMAT)  # Each record states its format too.
            if content is None and marker.exists():
                log.warning("%s is damaged and will be written again.", marker)
            if content is None or content["format"] < FORMAT:
                write_versioned(marker, FORMAT, {})
            remove_partial_files(self.folder)
            yield


def remove_partial_files(folder: Path) -> None:
    """Remove what a killed run was writing."""
    for path in list(folder.rglob(".partial-*")):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def exclusive(lock: Path, folder: Path) -> Iterator[None]:
    """Refuse to work in ``folder`` beside another process. The lock dies with its holder."""
    with lock.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another datagen is working in {folder}. Wait for it, or choose another folder."
            ) from None
        except OSError:
            log.warning("This file system has no locks: do not start a second run in %s.", folder)
        yield


def write_versioned(path: Path, version: int, content: Mapping[str, Any]) -> None:
    with atomic_file(path) as scratch:
        scratch.write_text(json.dumps({"format": version, **content}, indent=1), encoding="utf-8")


def read_versioned(path: Path, version: int) -> dict[str, Any] | None:
    """A JSON file from `write_versioned`, or None if it is absent, cut short or garbled.

    One of a newer format, or of another program, is refused.
    """
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None
    found = content.get("format") if isinstance(content, dict) else None
    if not isinstance(found, int):
        raise InputError(f"{path} is not as datagen wrote it. Remove it, or choose another folder.")
    if found > version:
        raise InputError(
            f"{path} has format {found}, and this datagen reads up to {version}. "
            "Upgrade mflikeplik, or choose another folder."
        )
    return content
