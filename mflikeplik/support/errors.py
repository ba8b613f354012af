"""The exceptions for bad input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(Exception):
    """Bad input. The message names the file or option, the cause and the cure.

    It is deliberately not a ValueError, which Cobaya would take for a rejected point and go on.
    While Cobaya builds or runs a likelihood, the same message comes as its ``LoggedError``.

    Example:
        >>> try:
        ...     data = mflikeplik.load_dataset("no/such/folder")
        ... except mflikeplik.InputError:
        ...     data = mflikeplik.load_dataset("bundled")
    """


class DamagedFile(InputError):
    """A file that is no longer as we wrote it. A caller that can make it again catches this."""


def did_you_mean(name: object, known: Iterable[str], *, otherwise: str = "") -> str:
    """A sentence that offers the known name that is closest, or else lists them all."""
    names = list(known)
    lowered = {each.lower(): each for each in names}
    if guess := get_close_matches(str(name).lower(), lowered, n=1):
        return f"Did you mean '{lowered[guess[0]]}'?"
    return otherwise or (f"Use: {', '.join(names)}." if names else "There is none.")


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Begin the message of any InputError in the block with its source, unless it names it."""
    try:
        yield
    except InputError as error:
        if str(source) in str(error):
            raise
        raise InputError(f"{source}: {error}") from None
