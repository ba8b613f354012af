"""Reading NumPy's .npz archives, so that damage is an error and never a lost or changed array.

`numpy.load` trusts a zip file's directory, which has no checksum, and compares an array's checksum
only if it happens to read to the array's end. One flipped bit can then hide or shorten an array.
"""

import errno
import lzma
import os
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from mflikeplik.support.errors import DamagedFile

# The record that ends a zip file: its signature, and the number of members.
_END_RECORD = struct.Struct("<4s6xH10x")
_END_SIGNATURE = b"PK\x05\x06"
_MOST_COUNTED = 0xFFFF
# A flipped flag reads as encryption or an unknown compression, for which zipfile has RuntimeError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, ValueError, RuntimeError)


def read_npz(path: Path, *names: str) -> dict[str, NDArray[Any]]:
    """The arrays with these names, or all, from a file of `numpy.savez` or `savez_compressed`.

    Raises `DamagedFile` if the archive's directory or one of these arrays is not as it was
    written, or if a name is absent. Its message leaves the cure to the caller. A file that is
    missing or cannot be opened is an `OSError`. Nothing is unpickled.
    """
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                _check_directory(archive, file)
                members = {name.removesuffix(".npy"): name for name in archive.namelist()}
                if absent := [name for name in names if name not in members]:
                    raise zipfile.BadZipFile(f"it has no array {absent[0]}")
                return {name: _read_array(archive, members[name]) for name in names or members}
        except _DAMAGE as error:
            raise DamagedFile(f"{path} is damaged ({error}).") from None
        except OSError as error:
            if error.errno not in (None, errno.EINVAL):  # a bad stream; a seek before the start
                raise
            raise DamagedFile(f"{path} is damaged ({error}).") from None


def _check_directory(archive: zipfile.ZipFile, file: IO[bytes]) -> None:
    """See that the directory lists every member, under the name that the member itself has."""
    file.seek(-_END_RECORD.size, os.SEEK_END)
    signature, count = _END_RECORD.unpack(file.read(_END_RECORD.size))
    if signature != _END_SIGNATURE or count != min(len(archive.infolist()), _MOST_COUNTED):
        raise zipfile.BadZipFile("its directory does not list all its arrays")
    for member in archive.infolist():
        archive.open(member).close()


def _read_array(archive: zipfile.ZipFile, member: str) -> NDArray[Any]:
    with archive.open(member) as stream:
        try:
            return np.lib.format.read_array(stream, allow_pickle=False)
        finally:
            # zipfile tests the CRC-32 at the end. Its error replaces any from a garbled header.
            while stream.read(1 << 20):
                pass
