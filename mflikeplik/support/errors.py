"""The exceptions for bad input."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(Exception):
    """Bad input. The message names the file or option, the cause and the cure.

    Deliberately not a ValueError: Cobaya takes one of those for a rejected point and goes on.
    """


class DamagedFile(InputError):
    """A file that is no longer as we wrote it. A caller that can make it again catches this."""


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Begin the message of any InputError in the block with its source, unless it names it."""
    try:
        yield
    except InputError as error:
        if str(source) in str(error):
            raise
        raise InputError(f"{source}: {error}") from None
