"""Writing files so that none is ever half there, and checking that they are whole."""

import errno
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SCRATCH_PREFIX = ".partial-"


def _scratch_name(target: Path) -> Path:
    """A hidden, unused name beside ``target`` with the same suffix."""
    target.parent.mkdir(parents=True, exist_ok=True)
    return target.with_name(f"{_SCRATCH_PREFIX}{uuid.uuid4().hex[:8]}-{target.name}")


@contextmanager
def writing_to(target: Path) -> Iterator[None]:
    """Name ``target`` in a failed write, as on a full disk, if the error names no lasting file."""
    try:
        yield
    except OSError as error:
        is_named = error.filename and _SCRATCH_PREFIX not in str(error.filename)
        # Subclasses are other faults: a broken pipe, or a failed request.
        if is_named or type(error) is not OSError:
            raise
        # NumPy and astropy report a short write in words, with no error number.
        cause = error.strerror or f"Not all could be written ({error})"
        raise OSError(error.errno or errno.ENOSPC, cause, str(target)) from error


@contextmanager
def atomic_file(target: Path) -> Iterator[Path]:
    """Yield a path to write to. It becomes ``target`` only if the block ends without an error."""
    scratch = _scratch_name(target)
    try:
        with writing_to(target):
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(target: Path) -> Iterator[Path]:
    """Yield an empty folder to fill. It replaces ``target`` only if the block raises no error.

    The caller decides whether an existing ``target`` may be replaced.
    """
    target = target.resolve()
    scratch = _scratch_name(target)
    scratch.mkdir()
    try:
        with writing_to(target):
            yield scratch
        old = _scratch_name(target)
        if target.exists():
            target.rename(old)
        scratch.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def sha256(path: Path) -> str:
    """The SHA-256 of a file's bytes, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cache_folder() -> Path:
    """Where results that can be recomputed are kept. It may not exist yet."""
    if chosen := os.environ.get("MFLIKEPLIK_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mflikeplik"
