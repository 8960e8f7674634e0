"""Steps, whose results are kept until something that they read changes.

A step is a function of a `Work` and of further arguments. It can learn of its subject only through
that `Work`, which notes each column that is read, also by the steps that it calls. The step's key
is derived from its arguments and those columns, so nobody lists a step's inputs.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from brainnorm.batch import records
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import Digested, fingerprint
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.verdicts import Verdict
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import image_ending
from brainnorm.problems import collect_warnings, warn
from brainnorm.space.threads import using_threads

F = TypeVar("F", bound=Callable[..., Any])

# What a step reads when it goes through all columns, or through the names of those with files.
_EVERY_COLUMN, _FILE_COLUMNS = "*", "*files"


@dataclass
class _Trace:
    """What a computation did besides giving its result."""

    columns: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


class Work:
    """One subject's steps. With no subject, those of a whole cohort.

    Every use of a result repeats its warnings, so a study hears the same whichever came first.
    Results are shared: do not change their arrays. Make one in the worker, and do not send it.
    """

    def __init__(
        self, subject: Subject | None, checkpoints: Checkpoints | None, *, threads: int | None = 1
    ) -> None:
        self._given = subject or Subject("")
        self.subject = copy.copy(self._given)
        object.__setattr__(self.subject, "values", _Watched(self._given.values, self._note))
        self.checkpoints = checkpoints or Checkpoints(None)
        self.threads = threads
        self._traces = [_Trace()]
        self._results: dict[str, tuple[Any, _Trace]] = {}
        self._column_digests: dict[str, str] = {}
        self._argument_digests: dict[int, tuple[Any, str]] = {}

    def new_file(self, name: str, ending: str) -> Path:
        """Where a step may write a file. It must return that path as part of its result."""
        return self.checkpoints.new_file(name, self.subject.id, ending)

    def file_columns(self) -> list[str]:
        """The subject's columns that hold files or objects, and not covariates."""
        self._note(_FILE_COLUMNS)
        return self._file_columns()

    def as_read(self) -> Digested[Subject]:
        """The subject with only the columns that have been read, to hand to a cohort's step."""
        columns = self._traces[0].columns
        values = {c: v for c, v in self._given.values.items() if columns & {c, _EVERY_COLUMN}}
        return Digested(replace(self._given, values=values), self._key(self._given.id, columns))

    def _file_columns(self) -> list[str]:
        values = self._given.values.items()
        return [c for c, value in values if not isinstance(value, str | Real | Verdict)]

    def _note(self, column: str) -> None:
        self._traces[-1].columns.add(column)
        if self.checkpoints.folder and self._traces[1:]:
            self._digest_of(column)  # Before the file is read, in case it is being edited.

    def _digest_of(self, column: str) -> str:
        if column not in self._column_digests:
            self._column_digests[column] = fingerprint(self._contents_of(column))
        return self._column_digests[column]

    def _contents_of(self, column: str) -> Any:
        if column == _FILE_COLUMNS:
            return self._file_columns()
        if column == _EVERY_COLUMN:
            return {own: self._digest_of(own) for own in self._given.values}
        value = self._given.values.get(column)
        # A script may give a path as text, under a column that is not known to hold files.
        return Path(value) if isinstance(value, str) and image_ending(Path(value)) else value

    def _key(self, call: str, columns: Iterable[str]) -> str:
        return fingerprint((call, {column: self._digest_of(column) for column in sorted(columns)}))

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...], name: str) -> Any:
        for argument in arguments:
            # Each is kept with its id, or a temporary's id could be given to another.
            if id(argument) not in self._argument_digests:
                self._argument_digests[id(argument)] = argument, fingerprint(argument)
        digests = [self._argument_digests[id(argument)][1] for argument in arguments]
        call = " ".join([function.__module__, function.__qualname__, *digests])
        if call not in self._results:
            is_kept = bool(name and self.checkpoints.folder)
            found = self._load(name, call) if is_kept else None
            if found is None:
                with self._tracing() as trace:
                    found = function(self, *arguments), trace
                found = self._store(name, call, *found) if is_kept else found
            self._results[call] = found
        value, trace = self._results[call]
        self._repeat(trace)
        return value

    @contextmanager
    def _tracing(self) -> Iterator[_Trace]:
        self._traces.append(trace := _Trace())
        try:
            with collect_warnings() as trace.warnings, using_threads(self.threads):
                yield trace
        except Exception:
            # The caller may go on without this result, and then depends on why it failed.
            self._traces.pop()
            self._repeat(trace)
            raise
        self._traces.pop()

    def _repeat(self, trace: _Trace) -> None:
        self._traces[-1].columns |= trace.columns
        for message in trace.warnings:
            warn(message)

    def _load(self, name: str, call: str) -> tuple[Any, _Trace] | None:
        assert self.checkpoints.folder is not None
        if (read := self.checkpoints.peek(name, self.subject.id, "_columns")) is None:
            return None
        columns = set(read.tolist())
        if stored := self.checkpoints.load(name, self.subject.id, self._key(call, columns)):
            with suppress(records.Spoilt):
                value = records.from_arrays(stored, self.checkpoints.folder)
                warnings = stored["_warnings"].tolist()
                # A warning may name a file that has since moved with its cohort.
                for old, new in zip(stored["_paths"].tolist(), self._paths(columns), strict=True):
                    warnings = [text.replace(old, new) for text in warnings] if old else warnings
                return value, _Trace(columns, warnings)
        return None

    def _paths(self, columns: Iterable[str]) -> list[str]:
        values = map(self._given.values.get, sorted(columns))
        return [str(value) if isinstance(value, Path) else "" for value in values]

    def _store(self, name: str, call: str, value: Any, trace: _Trace) -> tuple[Any, _Trace]:
        """Returns the result as a later run will load it."""
        assert self.checkpoints.folder is not None
        stored = records.to_arrays(value, self.checkpoints.folder)
        stored["_columns"] = np.array(sorted(trace.columns), str)
        stored["_paths"] = np.array(self._paths(trace.columns), str)
        stored["_warnings"] = np.array(trace.warnings, str)
        self.checkpoints.store(name, self.subject.id, self._key(call, trace.columns), stored)
        return records.from_arrays(stored, self.checkpoints.folder, check_files=False), trace


class _Watched(Mapping[str, Any]):
    """A subject's values. Asking for a column that is missing counts as reading it."""

    def __init__(self, values: Mapping[str, Any], note: Callable[[str], None]) -> None:
        self._values, self._note = values, note

    def __getitem__(self, column: str) -> Any:
        self._note(column)
        return self._values[column]

    def __iter__(self) -> Iterator[str]:
        self._note(_EVERY_COLUMN)
        return iter(self._values)

    def __len__(self) -> int:
        self._note(_EVERY_COLUMN)
        return len(self._values)


def step(name: str | Callable[..., str]) -> Callable[[F], F]:
    """Keep a function's result in the checkpoints of its first argument, which is a `Work`.

    A subject has one checkpoint of each `name`. Where calls with different arguments must not
    replace each other, `name` is a function of those arguments.
    """

    def decorate(function: F) -> F:
        if function.__closure__:
            raise TypeError(f"{function.__qualname__} must take all that it uses as arguments.")
        signature = inspect.signature(function)

        @functools.wraps(function)
        def call(*given: Any, **keywords: Any) -> Any:
            bound = signature.bind(*given, **keywords)
            bound.apply_defaults()
            work, *arguments = bound.args
            own = name if isinstance(name, str) else name(*arguments)
            return work._call(function, tuple(arguments), own and file_name_for(own))

        return cast(F, call)

    return decorate


remembered = step("")
"""For what is quick to compute or large: the result is kept only for as long as the `Work`."""
