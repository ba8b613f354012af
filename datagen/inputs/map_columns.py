"""Which columns of which tables hold a map and its noise, from the headers alone."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from datagen.fields import MapId
from datagen.inputs.car_file import open_maps
from datagen.inputs.healpix_file import Column, HealpixFile, choose_table
from datagen.inputs.map_settings import MapSettings, Role
from datagen.inputs.units import (
    conversion_hint,
    is_named_deviation,
    is_named_variance,
    is_stated,
    parse_unit,
    weight_kind,
)
from mflikeplik.support.errors import InputError

_STOKES: tuple[Role, ...] = ("i", "q", "u")
_NOISE: tuple[Role, ...] = ("ii", "qq", "uu")
_STOKES_FORMS = ("{}_STOKES", "{}_POLARISATION", "{}_POLARIZATION", "{}-POLARISATION", "{}")
_OTHER_FORMS = ("{}-POLARIZATION", "STOKES_{}", "{}_MAP", "MAP_{}", "{}_POL")
_NOISE_FORMS = ("{0}{0}_COV", "{0}{0}", "COV_{0}{0}", "{0}{0}_VAR", "{0}_VAR", "VAR_{0}")
_USUAL_COLUMNS = {
    "i": ("I_STOKES", "TEMPERATURE", "I", "T", "SIGNAL", "INTENSITY", "STOKES_I", "I_MAP", "T_MAP"),
    **{s.lower(): tuple(form.format(s) for form in _STOKES_FORMS + _OTHER_FORMS) for s in "QU"},
    **{2 * s.lower(): tuple(form.format(s) for form in _NOISE_FORMS) for s in "IQU"},
}
_USUAL_COLUMNS["ii"] += ("TT_COV", "T_VAR", "VAR_T", "VARIANCE", "VAR")
_KIND_WORDS = {"hits": "hit counts", "inverse_variance": "inverse variances"}
# An entry off the diagonal of a pixel's matrix of weights or covariances.
_CROSS_TERM = re.compile(r"(?<![A-Z])([IT][QU]|QU)(?![A-Z])", re.IGNORECASE)

Chosen = Mapping[Role, str | int]


class ScaledColumn(NamedTuple):
    """A column, and the factor that takes it to our units and conventions."""

    file: HealpixFile
    column: Column
    factor: float = 1.0


@dataclass(frozen=True)
class MapColumns:
    """Where one map is.

    stokes: I, Q and U, or I alone.
    noise: II, QQ and UU; or one column for all; or none, where the noise is taken as uniform.
    are_weights: whether those go as one over the variance.
    assumptions: a phrase for each thing that the files leave unsaid.
    qu_weight: beside weights QQ and UU, the entry QU of their matrix, if the table has it.
    """

    stokes: list[ScaledColumn]
    noise: list[ScaledColumn]
    are_weights: bool
    assumptions: list[str]
    qu_weight: ScaledColumn | None = None

    @property
    def is_noise_labelled(self) -> bool:
        """Whether the header bears out what the noise columns are taken for."""
        return all(
            weight_kind(column.name, column.unit)
            if self.are_weights
            else is_stated(column.unit) or is_named_variance(column.name)
            for _, column, _ in self.noise
        )


def open_map(settings: MapSettings, inputs: Path, map_id: MapId) -> MapColumns:
    """Find I, Q and U, and what there is on their noise."""
    file, chosen = map_table(settings, inputs, map_id), settings.columns_of(map_id)
    stokes = []
    for role in _STOKES if settings.is_polarized else _STOKES[:1]:
        column = _required(file, role, chosen, settings)
        sign = _sign_of_u(file, settings) if role == "u" else 1
        stokes.append(ScaledColumn(file, column, sign * _factor(file, column, settings, 1)))
    noise, said = _noise(settings, inputs, map_id, file)
    are_weights = settings.variance_kind in _KIND_WORDS
    places = [(source.file.place, source.column.offset) for source in stokes]
    if len(set(places)) < len(places):
        raise InputError(f"maps.columns names one column of {file.path} twice.")
    for source in noise:
        if (source.file.place, source.column.offset) in places:
            raise InputError(
                f"{file.path}: column {source.column.name} would be both a map and its noise. Name "
                "the right columns in maps.columns, or set maps.variance_kind to none."
            )
    qu_weight = _qu_weight(noise) if are_weights else None
    return MapColumns(stokes, noise, are_weights, said + _unsaid(settings, stokes), qu_weight)


def map_table(settings: MapSettings, inputs: Path, map_id: MapId) -> HealpixFile:
    """The table that holds a map."""
    tables = open_maps(inputs / settings.map_name(map_id), ordering=settings.assume.ordering)
    fitting = [table for table in tables if find_column(table, "i", settings.columns_of(map_id))]
    file = choose_table(tables, settings.choice("table", map_id), "maps.table", fitting)
    if file.is_weighted:
        raise InputError(
            f"{file.path} has WEIGHTED = T: it holds the sky times its weights, which is no sky "
            "map. Remove the weights, as by RemoveWeights of spt3g.maps, and write it again."
        )
    return file


def find_column(file: HealpixFile, role: Role, chosen: Chosen) -> Column | None:
    """The column that is ``chosen`` for a role, or else one with a usual name."""
    if role in chosen:
        return file.column(chosen[role])
    column = file.column(*_USUAL_COLUMNS[role])
    if column is None and role == "i" and len(file.columns) == 1:
        only = file.columns[0]
        is_other = any(only.name.upper() in names for names in _USUAL_COLUMNS.values())
        return None if is_other or weight_kind(only.name, only.unit) else only
    return column


def _required(file: HealpixFile, role: Role, chosen: Chosen, settings: MapSettings) -> Column:
    column = find_column(file, role, chosen)
    if column is None:
        wanted = chosen.get(role) or " or ".join(_USUAL_COLUMNS[role][:2])
        other_cure = {
            "i": ", by name or by number from 1, as in {i: 1, q: 2, u: 3, ii: 4, qq: 5, uu: 6}",
            "q": ", or ask for TT alone under `ranges`",
            "ii": ", or name another file in maps.variance_file",
        }
        kinds = [kind for c in file.columns if (kind := weight_kind(c.name, c.unit))]
        if kinds and settings.variance_kind not in _KIND_WORDS:
            other_cure["ii"] += f", or set maps.variance_kind to {kinds[0]}"
        raise InputError(
            f"{file.path} has no column {wanted}; it has {file.column_names}. "
            f"Name the right one in maps.columns.{role}{other_cure.get(role, '')}."
        )
    file.check_column(column)
    return column


def _noise(
    settings: MapSettings, inputs: Path, map_id: MapId, signal: HealpixFile
) -> tuple[list[ScaledColumn], list[str]]:
    """The columns of variances or of weights, and what is assumed of them."""
    kind, file, chosen = settings.variance_kind, signal, settings.columns_of(map_id)
    if settings.variance_file or settings.variance_table is not None:
        path = inputs / settings.variance_name(map_id)
        tables = open_maps(path, ordering=settings.assume.ordering)
        fitting = [table for table in tables if find_column(table, "ii", chosen)]
        choice = settings.choice("variance_table", map_id)
        file = choose_table(tables, choice, "maps.variance_table", fitting)
    is_absent = not (kind or settings.names_variances or find_column(file, "ii", chosen))
    if kind == "none" or is_absent:
        unused = [c.name for c in file.columns if is_absent and weight_kind(c.name, c.unit)]
        hint = f" (maps.variance_kind can use {unused[0]})" if unused else ""
        return [], [f"noise taken as uniform, for want of variance maps{hint}"]

    columns, said = _noise_columns(settings, file, chosen, is_own_table=file.place != signal.place)
    if settings.is_polarized and len(columns) == 1:
        said.append("one pattern of noise for temperature and polarization")
    for column in columns:
        file.check_column(column)
        found = weight_kind(column.name, column.unit)
        if found and kind not in _KIND_WORDS:
            raise InputError(
                f"{file.path}: column {column.name} holds {_KIND_WORDS[found]}, not variances. "
                f"To use it as a weight, set maps.variance_kind to {found}."
            )
        unit = parse_unit(column.unit)
        is_variance = unit.power == 2 if unit else is_named_variance(column.name)
        if not (is_variance or found) and is_named_deviation(column.name):
            raise InputError(
                f"{file.path}: column {column.name} holds standard deviations. Square it and name "
                "it II_COV, QQ_COV or UU_COV, or set maps.variance_kind to none."
            )
        if not (kind or is_variance or is_stated(column.unit)):
            said.append("unlabelled noise maps taken as variances (maps.variance_kind)")
        if kind in _KIND_WORDS and is_variance and not found:
            raise InputError(
                f"{file.path}: column {column.name} holds variances, and maps.variance_kind is "
                f"{kind}. Remove that key, or name another column in maps.columns."
            )
    if kind in _KIND_WORDS:
        said.append(f"the pattern of the noise from {_KIND_WORDS[kind]}")
        return [ScaledColumn(file, column) for column in columns], said
    return [ScaledColumn(file, c, _factor(file, c, settings, 2)) for c in columns], said


def _noise_columns(
    settings: MapSettings, file: HealpixFile, chosen: Chosen, *, is_own_table: bool
) -> tuple[list[Column], list[str]]:
    roles = _NOISE if settings.is_polarized else _NOISE[:1]
    named = [find_column(file, role, chosen) for role in roles]
    if not any(role in chosen for role in roles):
        is_matrix = any("QQ" in c.name.upper() for c in file.columns)
        diagonal = [c for c in file.columns if not (is_matrix and _CROSS_TERM.search(c.name))]
        weights = [c for c in diagonal if weight_kind(c.name, c.unit) and c not in named[1:]]
        if settings.variance_kind in _KIND_WORDS and len(weights) == 1:
            # WMAP's second table has N_OBS for I, and QQ, QU and UU, which are counts too.
            rest = [c for c in named[1:] if c and is_own_table and not is_named_variance(c.name)]
            return weights + (rest if len(rest) == 2 else []), []
        in_order = weights if weights and settings.variance_kind in _KIND_WORDS else diagonal
        if not any(named) and len(in_order) in (1, 3) and (is_own_table or in_order is weights):
            columns = list(in_order[: len(roles)])
            listed = ", ".join(column.name for column in columns)
            return columns, [f"{listed} taken for the noise of I, Q, U"] * (len(columns) > 1)
    if not any(named[1:]) and not {"qq", "uu"} & set(chosen):
        roles = roles[:1]
    columns = [_required(file, role, chosen, settings) for role in roles]
    if settings.variance_kind not in _KIND_WORDS and len(set(columns)) == 1:
        return columns[:1], []
    return columns, []


def _qu_weight(weights: Sequence[ScaledColumn]) -> ScaledColumn | None:
    """The column whose name is that of the weight of Q, with QU for QQ."""
    if len(weights) < 3 or "QQ" not in weights[1].column.name.upper():
        return None
    file, qq, _ = weights[1]
    if (column := file.column(qq.name.upper().replace("QQ", "QU"))) is None:
        return None
    file.check_column(column)
    return ScaledColumn(file, column)


def _factor(file: HealpixFile, column: Column, settings: MapSettings, power: int) -> float:
    """What takes a column of temperatures (power 1) to muK, or of variances (2) to muK^2."""
    stated = column.unit if is_stated(column.unit) else None
    text = stated or settings.assume.unit or str(file.header.get("BUNIT") or "")
    if not is_stated(text):
        raise InputError(
            f"{file.path}: column {column.name} has no unit (TUNIT). Add it to the header, or set "
            "maps.assume.unit to K, mK or muK."
        )
    if unit := parse_unit(text):
        # Writers often give one unit to all columns; the name must then show that it is squared.
        is_variance = not stated or is_named_variance(column.name) or settings.variance_kind
        if unit.power == power or (unit.power == 1 and is_variance):
            return unit.microkelvin**power
    wanted = "K_CMB, mK_CMB or muK_CMB" if power == 1 else "K_CMB^2, mK_CMB^2 or muK_CMB^2"
    raise InputError(
        f"{file.path}: column {column.name} is in '{text}'. It must be in {wanted}: convert it, or "
        f"correct {'its TUNIT' if stated else 'maps.assume.unit'}.{conversion_hint(text)}"
    )


def _sign_of_u(file: HealpixFile, settings: MapSettings) -> int:
    signs = {"COSMO": 1, "HEALPIX": 1, "IAU": -1}
    if file.convention and file.convention not in signs:
        raise InputError(f"{file.path}: POLCCONV = '{file.convention}' is neither COSMO nor IAU.")
    if file.needs_convention and "polarization_convention" not in settings.assume.model_fields_set:
        raise InputError(
            f"{file.path} has a Stokes axis but no POLCCONV, so the sign of U is in doubt. Set "
            "maps.assume.polarization_convention to IAU, as pixell takes it, or to COSMO."
        )
    return signs[file.convention or settings.assume.polarization_convention]


def _unsaid(settings: MapSettings, stokes: Sequence[ScaledColumn]) -> list[str]:
    """What ``maps.assume`` adds to the header, and where the header goes against it."""
    assume, (file, column, factor), phrases = settings.assume, stokes[0], []
    if assume.unit and not all(is_stated(source.column.unit) for source in stokes):
        phrases.append(f"maps taken to be in {assume.unit}")
    elif assume.unit and parse_unit(assume.unit) != (factor, 1):
        phrases.append(f"maps in {column.unit} as their headers say, not in {assume.unit}")
    if not file.header.get("ORDERING"):
        phrases.append(f"maps taken to be in {file.ordering} order")
    elif assume.ordering not in (None, file.ordering):
        phrases.append(f"maps in {file.ordering} order as their headers say, not {assume.ordering}")
    if len(stokes) > 1:
        wanted, found = assume.polarization_convention, "IAU" if stokes[2].factor < 0 else "COSMO"
        if not file.convention:
            phrases.append(f"Q and U taken to be in the {wanted} convention")
        elif wanted != found and "polarization_convention" in assume.model_fields_set:
            phrases.append(f"Q and U in the {found} convention as the headers say, not {wanted}")
    return phrases
