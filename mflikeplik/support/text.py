"""Reading text that people type, or that Windows and spreadsheets have saved again."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError
from mflikeplik.support.table_header import column_names, shared_delimiter, split_at, split_cells

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None, "\ufeff": None}
)
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")  # as in text that is copied from a terminal
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)")  # a cell, no comment

# Cobaya's longest files have some 50 kB, 5 levels and a few thousand values.
MAX_YAML_BYTES = 2_000_000
MAX_YAML_DEPTH = 50
MAX_YAML_VALUES = 100_000


def read_bytes(path: Path, most: int = -1) -> bytes:
    """A file's bytes, or the first ``most``, or an InputError that says why they cannot be had."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Check the path, or restore the file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def _decode(raw: bytes, path: Path, *, any_code_page: bool) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if not (any_code_page and encoding == "utf-8"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not {encoding.upper()} text. Save it as UTF-8."
            ) from None
        text = raw.decode("latin-1")
    if "\0" in text:
        raise InputError(f"{path} is binary or damaged, where text is expected. Restore it.")
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path) -> str:
    """A file in UTF-8, -16 or -32, with plain newlines, spaces and minus signs."""
    return _decode(read_bytes(path), path, any_code_page=False)


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which PyYAML would keep the last, and reads 1e-3 as a number.

    What YAML 1.1 would read in base 8 or 60, as 030 or 30:15, stays text, and so does a date. A
    field of numbers then takes 030 for 30 and refuses 30:15, and a name keeps its zeros.

    It measures the document as it would be with every alias written out, and stops at the limits.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._keys: list[str] = []
        self._values = self._deepest = 0
        self._extent: dict[int, tuple[int, int]] = {}  # each finished node's values and levels

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        tag: str = super().resolve(kind, value, implicit)
        name = tag.rpartition(":")[2]
        is_octal = name == "int" and re.fullmatch(r"[-+]?0[0-9_]+", value)
        is_sexagesimal = name in ("int", "float") and ":" in value
        return self.DEFAULT_SCALAR_TAG if is_octal or is_sexagesimal or name == "timestamp" else tag

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        event, depth = self.peek_event(), len(self._keys)
        self._keys.append(index.value if isinstance(index, yaml.ScalarNode) else "")
        if isinstance(event, yaml.AliasEvent):
            node = super().compose_node(parent, index)
            if id(node) not in self._extent:
                raise self._refusal("is an alias of something that holds it", event)
            values, levels = self._extent[id(node)]
            self._count(values, depth + levels, event)
        else:
            before, deepest, self._deepest = self._values, self._deepest, depth
            self._count(1 + len(getattr(event, "value", "")) // 100, depth, event)
            node = super().compose_node(parent, index)
            self._extent[id(node)] = self._values - before, self._deepest - depth
            self._deepest = max(deepest, self._deepest)
        self._keys.pop()
        return node

    def _count(self, values: int, depth: int, event: yaml.Event) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_YAML_DEPTH:
            raise self._refusal(f"is nested deeper than the limit of {MAX_YAML_DEPTH}", event)
        if self._values > MAX_YAML_VALUES:
            raise self._refusal(
                f"takes the file past the limit of {MAX_YAML_VALUES} values, aliases included",
                event,
            )

    def _refusal(self, problem: str, event: Any) -> yaml.MarkedYAMLError:
        key = ".".join([key for key in self._keys if key][:4])
        subject = f"`{key}`" if key else "the content"
        return yaml.MarkedYAMLError(problem=f"{subject} {problem}", problem_mark=event.start_mark)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"'{key.value}' is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def read_yaml(path: Path) -> dict[str, Any]:
    """A YAML file that holds a mapping."""
    raw = read_bytes(path, MAX_YAML_BYTES + 1)
    if len(raw) > MAX_YAML_BYTES:
        raise InputError(
            f"{path} is larger than the limit for YAML, {MAX_YAML_BYTES / 1e6:g} MB. "
            "Check that it is the right file."
        )
    lines = _decode(raw, path, any_code_page=False).split("\n")
    text = "\n".join(line.rstrip() for line in lines)
    for number, line in enumerate(text.split("\n"), start=1):
        if re.search(r"(^|[:\-\[,]\s*)[\u201c\u201e\u2018]", line.split("#")[0]):
            raise InputError(f"{path}, line {number}: a curly quotation mark. Type a straight one.")
        if re.match(r" *\t", line):
            raise InputError(f"{path}, line {number}: YAML cannot be indented by tabs. Use spaces.")
    try:
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{where}: {error.problem}. Mend the YAML there.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {error}. Mend or restore it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no 'key: value' lines. Check that it is the right file.")
    return content


@dataclass(frozen=True)
class Table:
    """Numbers of shape (rows, columns), with the columns' names if the file has them.

    ``title`` is the text above the numbers. All values are finite, but in the columns of
    ``faults``, which says what is wrong with each; `column` refuses those.
    """

    path: Path
    names: tuple[str, ...]
    values: Array
    labels: tuple[str, ...] = ()
    title: str = ""
    faults: Mapping[int, str] = field(default_factory=dict)

    def column(self, key: str | int) -> Array:
        """A column by its name, in any case, or by its position from 0."""
        if isinstance(key, int):
            if key >= self.values.shape[1]:
                raise InputError(
                    f"{self.path} has {self.values.shape[1]} columns, and needs at least "
                    f"{key + 1}. Check that it is the right file."
                )
            if key in self.faults:
                raise InputError(self.faults[key])
            return self.values[:, key]
        found = [i for i, name in enumerate(self.names) if name.lower() == key.lower()]
        if len(found) != 1:
            raise InputError(
                f"{self.path} needs one column named '{key}', but its header has: "
                f"{', '.join(self.names) or 'no names'}. Mend the line above the numbers."
            )
        return self.column(found[0])

    def integers(self, key: str | int) -> IntArray:
        """A column that must hold whole numbers."""
        values = self.column(key)
        if (wrong := values[values != np.round(values)]).size:
            raise InputError(
                f"{self.path}: column {key} holds {wrong[0]}, where a whole number belongs. "
                "Mend that row."
            )
        return values.astype(np.int64)


def _number(cell: str) -> float | None:
    """The value of a cell, Fortran's 1.0D-03 included."""
    try:
        return float(cell.lower().replace("d", "e"))
    except ValueError:
        return None


def _split_comment(line: str) -> tuple[str, str]:
    """A line's content and its comment."""
    content, mark, comment = line.partition("#")
    if mark and _SPREADSHEET_ERROR.match(line, len(content)):
        return line, ""
    return content, comment


def _is_data(cells: Sequence[str]) -> bool:
    """Tell a row of numbers, even a damaged one, from a title or a header."""
    numeric = [_number(cell.replace(",", ".")) is not None for cell in cells]
    if not cells:
        return False
    if _SPREADSHEET_ERROR.fullmatch(cells[0]):
        return True
    damaged = "." in cells[0] and 2 * sum(map(str.isdigit, cells[0])) >= len(cells[0])
    begins_with_number = _number(cells[0].partition(",")[0]) is not None
    return numeric[0] or begins_with_number or damaged or 2 * sum(numeric) > len(cells)


def _row(cells: Sequence[str]) -> Array:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([_number(cell) for cell in cells], dtype=float)


def _fault(cell: str, where: str) -> str:
    if re.search(r"\d,\d", cell):
        return (
            f"{where}: '{cell}' has a comma in it. Save numbers with a decimal point and "
            "no thousands separator."
        )
    return f"{where}: '{cell}' is not a finite number. Mend or restore that line."


def _is_pandas_header(cells: Sequence[str], following: Sequence[str], path: Path) -> bool:
    """Whether a first line such as "0,1" is the numbers that pandas gives to unnamed columns."""
    has_index = cells[:1] == [""]
    numbers = cells[1:] if has_index else cells
    if not numbers or list(numbers) != [str(n) for n in range(len(numbers))]:
        return False
    first = split_cells(following[0])[:1] if following else []
    if has_index or (first and re.fullmatch(r"\d+\.0", first[0])):
        return True
    if first and "." in first[0]:
        raise InputError(
            f"{path}, line 1: '{', '.join(cells)}' may be values, or the numbers of the columns as "
            "pandas writes them. Put a line of names in its place, or above it."
        )
    return False


def _has_r_header(line: str, values: Array) -> bool:
    """Whether a line may be from R's write.table, which leaves its row names without a name."""
    is_counted = np.array_equal(values[:, 0], np.arange(1, len(values) + 1))
    return not line.lstrip().startswith("#") and (line.startswith('"') or is_counted)


def parse_table(raw: bytes, path: Path, *, labelled: bool = False, lenient: bool = False) -> Table:
    """As `read_table`, for bytes that came from ``path``.

    With ``lenient``, a column that is empty or not all numbers is refused only when it is asked
    for, and the row names of R or the index of pandas are a first column whose name is empty.
    """
    # A code page can only change comments and titles: numbers and names are ASCII.
    lines = _COLOUR_CODE.sub("", _decode(raw, path, any_code_page=True)).split("\n")
    skip = int(labelled)
    above: list[str] = []
    faults: dict[int, str] = {}
    labels: list[str] = []
    rows: list[Array] = []
    header, delimited = "", None
    for number, line in enumerate(lines, start=1):
        content, comment = _split_comment(line)
        cells = split_cells(content.lstrip('" \t'))
        if not rows:
            is_first = lenient and number == 1
            if not _is_data(cells[skip:]) or (
                is_first and _is_pandas_header(cells, lines[1:2], path)
            ):
                above.append(content if cells else comment)
                header = line if line.strip() else header
                continue
            delimited = shared_delimiter(above, content) if lenient else None
        if cells:
            if delimited:
                cells = split_at(delimited[0], content, delimited[1])
            row = _row(cells[skip:])
            for index in np.flatnonzero(~np.isfinite(row)).tolist():
                faults.setdefault(index, _fault(cells[skip + index], f"{path}, line {number}"))
                if not lenient:
                    raise InputError(faults[index])
            if rows and len(row) != len(rows[0]):
                raise InputError(
                    f"{path}, line {number}: {len(cells)} columns, where the first row has "
                    f"{len(rows[0]) + skip}. The file is cut short, or a value is missing or "
                    "has a decimal comma. Mend or restore it."
                )
            labels.extend(cells[:skip])
            rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    values = np.array(rows)
    names = column_names(above, len(rows[0]) + skip)[skip:]
    if lenient and not names and _has_r_header(header, values):
        others = column_names([header], len(rows[0]) - 1)
        names = ["", *others] if others else []
    return Table(path, tuple(names), values, tuple(labels), "\n".join(above), faults)


def read_table(path: Path, *, labelled: bool = False) -> Table:
    """Columns of numbers, split by spaces, tabs, commas or semicolons.

    ``#`` starts a comment. The last line of words above the numbers names the columns, if it has
    one name for each. With ``labelled``, the first column holds words, which become ``labels``.
    """
    return parse_table(read_bytes(path), path, labelled=labelled)


def write_table(path: Path, columns: Iterable[Iterable[Any]], *comments: str) -> None:
    """Write columns under comment lines, with every digit that reading them back needs."""
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"# {comment}\n" for comment in comments)
        file.writelines(" ".join(map(str, row)) + "\n" for row in rows)
