"""The exceptions for bad input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(Exception):
    """Bad input. The message names the file or option, the cause and the cure.

    Deliberately not a ValueError: Cobaya takes one of those for a rejected point and goes on.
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
