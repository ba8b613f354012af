"""The masks of a run, which several stages need and which are slow to read."""

from datagen.fields import Field
from datagen.inputs.healpix_file import RealArray
from datagen.inputs.maps import open_mask, read_mask
from datagen.job.sources import Sources


class Masks(dict[Field, RealArray]):
    """Each field's mask, read on first use and kept in memory until `clear`."""

    def __init__(self, sources: Sources) -> None:
        super().__init__()
        self._sources = sources

    def __missing__(self, field: Field) -> RealArray:
        sources = self._sources
        if settings := sources.config.maps:
            column = open_mask(settings, sources.inputs, field)
            self[field] = read_mask(column, dtype=sources.accuracy.dtype)
        else:
            self[field] = sources.survey.mask(field)
        return self[field]
