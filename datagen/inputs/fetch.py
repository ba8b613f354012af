"""Downloading a config's input files."""

import shutil
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Annotated, Self
from urllib.parse import quote, urlsplit

from pydantic import Field as Option
from pydantic import model_validator

from datagen.runtime.progress import log
from datagen.settings import Settings
from mflikeplik.support.archives import archived_files
from mflikeplik.support.download import NotFound, download
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file

Url = Annotated[str, Option(pattern=r"^https?://\S+$")]
# The names, relative to the folder of inputs, of which any one will do.
Names = Sequence[str]


class Download(Settings):
    """Where the inputs whose names match the pattern ``files`` come from.

    Either ``url`` is the folder that holds them, or ``archive`` a tar file that holds them at any
    depth, and may be compressed more than once. ``sha256`` is the checksum of the archive.
    """

    files: str
    url: Url | None = None
    archive: Url | None = None
    sha256: Annotated[str, Option(pattern=r"^[0-9a-f]{64}$")] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.url is None) == (self.archive is None):
            raise ValueError("give exactly one of url and archive")
        if self.sha256 and not self.archive:
            raise ValueError("sha256 goes with archive")
        return self


def fetch(sources: Sequence[Download], wanted: Iterable[Names], inputs: Path) -> None:
    """Download each wanted file that is not in ``inputs`` yet, from the first source that fits.

    A file appears only when it is whole, and an interrupted download is continued.
    """
    by_source: dict[Download, list[Names]] = defaultdict(list)
    for names in wanted:
        if not any((inputs / name).is_file() for name in names):
            by_source[_source_of(names[0], sources, inputs)].append(names)
    for source, missing in by_source.items():
        if source.url:
            for names in missing:
                _download_any(source.url, names, inputs)
        elif source.archive:
            archive = inputs / f".{PurePosixPath(urlsplit(source.archive).path).name}.whole"
            if not archive.is_file():
                download(source.archive, archive, sha256=source.sha256)
            _unpack(archive, source.archive, missing, inputs)
    log.info("All inputs are in %s; %d are new.", inputs, sum(map(len, by_source.values())))


def _source_of(name: str, sources: Sequence[Download], inputs: Path) -> Download:
    for source in sources:
        if fnmatchcase(name, source.files):
            return source
    raise InputError(
        f"{inputs / name} is missing, and no `files` under `downloads` matches '{name}'. "
        "Put the file there, or add where it comes from."
    )


def _download_any(folder: str, names: Names, inputs: Path) -> None:
    """Download the first of the names that the server has."""
    urls = [f"{folder.rstrip('/')}/{quote(Path(name).name)}" for name in names]
    for url, name in zip(urls, names, strict=True):
        with suppress(NotFound):
            download(url, inputs / name)
            return
    raise InputError(
        f"The server has no {' nor '.join(urls)}. Check `downloads` and the file's name."
    )


def _unpack(archive: Path, url: str, wanted: Sequence[Names], inputs: Path) -> None:
    """Copy out the wanted files, and delete the archive.

    Only regular files are read, and only to the config's paths: never to those in the archive.
    """
    targets = {Path(name).name: inputs / name for names in wanted for name in names}
    try:
        for path, content in archived_files(archive):
            if target := targets.get(path.name):
                with atomic_file(target) as scratch, scratch.open("wb") as file:
                    shutil.copyfileobj(content, file)
    except InputError as error:
        archive.unlink()
        raise InputError(f"{url}: {error}") from None
    for names in wanted:
        if not any((inputs / name).is_file() for name in names):
            raise InputError(
                f"The archive {url} holds no {Path(names[0]).name}. Check the file's name in the "
                f"config. The archive is kept as {archive}."
            )
    archive.unlink()
