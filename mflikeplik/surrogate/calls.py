"""Many CAMB calls: shared among processes, and each saved so that none is made twice."""

import os
import platform
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import tqdm

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.surrogate import boltzmann
from mflikeplik.surrogate.boltzmann import CambFailure, NoHubbleConstant, Prediction
from mflikeplik.surrogate.recipe import Recipe, digest
from mflikeplik.surrogate.store import DAMAGE

_RETREAT = 0.9
_MAX_RETREATS = 60

Call = tuple[Array, Prediction]


@dataclass(frozen=True)
class Ranks:
    """The processes that train together. By default, this one alone."""

    rank: int = 0
    size: int = 1
    allgather: Callable[[Any], list[Any]] = lambda item: [item]

    def share_cores(self) -> None:
        """Divide each machine's cores among its processes, unless OMP_NUM_THREADS is set."""
        neighbours = self.allgather(platform.node()).count(platform.node())
        if neighbours > 1 and "OMP_NUM_THREADS" not in os.environ:
            default = max(pool["num_threads"] for pool in threadpool_info())
            threadpool_limits(max(1, min(default, (os.cpu_count() or 1) // neighbours)))


@dataclass(frozen=True)
class Calls:
    """CAMB for one recipe, with its results kept in ``folder``."""

    recipe: Recipe
    folder: Path
    ranks: Ranks
    progress: "tqdm[Any]"

    def __call__(self, points: Array) -> tuple[Array, list[Prediction]]:
        """The points that CAMB computed, and its results. Every process must call this.

        A point at which no H0 gives the acoustic scale is moved towards the centre until one does.
        """
        done: dict[int, Call] = {}
        saved = {i: call for i, point in enumerate(points) if (call := self._load(point))}
        for found in self.ranks.allgather(saved):
            done |= found
        self.progress.update(len(done))
        missing = [i for i in range(len(points)) if i not in done]
        for start in range(0, len(missing), self.ranks.size):
            batch = missing[start : start + self.ranks.size]
            mine = batch[self.ranks.rank : self.ranks.rank + 1]
            for results in self.ranks.allgather({i: self._try(points[i]) for i in mine}):
                for i, result in results.items():
                    if isinstance(result, InputError):
                        raise result
                    done[i] = result
            self.progress.update(len(batch))
        calls = [done[i] for i in range(len(points))]
        return np.array([point for point, _ in calls]), [result for _, result in calls]

    def _path(self, point: Array) -> Path:
        return self.folder / f"{digest([f'{value:.10g}' for value in point])}.npz"

    def _load(self, point: Array) -> Call | None:
        try:
            with self._path(point).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                return saved["point"], Prediction(saved["dls"], saved["derived"])
        except DAMAGE:
            return None

    def _try(self, point: Array) -> Call | InputError:
        """An error is returned, so that all processes can stop together."""
        try:
            moved, result = self._compute(point)
            with atomic_file(self._path(point)) as scratch:
                np.savez(scratch, point=moved, dls=result.dls, derived=result.derived)
        except InputError as error:
            return error
        except OSError as error:
            return InputError(
                f"Cannot write to {self.folder} ({error}). Set MFLIKEPLIK_CACHE to another folder."
            )
        return moved, result

    def _compute(self, point: Array) -> Call:
        centre = np.array([axis.mean for axis in self.recipe.axes.values()])
        for _ in range(_MAX_RETREATS):
            try:
                return point, boltzmann.run_camb(self.recipe.arguments(point))
            except NoHubbleConstant as error:
                cause, point = str(error), centre + _RETREAT * (point - centre)
            except CambFailure as error:
                cause = str(error)
                break
        where = ", ".join(f"{p} = {x:.5g}" for p, x in zip(self.recipe.axes, point, strict=True))
        raise InputError(
            f"CAMB failed at the training point {where}: {cause.strip().rstrip('.')}. "
            "In the option `region`, give a min or max to the parameter that is out of range."
        )
