"""What the command lines share: short error messages, and tables."""

import errno
import math
import os
import sys
from collections.abc import Callable, Sequence

from mflikeplik.support.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def run_command(program: str, action: Callable[[], object]) -> int:
    """Run ``action`` and return the exit code: 0, 1 for an error, or 130 for Ctrl-C.

    Bad input and failures of the file system print as a short message. Anything else is a bug,
    and keeps its traceback.
    """
    try:
        action()
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader (head, say) has left. Keep Python from flushing to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError) as error:
        print(f"{program}: error: {_describe(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{program}: interrupted", file=sys.stderr)
        return 130
    return 0


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        cure = " Make room there, or write elsewhere." if error.errno in _NO_ROOM else ""
        return f"{error.filename2 or error.filename}: {error.strerror}.{cure}"
    return str(error)


def format_table(rows: Sequence[Sequence[str]]) -> str:
    """Rows of equal length as aligned columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def rounded(mean: float, error: float, *, digits: int) -> list[str]:
    """The error to so many significant digits, and the mean to the same place."""
    if not error:
        return [f"{mean:g}", "0"]
    decimals = max(digits - 1 - math.floor(math.log10(error)), 0)
    if decimals > 9 and mean:
        power = math.floor(math.log10(abs(mean)))
        return [f"{mean:.{max(decimals + power, 0)}e}", f"{error:.{digits - 1}e}"]
    return [f"{value:.{decimals}f}" for value in (mean, error)]
