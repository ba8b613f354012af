"""Making a chain resumable whose run was killed, or ran out of disk, while it wrote a row.

Cobaya would read the unfinished row as a sample, and append the next one to the same line.
"""

from pathlib import Path

from cobaya import mpi
from cobaya.log import get_logger

from mflikeplik.likelihoods.shim import calling_run
from mflikeplik.support.errors import InputError


def drop_unfinished_row(path: Path) -> bool:
    """Cut a chain's file after its last whole row, and return whether that changed it.

    A file that holds no whole row is removed, as Cobaya refuses to write its header a second time.
    """
    try:
        content = path.read_bytes()
        end = content.rfind(b"\n") + 1
        if end == content.find(b"\n") + 1:
            path.unlink()
        elif end < len(content):
            with path.open("rb+") as file:
                file.truncate(end)
        else:
            return False
    except FileNotFoundError:
        return False
    except OSError as error:
        raise InputError(
            f"{path} cannot be prepared for resuming ({error.strerror}). Make it and its folder "
            "readable and writable."
        ) from None
    return True


def mend_resumed_chain() -> None:
    """If Cobaya is resuming a run, drop any unfinished row from the chain of this MPI process.

    Call it when a component is initialized, which is before the sampler reads the chain.
    """
    output = calling_run().output
    if output and output.is_resuming():
        path = Path(output.prepare_collection(name=str(1 + mpi.rank()))[0])
        if drop_unfinished_row(path):
            get_logger("mflikeplik").warning(
                "%s was cut short as it was written. Its unfinished end is dropped, and the "
                "chain goes on from any whole rows before it.",
                path,
            )
