"""Which stages a run has done, what they gave, and how long each took."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from datagen.runtime.progress import log

T = TypeVar("T")


@dataclass
class Effort:
    """The time that a stage took, less that of the stages it called, and whether it had work."""

    seconds: float = 0.0
    worked: bool = False


class Journal:
    """The results and the efforts of one run, by the name of their stage."""

    def __init__(self) -> None:
        self.results: dict[str, Any] = {}
        self.efforts: dict[str, Effort] = {}
        self._active = [Effort()]

    def note_work(self) -> None:
        """Record that the stage under way had something to compute."""
        self._active[-1].worked = True

    def perform(self, name: str, work: Callable[[], T]) -> T:
        """Do a stage's work once, and report on it."""
        if name not in self.results:
            effort, start = Effort(), time.perf_counter()
            self._active.append(effort)
            try:
                self.results[name] = work()
            finally:
                self._active.pop()
            elapsed = time.perf_counter() - start
            effort.seconds += elapsed
            self._active[-1].seconds -= elapsed
            self.efforts[name] = effort
            status = f"done in {effort.seconds:.1f} s" if effort.worked else "nothing to do"
            log.info("%-13s %s", name, status)
        return self.results[name]
