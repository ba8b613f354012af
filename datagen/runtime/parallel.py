"""Running under mpiexec: rank 0 runs the stages, and calls the others to share a loop."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import ducc0
from threadpoolctl import threadpool_limits

from datagen.runtime.progress import log
from mflikeplik.support.errors import InputError

# Where MPICH and Intel MPI, Open MPI, MVAPICH and srun give the number of processes.
_SIZE_VARIABLES = (
    "PMI_SIZE",
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Team:
    """The processes of one run. ``local`` of them are on this machine."""

    comm: Any = None
    rank: int = 0
    size: int = 1
    local: int = 1

    @classmethod
    def join(cls) -> "Team":
        """The processes that the launcher started; MPI is not loaded for a single one."""
        launched = max(int(os.environ.get(name) or 1) for name in _SIZE_VARIABLES)
        if launched == 1 and "PMIX_RANK" not in os.environ:
            return cls()
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            if launched == 1:
                return cls()
            raise InputError(
                f"Running under MPI needs mpi4py: pip install mpi4py mpich. ({error})"
            ) from error
        comm = MPI.COMM_WORLD
        if comm.size < launched:
            raise InputError(
                f"{launched} processes were started, but mpi4py sees {comm.size}. "
                "Use the launcher of the MPI library that mpi4py loads."
            )
        return cls(comm, comm.rank, comm.size, comm.Split_type(MPI.COMM_TYPE_SHARED).size)

    def broadcast(self, tasks: Sequence[Any] = ()) -> list[Any]:
        """Rank 0's tasks, on every rank. The others wait for them asleep."""
        if self.size == 1:
            return list(tasks)
        self._wait()
        return list(self.comm.bcast(tasks))

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that all ranks work through, each with its share of the machine's cores.

        A rank that fails ends the others, which would otherwise wait for it for ever.
        """
        if self.size == 1:
            yield
            return
        try:
            with thread_limit(
                max(1, min(available_threads(), (os.cpu_count() or 1) // self.local))
            ):
                yield
        except BaseException as error:
            expected = isinstance(error, InputError | OSError | KeyboardInterrupt)
            log.error("Rank %d stops the run: %s", self.rank, error, exc_info=not expected)
            self.comm.Abort(1)
        self._wait()

    def _wait(self) -> None:
        """A barrier that sleeps, where MPI's own would keep a core busy."""
        request = self.comm.Ibarrier()
        while not request.Test():
            time.sleep(_POLL_SECONDS)


def available_threads() -> int:
    """The cores that this process may use, or fewer if OMP_NUM_THREADS says so."""
    return int(ducc0.misc.thread_pool_size())


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """Use this many threads for transforms and for linear algebra."""
    before = available_threads()
    ducc0.misc.resize_thread_pool(threads)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        ducc0.misc.resize_thread_pool(before)
