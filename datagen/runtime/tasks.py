"""Calls of plain functions that are made at most once, and whose results may be kept on disk.

A `Task` is a function with its arguments, which may be other tasks. Its key is a hash of those
arguments. The function sees nothing else, so it cannot depend on anything that its key omits.
Keys come from settings and checksums and never from computed numbers, whose last digits may differ
between machines.
"""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from datagen.runtime.manifest import manifest_of
from datagen.runtime.parallel import Team
from datagen.runtime.progress import log, progress
from datagen.runtime.store import Arrays, Record, Store, digest
from datagen.runtime.timings import Timings

T = TypeVar("T")
U = TypeVar("U")
F = TypeVar("F", bound=Callable[..., Any])

# Why the function of a task, or of one before it, gives other results than it once did.
Revisions = dict[str, tuple[str, ...]]


def revised(*reasons: str) -> Callable[[F], F]:
    """Mark the function of a task as corrected. Append a reason for each correction.

    Stored results from before it are then made again, as is all that follows from them, and the
    log gives the reason.
    """

    def mark(function: F) -> F:
        vars(function)["reasons"] = reasons
        return function

    return mark


class Task(Generic[T]):
    """A value that is computed when it is first asked for. A `Graph` makes tasks."""

    def __init__(self, key: str, revisions: Revisions, compute: Callable[[], T]) -> None:
        self.key, self.revisions, self._compute = key, revisions, compute
        self._value: list[T] = []

    def get(self) -> T:
        if not self._value:
            self._value.append(self._compute())
        return self._value[0]

    def forget(self) -> None:
        """Free the value's memory. It is computed again if it is needed again."""
        self._value.clear()

    def then(self, convert: Callable[[T], U]) -> "Task[U]":
        """The same content in another form, and so with the same key."""
        return Task(self.key, self.revisions, lambda: convert(self.get()))

    @property
    def later(self) -> "Task[Callable[[], T]]":
        """An argument for a function that may not need the value, and calls for it if it does."""
        return Task(self.key, self.revisions, lambda: self.get)


def given(value: T, *recipe: object) -> Task[T]:
    """An input that is not plain data, such as a file, with what identifies its content."""
    return Task(digest(_described(recipe)), {}, lambda: value)


class Stored(Task[Record]):
    """A task whose arrays are in a file. Its value is the record, to be loaded."""

    is_current: Callable[[], bool]

    def loaded(self, convert: Callable[[Arrays], U]) -> Task[U]:
        return self.then(lambda record: convert(record.load()))


class Graph:
    """The tasks of one run.

    ``former`` gives the record under which an earlier release would have stored the result of a
    name, if there is one.
    """

    def __init__(
        self, store: Store, timings: Timings, team: Team, former: Callable[[str], Record | None]
    ) -> None:
        self._store, self._timings, self._team, self._former = store, timings, team, former
        self._tasks: dict[str, Task[Any]] = {}
        self._explained: set[str] = set()

    def task(self, name: str, function: Callable[..., T], /, *args: Any, **options: Any) -> Task[T]:
        """``function(*args, **options)``, kept in memory.

        Options that are None, false or empty are no part of the key, so a function can gain an
        option while its stored results stay valid.
        """
        if getattr(function, "__closure__", None) and not hasattr(function, "__self__"):
            raise TypeError(f"the function of '{name}' sees values that are not its arguments")
        used = {key: value for key, value in options.items() if value}
        revisions: Revisions = {}
        for task in _tasks_in([args, used]):
            revisions |= task.revisions
        if reasons := getattr(function, "reasons", ()):
            revisions[name] = reasons
        key = digest(name, _described(args), _described(sorted(used.items())))
        task = Task(key, revisions, lambda: function(*_resolved(args), **_resolved(options)))
        return self._tasks.setdefault(key, task)

    def stored(
        self, name: str, function: Callable[..., Mapping[str, Any]], /, *args: Any, **options: Any
    ) -> Stored:
        """The same for a function that returns named arrays, kept in the file ``stage/item``.

        The arguments are not computed if the file is current. The stage's folder ``unfinished``
        is for `pieces`, and is removed once the result is stored.
        """
        call, stage = self.task(name, function, *args, **options), name.split("/")[0]

        def obtain() -> Record:
            with self._timings.timing(stage):
                if (record := self._current(name, call)) is None:
                    record = self._save(name, call, call.get())
                    call.forget()
                    shutil.rmtree(self._store.folder / stage / "unfinished", ignore_errors=True)
            return record

        result = Stored(call.key, call.revisions, obtain)
        result.is_current = lambda: self._current(name, call) is not None
        return result

    def stage(self, name: str, task: Task[T], *, after: Sequence[Task[Any]] = ()) -> Task[T]:
        """A task that the log reports under this name. Those ``after`` which it comes go first."""

        def perform() -> T:
            for earlier in after:
                earlier.get()
            with self._timings.timing(name):
                value = task.get()
            self._timings.report(name)
            return value

        return Task(task.key, task.revisions, perform)

    def checkpoints(self, folder: str, *inputs: Any) -> Task[Callable[..., Arrays]]:
        """A function of a label and a computation, which stores the result or finds it stored."""
        whole: Task[Any] = self.task(folder, list, list(inputs))

        def checkpoint(label: str, compute: Callable[[], Mapping[str, Any]]) -> Arrays:
            name = f"{folder}/{label}"
            return (self._current(name, whole) or self._save(name, whole, compute())).load()

        return Task(whole.key, whole.revisions, lambda: checkpoint)

    def pieces(
        self, folder: str, worker: Task[Callable[[Any], Arrays]], label: Callable[[Any], str]
    ) -> Task["Pieces"]:
        """Many calls of ``worker``, each stored by itself and shared out among MPI ranks."""

        def find(item: object) -> Record | None:
            return self._current(f"{folder}/{label(item)}", worker)

        def make(item: object) -> None:
            self._save(f"{folder}/{label(item)}", worker, worker.get()(item))

        pieces = partial(Pieces, folder.split("/")[0], find, make, self._team)
        return Task(worker.key, worker.revisions, pieces)

    def published(
        self, name: str, task: Task[T], write: Callable[[T, Path], None], *, last: str = ""
    ) -> Task[T]:
        """A task whose value ``write`` puts in a folder for the user. See `OutputManifest`."""

        def publish(value: T) -> T:
            key = digest(task.key, task.revisions)
            if manifest_of(self._store, name).update(key, partial(write, value), last=last):
                self._timings.note_work()
            return value

        return task.then(publish)

    def _record(self, name: str, task: Task[Any]) -> Record:
        return Record(self._store.folder / f"{name}.npz", digest(name, task.key))

    def _save(self, name: str, task: Task[Any], arrays: Mapping[str, Any]) -> Record:
        record = self._record(name, task)
        record.save(arrays, {own: len(reasons) for own, reasons in task.revisions.items()})
        self._timings.note_work()
        return record

    def _current(self, name: str, task: Task[Any]) -> Record | None:
        """The stored result, if it has the task's inputs and none of its functions has changed."""
        record: Record | None = self._record(name, task)
        counts = record.revisions() if record else None
        if counts is None and (record := self._former(name)):
            counts = record.revisions()
        if counts is None:
            return None
        reasons = [
            why for own, all_ in task.revisions.items() for why in all_[counts.get(own, 0) :]
        ]
        if reasons and (stage := name.split("/")[0]) not in self._explained:
            self._explained.add(stage)
            log.info("The stored '%s' is made again, as %s.", stage, ", and as ".join(reasons))
        is_later = any(count > len(task.revisions.get(own, ())) for own, count in counts.items())
        return None if reasons or is_later else record


class Pieces:
    """A function from some items to the stored result of each. See `Graph.pieces`."""

    def __init__(
        self,
        stage: str,
        find: Callable[[Any], Record | None],
        make: Callable[[Any], None],
        team: Team,
    ) -> None:
        self._stage, self._find, self._make, self._team = stage, find, make, team

    def __call__(self, items: Sequence[T]) -> dict[T, Arrays]:
        if pending := [item for item in items if self._find(item) is None]:
            self._team.broadcast([self._stage, *pending])
            with self._team.together():
                self.make_share(pending)
        return {item: record.load() for item in items if (record := self._find(item))}

    def make_share(self, items: Sequence[Any]) -> None:
        """Compute and store those of the items that fall to this process."""
        for item in progress(self._team.own_share(items), self._stage, unit="piece"):
            self._make(item)


def _tasks_in(value: object) -> Iterator[Task[Any]]:
    if isinstance(value, Task):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _tasks_in(item)


def _resolved(value: Any) -> Any:
    """An argument with the value of each task in its place."""
    if isinstance(value, Task):
        return value.get()
    if type(value) is dict:
        return {key: _resolved(item) for key, item in value.items()}
    return type(value)(map(_resolved, value)) if type(value) in (list, tuple) else value


def _described(value: object) -> object:
    """An argument in the terms of `digest`, with the key of each task in its place."""
    if isinstance(value, Task):
        return value.key
    if isinstance(value, np.dtype):
        return value.name
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return _described({name: part for name, part in parts.items() if part is not None})
    if isinstance(value, Mapping):
        return [[str(key), _described(item)] for key, item in value.items()]
    return [_described(item) for item in value] if isinstance(value, list | tuple) else value
