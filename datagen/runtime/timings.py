"""How long each stage of a run took, and whether it had anything to compute."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from datagen.runtime.progress import log


@dataclass
class Effort:
    """The time that a stage took, less that of the stages it called, and whether it had work."""

    seconds: float = 0.0
    worked: bool = False


class Timings:
    """The efforts of one run, by the name of their stage."""

    def __init__(self) -> None:
        self.efforts: dict[str, Effort] = {}
        self._active = [Effort()]

    def note_work(self) -> None:
        """Record that the stage under way had something to compute."""
        self._active[-1].worked = True

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Count the time of a block for one stage, and not for the stage around it."""
        effort, start = self.efforts.setdefault(stage, Effort()), time.perf_counter()
        self._active.append(effort)
        try:
            yield
        finally:
            self._active.pop()
            elapsed = time.perf_counter() - start
            effort.seconds += elapsed
            self._active[-1].seconds -= elapsed

    def report(self, stage: str) -> None:
        """Log that a stage is finished."""
        effort = self.efforts[stage]
        status = f"done in {effort.seconds:.1f} s" if effort.worked else "nothing to do"
        log.info("%-13s %s", stage, status)
