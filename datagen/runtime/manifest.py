"""Knowing files by their content: inputs, to notice a change, and outputs, to spare a user's."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from datagen.runtime.progress import log, progress
from datagen.runtime.store import Store, read_versioned, write_versioned
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import sha256, writing_to

FORMAT = 1


class Checksums:
    """The SHA-256 of files, read again only after their size, times or inode change."""

    def __init__(self, cache: Path) -> None:
        self._cache = cache
        content = read_versioned(cache, FORMAT)
        if content is None and cache.exists():
            log.warning("%s is damaged and will be written again.", cache)
        self._known: dict[str, str] = (content or {}).get("files", {})

    def of(self, paths: Iterable[Path], *, threads: int = 1) -> dict[Path, str]:
        stamps = {path: stamp(path) for path in paths}
        new = [path for path, own in stamps.items() if own not in self._known]
        if new:
            with ThreadPoolExecutor(threads) as pool:
                sums = progress(pool.map(sha256, new), "checksums", total=len(new), unit="file")
                self._known |= dict(zip((stamps[path] for path in new), sums, strict=True))
            write_versioned(self._cache, FORMAT, {"files": self._known})
        return {path: self._known[own] for path, own in stamps.items()}


def stamp(path: Path) -> str:
    """What changes whenever a file is written or replaced."""
    status = path.stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {path.name}"


class OutputManifest:
    """The files that datagen wrote into one folder. It replaces and removes no others.

    If the list of them is damaged, a file counts as datagen's when it comes out the same again.
    """

    def __init__(self, folder: Path, manifest: Path) -> None:
        self.folder = folder
        self._manifest = manifest
        content = read_versioned(manifest, FORMAT) or {}
        self._is_damaged = not content and manifest.exists()
        self._key = content.get("key")
        self._files: dict[str, list[str]] = content.get("files", {})

    @property
    def names(self) -> list[str]:
        return sorted(self._files)

    def is_current(self, key: str) -> bool:
        """Whether the folder still holds what was published under ``key``."""
        return self._key == key and all(self._is_ours(name) for name in self._files)

    def check(self, names: Iterable[str] = ()) -> None:
        """Refuse if publishing ``names`` would replace a file of the user's, or their edits."""
        if self._is_damaged:  # Only `publish` can tell.
            return
        for name in sorted({*names, *self._files}):
            if (self.folder / name).exists() and not self._is_ours(name):
                raise InputError(
                    f"{self.folder / name} is not as datagen wrote it, and will not be "
                    "overwritten. Move it away, or choose another --out."
                )

    def publish(self, source: Path, key: str, *, last: str = "") -> None:
        """Move the files of ``source`` here, in place of those published before.

        The file ``last`` goes first and comes back last, so that it vouches for the others.
        """
        paths = [path for path in source.rglob("*") if path.is_file()]
        new = {path.relative_to(source).as_posix(): [sha256(path)] for path in paths}
        if self._is_damaged:
            self._rebuild(new)
        self.check(new)
        old = self._files
        self._write(None, {name: old.get(name, []) + new.get(name, []) for name in old | new})
        for name in sorted(old, key=lambda name: name != last):
            (self.folder / name).unlink(missing_ok=True)
        for name in sorted(new, key=lambda name: name == last):
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(source / name, self.folder / name)
        self._write(key, new)

    def update(self, key: str, write: Callable[[Path], None], *, last: str = "") -> bool:
        """`publish` the folder that ``write`` makes, unless it is current: then return False."""
        if self.is_current(key):
            return False
        self.folder.mkdir(exist_ok=True)
        with (
            writing_to(self.folder),
            tempfile.TemporaryDirectory(prefix=".partial-", dir=self._manifest.parent) as scratch,
        ):
            write(Path(scratch) / "new")
            self.publish(Path(scratch) / "new", key, last=last)
        return True

    def _rebuild(self, new: dict[str, list[str]]) -> None:
        """Adopt the files in the folder that equal the ``new`` ones, and refuse any that differ."""
        for name, checksums in sorted(new.items()):
            path = self.folder / name
            if path.exists() and not (path.is_file() and sha256(path) in checksums):
                raise InputError(
                    f"{self._manifest} is damaged, so datagen cannot tell whether it wrote {path}, "
                    "which differs from this run's. Move that away, or choose another --out."
                )
        log.warning("%s is damaged and will be written again.", self._manifest)
        self._files, self._is_damaged = new, False

    def _is_ours(self, name: str) -> bool:
        path = self.folder / name
        return path.is_file() and sha256(path) in self._files.get(name, [])

    def _write(self, key: str | None, files: dict[str, list[str]]) -> None:
        write_versioned(self._manifest, FORMAT, {"key": key, "files": files})
        self._key, self._files = key, files


def manifest_of(store: Store, name: str) -> OutputManifest:
    """The account of what the stage ``name`` wrote beside the store: a folder, or the diagnosis."""
    out = store.folder.parent
    return OutputManifest(out if name == "diagnosis" else out / name, store.folder / f"{name}.json")
