"""A group of MPI processes: how they talk, and how they divide work and cores.

The caller brings the communicator, so importing this module never starts MPI.
"""

import os
import platform
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Processes:
    """The processes that work together: by default this one alone, which needs no MPI.

    This is number ``rank`` of ``size``, of which ``local`` run on this machine. ``comm`` is their
    mpi4py communicator. All of them must call `of`, `allgather`, `broadcast` and `barrier`.
    """

    rank: int = 0
    size: int = 1
    local: int = 1
    comm: Any = None

    @classmethod
    def of(cls, comm: Any) -> Self:
        """The processes of a communicator, or this one alone for None."""
        if comm is None or comm.size == 1:
            return cls()
        machine = platform.node()
        return cls(comm.rank, comm.size, comm.allgather(machine).count(machine), comm)

    def allgather(self, item: T) -> list[T]:
        """The item of every process, in the order of their ranks."""
        return self.comm.allgather(item) if self.size > 1 else [item]

    def broadcast(self, tasks: Sequence[Any] = ()) -> list[Any]:
        """Rank 0's tasks, on every rank. The others wait for them asleep."""
        self.barrier()
        return list(self.comm.bcast(tasks) if self.size > 1 else tasks)

    def barrier(self) -> None:
        """Wait for all processes, asleep: MPI's own barrier would keep a core busy."""
        if self.size > 1:
            request = self.comm.Ibarrier()
            while not request.Test():
                time.sleep(_POLL_SECONDS)

    def own_share(self, items: Sequence[T]) -> list[T]:
        """The items that fall to this process, when they are dealt out in turn."""
        return list(items[self.rank :: self.size])

    def gather_shares(self, results: Sequence[T]) -> list[T]:
        """From each process's results for its `own_share`, all results in the items' order."""
        shares = self.allgather(results)
        count = sum(map(len, shares))
        return [shares[i % self.size][i // self.size] for i in range(count)]

    def threads_each(self, most: int) -> int:
        """The threads, up to ``most``, that leave this machine's other processes their cores."""
        return max(1, min(most, (os.cpu_count() or 1) // self.local))
