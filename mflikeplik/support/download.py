"""Downloads with a progress bar, retries and resumption."""

import logging
import re
import time
from http import HTTPStatus
from pathlib import Path

import requests
from tqdm import tqdm

from mflikeplik.support import files
from mflikeplik.support.errors import InputError

_log = logging.getLogger("mflikeplik")

# Seconds to wait before each further try. A try that brings new bytes starts the list again.
RETRY_WAITS = (1.0, 3.0, 10.0, 30.0)
_TIMEOUT = 60
_WORTH_RETRYING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class NotFound(InputError):
    """The server has no such file."""


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _continue(url: str, partial: Path, name: str, progress: bool) -> None:
    """Bring ``partial`` to the end of the file, or raise a RequestException."""
    # The server's name for the version that we hold part of, so that two are never spliced.
    version = partial.with_name(f"{partial.name}.version")
    headers = {"Accept-Encoding": "identity"}
    if start := _size(partial):
        headers["Range"] = f"bytes={start}-"
        if version.exists():
            headers["If-Range"] = version.read_text()
    with requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT) as response:
        status = response.status_code
        sent = re.match(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if status == HTTPStatus.PARTIAL_CONTENT and sent and int(sent[1]) == start:
            total = int(sent[2])
        elif status == HTTPStatus.OK:
            start, total = 0, int(response.headers.get("Content-Length", 0))
        elif status in (HTTPStatus.PARTIAL_CONTENT, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
            partial.unlink(missing_ok=True)
            raise requests.RequestException("the server cannot resume this file")
        elif status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _WORTH_RETRYING:
            raise requests.RequestException(f"the server answers {status} {response.reason}")
        else:
            error = NotFound if status == HTTPStatus.NOT_FOUND else InputError
            raise error(f"{url} answers {status} {response.reason}. Check the address.")
        with (
            partial.open("ab" if start else "wb") as file,
            tqdm(
                desc=name,
                total=total or None,
                initial=start,
                unit="B",
                unit_scale=True,
                disable=not progress,
            ) as bar,
        ):
            if tag := response.headers.get("Last-Modified") or response.headers.get("ETag"):
                version.write_text(tag)
            for chunk in response.iter_content(1 << 16):
                bar.update(file.write(chunk))
    if _size(partial) < total:
        raise requests.RequestException(f"the server stopped at {_size(partial)} of {total} bytes")
    version.unlink(missing_ok=True)


def download(url: str, target: Path, *, sha256: str | None = None, progress: bool = True) -> None:
    """Fetch ``url`` to ``target``, which appears only when whole.

    What has arrived is kept beside it as ``.NAME.partial``, and the next call continues from there.
    """
    partial = target.with_name(f".{target.name}.partial")
    target.parent.mkdir(parents=True, exist_ok=True)
    furthest, failures = _size(partial), 0
    while True:
        try:
            with files.writing_to(target):
                _continue(url, partial, target.name, progress)
            break
        except requests.RequestException as error:
            if _size(partial) > furthest:
                furthest, failures = _size(partial), 0
            if failures == len(RETRY_WAITS) or isinstance(error, ValueError):
                raise InputError(
                    f"Could not download {url}: {error}. Check the address and the network, and "
                    "run the same command again: it continues where it stopped."
                ) from None
            _log.warning("%s: %s. Trying again.", target.name, error)
            time.sleep(RETRY_WAITS[failures])
            failures += 1
    if sha256 is not None and files.sha256(partial) != sha256:
        partial.unlink()
        raise InputError(f"{url} did not give the expected file (wrong SHA-256). Try again.")
    partial.replace(target)
