"""Shares Boltzmann code calls among MPI processes: the first chooses the points, all compute."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from cobaya import mpi
from cobaya.log import LoggedError
from threadpoolctl import threadpool_info, threadpool_limits

from mflikeplik.support.errors import InputError
from mflikeplik.support.parallel import Processes

T = TypeVar("T")
Work = Callable[[Any], Any]
Spread = Callable[[Sequence[Any]], list[Any]]

_NO_ORDER: tuple[str, Any] = ("none", None)  # what the others send as the first gives its order


class Ranks(Processes):
    """The processes of a Cobaya run that train one surrogate. By default, this one alone."""

    @classmethod
    def agreeing_on(cls, key: object) -> "Ranks":
        """All of Cobaya's processes, or each alone if they have different models."""
        everyone = cls.of(mpi.get_mpi_comm())
        everyone._share_cores()
        return everyone if all(other == key for other in everyone.allgather(key)) else cls()

    def _share_cores(self) -> None:
        """Divide each machine's cores among its processes, unless OMP_NUM_THREADS is set."""
        if self.local > 1 and "OMP_NUM_THREADS" not in os.environ:
            default = max(pool["num_threads"] for pool in threadpool_info())
            threadpool_limits(self.threads_each(default))

    def lead(self, plan: Callable[[Spread], T], work: Work) -> T:
        """The result of ``plan``, which the first process follows. Every process must call this.

        ``plan`` gets a function that applies ``work`` to some items, with all processes' help.
        An error in any process is raised in all.
        """
        if self.rank == 0:
            message = _attempt(plan, lambda items: _unwrap(self._spread(work, items)))
            self.allgather(("done", message))
        else:
            while (order := self.allgather(_NO_ORDER)[0])[0] == "work":
                self._do_share(work, order[1])
            message = order[1]
        return _unwrap([message])[0]

    def _spread(self, work: Work, items: Sequence[Any]) -> list[Any]:
        self.allgather(("work", items))
        return self._do_share(work, items)

    def _do_share(self, work: Work, items: Sequence[Any]) -> list[Any]:
        return self.gather_shares([_attempt(work, item) for item in self.own_share(items)])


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
