"""Sharing calls among MPI processes: the first one decides, and all compute."""

import os
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from cobaya import mpi
from cobaya.log import LoggedError
from threadpoolctl import threadpool_info, threadpool_limits

from mflikeplik.support.errors import InputError

T = TypeVar("T")
Work = Callable[[Any], Any]
Spread = Callable[[Sequence[Any]], list[Any]]


@dataclass(frozen=True)
class Ranks:
    """The processes that work together. By default, this one alone."""

    rank: int = 0
    size: int = 1

    @classmethod
    def agreeing_on(cls, key: object) -> "Ranks":
        """All of Cobaya's processes, or each alone if they have different models."""
        everyone = cls(mpi.rank(), mpi.size())
        everyone._share_cores()
        return everyone if all(other == key for other in everyone._exchange(key)) else cls()

    def _exchange(self, item: object) -> list[Any]:
        return mpi.allgather(item) if self.size > 1 else [item]

    def _share_cores(self) -> None:
        """Divide each machine's cores among its processes, unless OMP_NUM_THREADS is set."""
        neighbours = self._exchange(platform.node()).count(platform.node())
        if neighbours > 1 and "OMP_NUM_THREADS" not in os.environ:
            default = max(pool["num_threads"] for pool in threadpool_info())
            threadpool_limits(max(1, min(default, (os.cpu_count() or 1) // neighbours)))

    def lead(self, plan: Callable[[Spread], T], work: Work) -> T:
        """The result of ``plan``, which the first process follows. Every process must call this.

        ``plan`` gets a function that applies ``work`` to some items, with all processes' help.
        An error in any process is raised in all.
        """
        if self.rank == 0:
            message = _attempt(plan, lambda items: _unwrap(self._spread(work, items)))
            self._exchange(("done", message))
        else:
            while (order := self._exchange(None)[0])[0] == "work":
                self._do_share(work, order[1])
            message = order[1]
        return _unwrap([message])[0]

    def _spread(self, work: Work, items: Sequence[Any]) -> list[Any]:
        self._exchange(("work", items))
        return self._do_share(work, items)

    def _do_share(self, work: Work, items: Sequence[Any]) -> list[Any]:
        mine = [_attempt(work, item) for item in items[self.rank :: self.size]]
        shares = self._exchange(mine)
        return [shares[i % self.size][i // self.size] for i in range(len(items))]


def _attempt(function: Work, argument: Any) -> Any:
    try:
        return function(argument)
    except LoggedError as error:  # which cannot be sent to another process
        return InputError(str(error))
    except Exception as error:
        return error


def _unwrap(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results
