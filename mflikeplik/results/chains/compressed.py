"""A run's files, whether plain or compressed one by one with gzip, bzip2 or xz."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_text

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def plain_path(path: Path) -> Path:
    """The path that a file had before it was compressed."""
    return path.with_suffix("") if path.suffix in _OPENERS else path


def stored_path(path: Path) -> Path:
    """``path``, or its compressed form if only that exists."""
    forms = [path, *(Path(f"{path}{suffix}") for suffix in _OPENERS)]
    return next((form for form in forms if form.is_file()), path)


def is_stored(path: Path) -> bool:
    """Whether the file exists, plain or compressed."""
    return stored_path(path).is_file()


def read_stored(path: Path) -> str:
    """The text of a plain or compressed file."""
    path = stored_path(path)
    if path.suffix not in _OPENERS:
        return read_text(path)
    try:
        with _OPENERS[path.suffix](path, "rt", encoding="utf-8-sig") as file:
            return str(file.read())
    except (OSError, EOFError, UnicodeDecodeError, lzma.LZMAError, zlib.error) as error:
        raise InputError(
            f"{path} cannot be unpacked to text: {error}. Copy or download it again."
        ) from None
