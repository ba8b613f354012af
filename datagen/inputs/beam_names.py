"""What the header of a beam's table says that each column holds."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise

from mflikeplik.support.ell_tables import ell_column, plain_name
from mflikeplik.support.errors import InputError
from mflikeplik.support.table_header import ELL_NAMES, header_words
from mflikeplik.support.text import Table

NAME_THE_COLUMNS = (
    "Name the beam's columns in beams.columns, as {t: NAME, e: NAME} or by numbers from 1."
)

_BEAM = r"(?:beam(?:tf|transfer)?|b|transfer|tf|fl)(?:ell|l)?"
_PLANCK_CMB_BEAMS = ("INT_BEAM", "POL_BEAM", "BEAM_WF")
# Words that say nothing of what a column holds, as in "main beam for temperature at 143 GHz".
_FILLER = re.compile(r"at|for|in|of|the|main|function|modes?|(\d{2,})?(ghz)?", re.IGNORECASE)
_PIXEL_WINDOW = re.compile(r"pix(el)?[ _-]?win", re.IGNORECASE)
_DENIAL = re.compile(r"\b(not?|without|excl\w*)\b|n't\b|\bw/o\b", re.IGNORECASE)
_MOST_WORDS = 16  # in a header whose names are not set apart


def _with_beam(channel: str) -> str:
    return rf"(?:{_BEAM})?(?:{channel})(?:{_BEAM}|ell|l)?"


# What a column holds, by its plain name. The first pattern that fits decides.
_MEANINGS = {
    "T": _with_beam("t|tt|i|int|intensity|temp|temperature|spin0"),
    "E": _with_beam("e|ee|p|qu|pol|polari[sz]ation|grad|gradient|spin2"),
    "beam": _BEAM,
    "squared": rf"{_BEAM}(2|sq|squared?)(ell|l)?|squared{_BEAM}|blbl|bellbell",
    "window": r"(beam)?(w|wf|win|window|power)(ell|l)?(tt?)?",
    "angle": r"(theta|angle|radius|r)(deg|degrees|arcmin|rad)?",
    "other": _with_beam("b|bb|curl|te|gt") + r"|.*(err|sigma|(?<!f)unc|pix).*",
}


def meaning_of(name: str) -> str:
    """One of "T", "E", "beam", "squared", "window", "angle" and "other"; or "" if unknown."""
    words = [word for word in re.split(r"[\s_-]+", name) if not _FILLER.fullmatch(word)]
    for plain in map(plain_name, (name, "".join(words))):
        for meaning, form in _MEANINGS.items():
            if re.fullmatch(form, plain):
                return meaning
    return ""


def column_meanings(table: Table, indices: Sequence[int], ell: int | None) -> dict[int, str]:
    """What each column's name says, if the line above the numbers is a header and no title."""
    if not table.names:
        return {}
    meanings = {index: meaning_of(table.names[index]) for index in indices}
    if "angle" in [*meanings.values(), meaning_of(table.names[0])]:
        raise InputError(
            f"{table.path} is a beam's profile in angle. Turn it into B_ell with healpy.beam2bl."
        )
    is_named = ell is not None and plain_name(table.names[ell]) in ELL_NAMES
    least = min(2, len(table.names) - table.names.count(""))
    return meanings if is_named or sum(map(bool, meanings.values())) >= least else {}


def with_joined_names(table: Table) -> Table:
    """Name the columns under a header such as "ell pol beam temperature beam".

    Its words are joined into as many known names as there are columns, if every way to do so has
    the same meaning.
    """
    count = table.values.shape[1]
    if table.names or count < 2 or ell_column(table) != 0:
        return table
    for words in _ell_headers(table):
        readings = {}
        for cuts in combinations(range(2, len(words)), count - 2):
            names = [" ".join(words[a:b]) for a, b in pairwise([0, 1, *cuts, len(words)])]
            if all(map(_is_one_name, names[1:])):
                readings[tuple(map(meaning_of, names))] = names
        if len(readings) == 1:
            return replace(table, names=tuple(*readings.values()))
    return table


def check_unnamed_columns(table: Table, count: int) -> None:
    """Refuse to take ``count`` columns for T and then E, if the text above them says otherwise."""
    for words in _ell_headers(table):
        named = [meaning_of(word) for word in words[1:]]
        if all(named) and sum(m in ("T", "E") for m in named) > count:
            raise InputError(
                f"{table.path} has the header '{' '.join(words)}', but too few columns of "
                "numbers for it. Fill the empty column, or take its name from the header."
            )
    mentioned = map(meaning_of, re.split(r"[\s,;:_\"()\[\]/-]+", table.title))
    channels = [meaning for meaning in mentioned if meaning in ("T", "E")]
    if count > 1 and channels[:1] == ["E"] and "T" in channels:
        raise InputError(
            f"{table.path}: the text above the numbers mentions polarization before temperature, "
            f"and does not name each column. {NAME_THE_COLUMNS}"
        )


def mentions_a_square(table: Table) -> bool:
    """Whether the text above the numbers speaks of the beam's square, as in "B_l^2".

    It does not count if it can be of a column that is named as the square.
    """
    pattern = r"\bsquared\b|\b(beam|b_?\{?\\?(ell|l)\}?|b\((ell|l)\))(\^\{?2|\*\*2|\u00b2)"
    has_own_column = any(meaning_of(name) in ("squared", "window") for name in table.names)
    return not has_own_column and bool(re.search(pattern, table.title, re.IGNORECASE))


def may_hold_pixel_window(table: Table, column: int) -> bool:
    """Whether this is the beam of a Planck CMB map, or its file speaks of the pixel window.

    A clause that denies it does not count, nor does the name of another column.
    """
    if table.names and table.names[column].upper() in _PLANCK_CMB_BEAMS:
        return True
    title = table.title
    for index, name in enumerate(table.names):
        if index != column and _PIXEL_WINDOW.search(name):
            title = "".join(title.rsplit(name, 1))
    clauses = re.split(r"[;,\n]|\.\s", title.replace("_", " "))
    return any(_PIXEL_WINDOW.search(clause) and not _DENIAL.search(clause) for clause in clauses)


def _ell_headers(table: Table) -> list[list[str]]:
    """The words of each short line above the numbers that begins with ell, the last line first."""
    lines = map(header_words, reversed(table.title.splitlines()))
    return [w for w in lines if 1 < len(w) <= _MOST_WORDS and plain_name(w[0]) in ELL_NAMES]


def _is_one_name(words: str) -> bool:
    """Whether words have a meaning together. "T E" and "T err E" have one only by chance."""
    meaning = meaning_of(words)
    channels = [word for word in words.split() if meaning_of(word) in ("T", "E")]
    return bool(meaning) and len(channels) < 2
