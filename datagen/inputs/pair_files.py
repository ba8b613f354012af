"""Files that belong to a pair of maps, and may be named after them in either order."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from pathlib import Path

from datagen.fields import MapId
from mflikeplik.support.errors import InputError

MapPair = tuple[MapId, MapId]


def pair_name(template: str, first: MapId, second: MapId) -> str:
    """A file name with {map1} and {map2} replaced by names such as ``100hm1``."""
    problem = f"'{template}' must hold {{map1}} and {{map2}}, and nothing else in braces."
    if "{map1}" not in template or "{map2}" not in template:
        raise InputError(problem)
    try:
        return template.format(map1=first, map2=second)
    except (KeyError, IndexError, ValueError, AttributeError) as error:
        raise InputError(problem) from error


def pair_names(template: str, maps: Sequence[MapId]) -> list[tuple[str, ...]]:
    """For each pair of maps, a map with itself included, the names that its file may have."""
    return [
        tuple(dict.fromkeys((pair_name(template, a, b), pair_name(template, b, a))))
        for a, b in combinations_with_replacement(maps, 2)
    ]


def find_pair_files(template: str, inputs: Path, maps: Sequence[MapId]) -> dict[MapPair, Path]:
    """The file of each pair, under the order in which its name gives the two maps."""
    found = {}
    for a, b in combinations_with_replacement(maps, 2):
        paths = {pair: inputs / pair_name(template, *pair) for pair in ((a, b), (b, a))}
        present = [pair for pair, path in paths.items() if path.is_file()]
        if not present:
            raise InputError(
                f"{paths[a, b]} does not exist, with the two maps in either order. "
                "Check --inputs and the config, or download it with `datagen fetch`."
            )
        found[present[0]] = paths[present[0]]
    return found
