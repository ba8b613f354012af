"""Progress bars with a time estimate. They show when the "datagen" logger is at INFO."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

log = logging.getLogger("datagen")


def _options(label: str, unit: str) -> dict[str, Any]:
    """A terminal gets a live bar; a log file gets an update every half minute."""
    live = sys.stderr.isatty()
    return {
        "desc": f"  {label}",
        "unit": unit,
        "disable": not log.isEnabledFor(logging.INFO),
        "leave": not live,
        "delay": 0.5 if live else 30,
        "mininterval": 0.2 if live else 30,
        "maxinterval": 60,
        "smoothing": 0.1,
        "dynamic_ncols": live,
    }


def progress(items: Iterable[T], label: str, *, unit: str, total: int | None = None) -> Iterator[T]:
    """Iterate over ``items`` behind a bar."""
    return iter(tqdm(items, total=total, **_options(label, unit)))


@contextmanager
def reporter(label: str, *, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that moves a bar: call it with the steps done and the steps in all."""
    with tqdm(**_options(label, unit)) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report
