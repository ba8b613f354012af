"""The exception for bad input."""


class InputError(Exception):
    """Bad input. The message names the file or option, the cause and the cure.

    Deliberately not a ValueError: Cobaya takes one of those for a rejected point and goes on.
    """
