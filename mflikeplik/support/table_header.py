"""The cells of a line of a text table, and the names that the lines above the numbers give."""

import re
from collections.abc import Iterator, Sequence

ELL_NAMES = ("ell", "l", "ells", "ls", "multipole", "multipoles")

# A word in brackets that says which quantity a column holds, as in "beam (E)". Others are units.
_QUALIFIER = r"[teb]{1,2}|[ip]|(pol|temp|int)[a-z.]*|squared?"
_NUMBERED_NAME = re.compile(r"\W*(?:col(?:umn)?\.?\s*)?(\d+)\s*[:=.)-]?\s+(\S.*)", re.IGNORECASE)


def split_cells(line: str) -> list[str]:
    """Split at semicolons, else at tabs or spaces between decimal commas, else at commas too."""
    if ";" in line:
        cells = line.split(";")
    elif "," in line and not re.search(r"\d,\d\S*[^,\s]\s+[^,\s]|[^,\s]\s+[^,\s]*\d,\d", line):
        cells = line.split(",")
    elif '"' in line or "'" in line:
        cells = line.split()
    else:
        return line.split()
    return _trimmed(cells)


def split_at(delimiter: str, line: str, count: int) -> list[str]:
    """The cells between delimiters, with empty ones kept among the first ``count``."""
    return _trimmed(line.split(delimiter), count)


def _trimmed(cells: Sequence[str], least: int = 0) -> list[str]:
    """Cells less their quotation marks, and less the empty ones that follow the first ``least``."""
    trimmed = [cell.strip().strip("\"'").strip() for cell in cells]
    while len(trimmed) > least and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def shared_delimiter(above: Sequence[str], row: str) -> tuple[str, int] | None:
    """The delimiter that cuts the header and the first row alike, and the number of columns.

    With it, a cell that is empty keeps its place.
    """
    for line in _with_words(above)[-1:]:
        for delimiter in ";,\t":
            names = split_at(delimiter, line, 0)
            fits = len(names) == len(split_at(delimiter, row, len(names))) > 1
            if fits and all(names[1:]):
                return delimiter, len(names)
    return None


def header_words(line: str) -> list[str]:
    """The names in a line, if each is one word or they stand between commas or semicolons."""
    return split_cells(_without_units(_without_marks(line)))


def column_names(above: Sequence[str], count: int) -> list[str]:
    """A name for each of ``count`` columns, or none.

    They come from the last line that begins with ell, else from a numbered list with a line for
    each column, else from the very last line.
    """
    lines = _with_words(above)
    for line in reversed(lines):
        if (names := _names_in(line, count)) and names[0].lower() in ELL_NAMES:
            return names
    listed = [match for line in lines if (match := _NUMBERED_NAME.fullmatch(line.strip()))]
    if count > 1 and [int(match[1]) for match in listed] == list(range(1, count + 1)):
        return [_without_units(match[2]) for match in listed]
    return _names_in(lines[-1], count) if lines else []


def _with_words(lines: Sequence[str]) -> list[str]:
    return [line for line in lines if re.search(r"\w", line)]


def _names_in(line: str, count: int) -> list[str]:
    """The first reading of a line that has a name for each column, and if possible none twice."""
    fitting = [names for names in _readings(line) if len(names) == count]
    distinct = [names for names in fitting if len(set(names)) == count]
    return next(iter(distinct or fitting), [])


def _readings(line: str) -> Iterator[list[str]]:
    """The ways to cut a line into names. One of several words needs quotes, tabs or wide gaps."""
    plain = _without_marks(line)
    if re.search(r'"\s+"', plain):
        yield from (re.findall(r'"([^"]*)"', text) for text in (_without_units(plain), plain))
        return
    for text in (_without_units(plain), plain):
        yield split_cells(text)
        yield _trimmed(re.split(r"\s*\t\s*|\s{2,}", text.strip()))
    if line.startswith("\t"):  # pandas gives its index no name.
        yield split_at("\t", line, 0)
    yield split_cells(line)


def _without_marks(line: str) -> str:
    """A line less its comment sign, a word such as "columns:", and CLASS's numbers of columns."""
    line = re.sub(r"^[\s#%!]*((columns?|cols|fields)\s*[:=])?", "", line, flags=re.IGNORECASE)
    return re.sub(r"(?<![\w.])\d+:\s*(?=[^\W\d])", "", line)


def _without_units(line: str) -> str:
    line = re.sub(rf"(?<=\S) ?[(\[]({_QUALIFIER})[)\]]", r"(\1)", line, flags=re.IGNORECASE)
    return re.sub(r"(?<=[^\s,;\"])(\s?\[[^\]]*\]|\s\([^)]*\))", "", line)
