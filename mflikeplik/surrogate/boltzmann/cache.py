"""The disk cache of Boltzmann code calls, so that no point is computed twice.

A call is stored in a file of its own as soon as it ends. Each file appears whole, so any number of
runs can share the cache.
"""

import json
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file, cache_folder
from mflikeplik.surrogate.boltzmann.calls import Call, Outputs, digest, read_calls, write_calls
from mflikeplik.surrogate.boltzmann.identity import Identity
from mflikeplik.surrogate.boltzmann.solver import Solver

_TEST_FILE, _TEST_VERSION = "last_test.json", 1


def surrogates_folder() -> Path:
    return cache_folder() / "surrogates"


class Cache:
    """``solver`` as a function of the parameters ``varied``, with the others as in ``params``."""

    def __init__(
        self,
        solver: Solver,
        params: Mapping[str, float],
        varied: Iterable[str],
        log: logging.Logger,
    ) -> None:
        self.solver, self.log, self._params = solver, log, dict(params)
        self.names = sorted(varied, key=solver.code.theory.translate_param)
        self.identity: Identity = solver.identity(params, self.names)
        self.family = surrogates_folder() / f"{self.identity.model}-{self.identity.build}"
        self.folder = self.family / digest(self.identity.numerics)
        self._background: dict[tuple[str, ...], Solver] = {}
        self._warned = False

    def params_at(self, point: Array) -> dict[str, float]:
        return self._params | dict(zip(self.names, point.tolist(), strict=True))

    def call(self, point: Array) -> Call:
        """Call the code, and keep the result."""
        return self._kept(self.folder, self.solver, point)

    def keep_test(self, error: float) -> None:
        """Keep a search's last rms error in chi2 at fresh samples, for one that starts here."""
        with suppress(OSError), atomic_file(self.folder / _TEST_FILE) as scratch:
            scratch.write_text(json.dumps({"version": _TEST_VERSION, "error": error}), "utf-8")

    def last_test(self) -> float | None:
        """None if there was none. A damaged record counts as a failed test."""
        try:
            return float(json.loads((self.folder / _TEST_FILE).read_text("utf-8"))["error"])
        except OSError:
            return None
        except (ValueError, KeyError, TypeError):
            return math.inf

    def read(self, folder: Path) -> list[Call]:
        """The calls in a folder, oldest first. A damaged one is left out."""
        paths = [path for path in folder.glob("*.npz") if not path.name.startswith(".")]
        paths.sort(key=lambda path: (path.stat().st_mtime, path))
        return [call for path in paths for call in self._read(path)]

    def usable(self, calls: Sequence[Call]) -> list[Call]:
        """The calls, one for each point, that have what this run asks for or can cheaply get it."""
        by_point: dict[bytes, Call] = {}
        for call in calls:
            if not call.outputs or self.serves(call):
                by_point.setdefault(call.point.tobytes(), call)
        return [self.completed(call) if call.outputs else call for call in by_point.values()]

    def serves(self, call: Call) -> bool:
        missing = self._missing(call.outputs)
        return all(self.solver.products[k].is_background for k in missing) and self.is_current(call)

    def is_current(self, call: Call) -> bool:
        """Whether the theories upstream of the code still give what they gave in that call."""
        return self.solver.has_upstream_of(call.outputs, self.params_at(call.point))

    def completed(self, call: Call) -> Call:
        """The call with this run's outputs, and no others."""
        outputs = call.outputs
        if missing := self._missing(outputs):
            if missing not in self._background:
                self.log.info("Adding distances or derived parameters to the stored calls.")
                self._background[missing] = self.solver.only(missing, self.params_at(call.point))
            more = self._kept(self.family / "background", self._background[missing], call.point)
            if not more.outputs:
                return more
            outputs = more.outputs | outputs
        kept = {}
        for key, product in self.solver.products.items():
            if key in outputs:
                whole = product.lmax is None
                kept[key] = outputs[key] if whole else outputs[key][: (product.lmax or 0) + 1]
        return call._replace(outputs=kept)

    def _missing(self, outputs: Outputs) -> tuple[str, ...]:
        return tuple(
            key
            for key, product in self.solver.products.items()
            if product.asked
            and (key not in outputs or (product.lmax and len(outputs[key]) <= product.lmax))
        )

    def _kept(self, folder: Path, solver: Solver, point: Array) -> Call:
        path = folder / f"{digest([point, list(solver.products)])}.npz"
        # A failure is tried again: its cause may have passed.
        stored = self._read(path) if path.exists() else []
        if stored and stored[0].outputs and self.is_current(stored[0]):
            return stored[0]
        call = Call(point, solver(self.params_at(point)))
        try:
            write_calls(path, {"identity": vars(self.identity)}, [call])
        except OSError as error:
            if not self._warned:
                self.log.warning(
                    "Calls cannot be kept in %s (%s), so the next run will make them again. Set "
                    "MFLIKEPLIK_CACHE to another folder.",
                    *(folder, error.strerror),
                )
            self._warned = True
        return call

    def _read(self, path: Path) -> list[Call]:
        try:
            return read_calls(path)[1]
        except InputError as error:
            self.log.warning("Not used: %s", error)
            return []
