"""The masks of a run, which several stages need and which are slow to read."""

from datagen.fields import Field
from datagen.inputs.healpix_file import RealArray
from datagen.inputs.masks import Mask, open_mask, read_mask
from datagen.job.sources import Sources
from datagen.settings import per_map


class Masks(dict[Field, RealArray]):
    """Each field's mask, read on first use and kept in memory until `clear`.

    ``changes`` has, for each that was read, a phrase for each change that its values called for.
    """

    def __init__(self, sources: Sources) -> None:
        super().__init__()
        self._sources = sources
        self._last_shaped: tuple[object, Mask] | None = None
        self.changes: dict[Field, list[str]] = {}

    def __missing__(self, field: Field) -> RealArray:
        if self._sources.config.maps:
            self[field], self.changes[field] = self._read(field)
        else:
            self[field] = self._sources.survey.mask(field)
        return self[field]

    def clear(self) -> None:
        super().clear()
        self._last_shaped = None

    def _read(self, field: Field) -> Mask:
        """A mask that is regraded or tapered is made once for the fields that share it in a row."""
        sources, settings = self._sources, self._sources.config.maps
        assert settings
        file, column, _ = open_mask(settings, sources.inputs, field)
        width = per_map(settings.apodize, field.map)
        recipe = file.place, column, width
        if self._last_shaped is None or self._last_shaped[0] != recipe:
            nside, dtype = sources.nside, sources.accuracy.dtype
            mask = read_mask(settings, sources.inputs, field, nside=nside, dtype=dtype)
            if not width and file.nside == nside:
                return mask
            self._last_shaped = recipe, mask
        values, changes = self._last_shaped[1]
        return Mask(values.copy(), changes)  # Each map cuts its own missing pixels from it.
