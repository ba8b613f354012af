"""Reading a tar archive by its content, however often and with whatever it was compressed."""

import bz2
import gzip
import io
import lzma
import tarfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from mflikeplik.support.errors import InputError

MOST_LAYERS = 3
MOST_MEMBERS = 100_000
# An archive may unpack to this many bytes, or to this multiple of its size if that is more.
MOST_BYTES = 8 * 10**9
MOST_GROWTH = 20

_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (tarfile.TarError, EOFError, OSError, zlib.error, lzma.LZMAError)


def _too_large(limit: int) -> InputError:
    return InputError(
        f"The archive unpacks to more than the limit of {limit / 1e9:.3g} GB or {MOST_MEMBERS} "
        "files. If it is the right one, unpack it yourself."
    )


class _Limited(io.RawIOBase):
    """One layer's content, which may not be longer than ``limit``."""

    def __init__(self, source: IO[bytes], limit: int) -> None:
        self._source, self._limit, self._count = source, limit, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(len(buffer))
        self._count += len(data)
        if self._count > self._limit:
            raise _too_large(self._limit)
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def _uncompressed(file: IO[bytes], limit: int) -> Iterator[IO[bytes]]:
    """The file from its start, with every layer of compression taken off."""
    file.seek(0)
    with ExitStack() as layers:
        for _ in range(MOST_LAYERS + 1):
            stream = io.BufferedReader(_Limited(file, limit), 1 << 20)
            start = stream.peek()
            opener = next((f for magic, f in _OPENERS.items() if start.startswith(magic)), None)
            if opener is None or start[257:262] == b"ustar":  # A tar begins with any file's name.
                yield stream
                return
            file = layers.enter_context(opener(stream))
    raise InputError(
        f"The archive is compressed more than the limit of {MOST_LAYERS} times over. If it is the "
        "right one, unpack it yourself."
    )


def _check(file: IO[bytes], limit: int) -> None:
    """Read every layer to its end, where its checksum is."""
    try:
        with _uncompressed(file, limit) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
            total = 0
            for count, member in enumerate(tar, start=1):
                total += member.size  # A sparse member is larger than the room that it takes.
                if total > limit or count > MOST_MEMBERS:
                    raise _too_large(limit)
            while stream.read(1 << 20):
                pass
    except _DAMAGE as error:
        raise InputError(
            f"This is not a whole tar archive, plain or compressed with gzip, bzip2 or xz "
            f"({error}). Check the address, and try again."
        ) from None


def archived_files(archive: Path) -> Iterator[tuple[PurePosixPath, IO[bytes]]]:
    """The name and content of each regular file, once the whole archive has been checked.

    A content can be read until the next is asked for. Links, and names that lead out of the
    archive's own folder, are passed over.
    """
    limit = max(MOST_BYTES, MOST_GROWTH * archive.stat().st_size)
    with archive.open("rb") as file:
        _check(file, limit)
        with _uncompressed(file, limit) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                name = PurePosixPath(member.name.lstrip("/"))
                regular = member.isfile() and ".." not in name.parts
                if regular and (content := tar.extractfile(member)):
                    yield name, content
