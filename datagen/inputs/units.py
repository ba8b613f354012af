"""What the name and the unit of a map's column say of it."""

import re
import unicodedata
from typing import NamedTuple

_MICROKELVIN = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "mu": 1.0, "μ": 1.0, "micro": 1.0}


class Unit(NamedTuple):
    """A power of a thermodynamic temperature, which is ``microkelvin`` muK."""

    microkelvin: float
    power: int


def is_stated(unit: str) -> bool:
    return unit.lower() not in ("", "unknown", "none")


def parse_unit(text: str) -> Unit | None:
    """Read any usual spelling of K, mK or muK, their squares and their inverse squares."""
    plain = re.sub(
        r"cmb|thermodynamic|thermo|mathrm|rm|[\s_,()\[\]{}$\\^*]|-(?!\d)",
        "",
        unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-"),
    )
    match = re.fullmatch(r"(1?/)?(\w*?)(?:k|kelvins?)(-?2)?", plain)
    if not match or match[2] not in _MICROKELVIN:
        return None
    return Unit(_MICROKELVIN[match[2]], int(match[3] or 1) * (-1 if match[1] else 1))


def conversion_hint(unit: str) -> str:
    """A sentence on how to convert a brightness, or nothing for any other unit."""
    if not re.search(r"rj|ant|jy", unit.lower()):
        return ""
    return (
        " That takes the map's frequency or band: in PySM, "
        "m.to(u.uK_CMB, equivalencies=u.cmb_equivalencies(frequency))."
    )


def weight_kind(name: str, unit: str) -> str | None:
    """ "hits" or "inverse_variance", if a column says that it holds one of those."""
    if re.search(r"(?<!W)HIT|N_?OBS|COUNT|N_?SAMP", f"{name} {unit}".upper()):
        return "hits"
    parsed = parse_unit(unit)
    if re.search(r"^I(VAR|COV)|_I(VAR|COV)|INV|WEIGHT|WGT", name.upper()):
        # IVAR may also be the variance of I, as its unit then shows.
        return None if parsed and parsed.power == 2 else "inverse_variance"
    return "inverse_variance" if parsed and parsed.power < 0 else None


def is_named_deviation(name: str) -> bool:
    return bool(re.search(r"(RMS|SIGMA|STD|ERROR)(?!.*(2|SQ))", name.upper()))


def is_named_variance(name: str) -> bool:
    return bool(re.search("COV|VAR", name.upper()))
