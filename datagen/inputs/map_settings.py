"""The config's section ``maps``."""

from typing import Annotated, Literal, Self

from pydantic import Field as Bounds
from pydantic import PositiveFloat, model_validator

from datagen.fields import Field, MapId
from datagen.settings import PerMap, Settings, choice_for, fill, per_map

MAX_TAPER = 1800  # arcmin
MAX_REMOVED = 500

Role = Literal["i", "q", "u", "ii", "qq", "uu"]
VarianceKind = Literal["variance", "inverse_variance", "hits", "none"]


class Assumptions(Settings):
    """What to take where a header is silent. A header that speaks always wins."""

    ordering: Literal["RING", "NESTED"] | None = None
    unit: str | None = None
    polarization_convention: Literal["COSMO", "IAU"] = "COSMO"


class MapSettings(Settings):
    """The config's ``maps`` section. A column or a table is a name, or a number from 1."""

    later_keys = (
        *("table", "variance_table", "variance_kind", "polarization"),
        *("mask_t_table", "mask_p_table", "apodize", "premasked", "remove_below"),
    )
    switch_keys = ("premasked",)

    file: PerMap[str]
    variance_file: PerMap[str] | None = None
    columns: dict[Role, PerMap[str | int]] = {}
    mask_t: PerMap[str] | None = None
    mask_p: PerMap[str] | None = None
    mask_t_column: PerMap[str | int] | None = None
    mask_p_column: PerMap[str | int] | None = None
    polarization_calibration: PerMap[PositiveFloat] = 1.0
    max_variance: PerMap[PositiveFloat] = 1e6
    dipole_threshold: float = Bounds(default=1.0, gt=0, le=1)
    assume: Assumptions = Assumptions()
    table: PerMap[str | int] | None = None
    variance_table: PerMap[str | int] | None = None
    variance_kind: VarianceKind | None = None
    polarization: bool | None = None
    mask_t_table: PerMap[str | int] | None = None
    mask_p_table: PerMap[str | int] | None = None
    apodize: PerMap[Annotated[float, Bounds(ge=0, le=MAX_TAPER)]] = 0.0
    premasked: PerMap[bool] | None = None
    remove_below: int | None = Bounds(default=None, ge=3, le=MAX_REMOVED)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mask_t is None and self.mask_p is not None:
            raise ValueError("mask_p needs mask_t beside it")
        if self.mask_t is None and self.premasked:
            raise ValueError("premasked needs mask_t, the mask that the maps hold")
        if self.polarization and self.mask_t is not None and self.mask_p is None:
            raise ValueError("polarization needs mask_p, which may be the file of mask_t")
        for mask in ("mask_t", "mask_p"):
            for key in (f"{mask}_column", f"{mask}_table"):
                if getattr(self, key) is not None and getattr(self, mask) is None:
                    raise ValueError(f"{key} goes with {mask}")
        if self.variance_kind == "none" and self.names_variances:
            raise ValueError("variance_kind is none, so name no file, table or column of variances")
        if self.variance_kind not in (None, "variance") and "max_variance" in self.model_fields_set:
            raise ValueError(
                f"max_variance has no effect where variance_kind is {self.variance_kind}"
            )
        return self

    @property
    def is_polarized(self) -> bool:
        """Whether Q and U are read."""
        if self.polarization is not None:
            return self.polarization
        return self.mask_p is not None or self.mask_t is None

    @property
    def names_variances(self) -> bool:
        """Whether any key says where the variances are."""
        places = self.variance_file, self.variance_table
        return places != (None, None) or any(len(role) == 2 for role in self.columns)

    def map_name(self, map_id: MapId) -> str:
        return fill(per_map(self.file, map_id), map_id)

    def variance_name(self, map_id: MapId) -> str:
        return fill(per_map(self.variance_file or self.file, map_id), map_id)

    def mask_key(self, field: Field) -> str:
        """The key that names a field's mask."""
        return "mask_p" if field.channel != "T" and self.is_polarized else "mask_t"

    def mask_name(self, field: Field) -> str:
        """The file of a field's mask. With no masks it is the map, whose own pixels serve."""
        names = getattr(self, self.mask_key(field)) or self.file
        return fill(per_map(names, field.map), field.map)

    def choice(self, key: str, map_id: MapId) -> str | int | None:
        """The column or table that a key chooses for one map."""
        value = getattr(self, key)
        return None if value is None else choice_for(value, map_id)

    def columns_of(self, map_id: MapId) -> dict[Role, str | int]:
        """The columns that ``columns`` chooses for one map."""
        return {role: choice_for(choice, map_id) for role, choice in self.columns.items()}

    def names(self, map_id: MapId) -> list[str]:
        """The files of one map, relative to the inputs: map, variance, and the two masks."""
        masks = [self.mask_name(Field(map_id, channel)) for channel in "TE"]
        return [self.map_name(map_id), self.variance_name(map_id), *masks]
