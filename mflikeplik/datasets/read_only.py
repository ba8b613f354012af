"""Locking a dataset against writes, for a likelihood that has computed its matrices from it."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, NoReturn

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.cuts import Data
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.binning import Bins
from mflikeplik.model.passband import Passband
from mflikeplik.support.errors import InputError


class _ReadOnlyDict(dict[Any, Any]):
    """A dict that refuses changes. Its copies are ordinary dicts, as an array's are writable."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            "A likelihood's data cannot be changed in place. Give it new ones: "
            "like.data = dataclasses.replace(like.data, ...)."
        )

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _locked(value: Any) -> Any:
    """The same arrays, now read-only, within dicts that are so too."""
    if isinstance(value, dict):
        return _ReadOnlyDict({key: _locked(item) for key, item in value.items()})
    arrays = [value]
    if isinstance(value, Bins):
        arrays = [value.lmin, value.lmax, value.windows]
    elif isinstance(value, Passband):
        arrays = [value.nu, value.response, *value.beams.values()]
    for array in arrays:
        if array is not None:
            array.flags.writeable = False
    return value


def lock(data: Dataset | CmbOnly) -> None:
    """Make read-only all that enters a likelihood, except the bandpowers of a CmbOnly."""
    if isinstance(data, Dataset):
        names = ["bins", "covariance", "bandpowers", "foregrounds", "systematics", "passbands"]
    else:
        names = ["bins", "covariance", "windows"]
        _locked(data.binning.data)
    for name in names:
        object.__setattr__(data, name, _locked(getattr(data, name)))


def independent_copy(data: Data) -> Data:
    """A copy that shares no array with ``data``, and none of what was cached from them."""
    bins: dict[Any, Bins] = {key: replace(own) for key, own in data.bins.items()}
    return deepcopy(replace(data, bins=bins))
