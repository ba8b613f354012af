"""Running under mpiexec: rank 0 runs the stages, and calls the others to share a loop."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import ducc0
from threadpoolctl import threadpool_limits

from datagen.runtime.progress import log
from mflikeplik.support.errors import InputError
from mflikeplik.support.parallel import Processes

# Where MPICH and Intel MPI, Open MPI, MVAPICH and srun give the number of processes.
_SIZE_VARIABLES = (
    "PMI_SIZE",
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)


class Team(Processes):
    """The processes of one datagen run."""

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
        return cls.of(comm)

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that all ranks work through, each with its share of the machine's cores.

        A rank that fails ends the others, which would otherwise wait for it for ever.
        """
        if self.size == 1:
            yield
            return
        try:
            with thread_limit(self.threads_each(available_threads())):
                yield
        except BaseException as error:
            expected = isinstance(error, InputError | OSError | KeyboardInterrupt)
            log.error("Rank %d stops the run: %s", self.rank, error, exc_info=not expected)
            self.comm.Abort(1)
        self.barrier()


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
