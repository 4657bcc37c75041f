"""Work that orders share, such as filtering the same streams at the same times.

    with memo.in_use():
        calendar = shared(calendar_of, timeline, holidays)

A result is found again by its function's arguments, compared bit for bit, so a memo changes no
number. Nothing that goes into a call or comes out of it may be changed afterwards.
"""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum
from types import MethodType, NoneType
from typing import Any, TypeVar, TypeVarTuple, cast

import numpy as np
from numpy.typing import NDArray

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")
# A year of hours on 20 streams needs about 10 for each filter and noise level that its orders use.
_MEGABYTES = 128
# An array is hashed by so many of its values, and then compared whole.
_HASHED_VALUES = 16
# Most of what a key is made of, and so looked for first.
_SCALARS = frozenset({int, float, bool, str, NoneType})


@dataclass(frozen=True)
class _Entry:
    """A result, with the arrays that it and its arguments keep in memory, by their ids."""

    key: Hashable
    result: Any
    arrays: dict[int, NDArray[Any]]


@dataclass
class _Job:
    """One use of a memo, with the ids and the size of the arrays that it has found or added."""

    memo: "Memo"
    touched: set[int] = field(default_factory=set)
    bytes: int = 0
    latest: tuple[Hashable, Any] = (None, None)

    def touch(self, entry: _Entry) -> None:
        self.bytes += sum(entry.arrays[new].nbytes for new in entry.arrays.keys() - self.touched)
        self.touched.update(entry.arrays)


_job: ContextVar[_Job | None] = ContextVar("job", default=None)


class Memo:
    """Remembers calls, for any number of threads. Beyond its room, it forgets the least recent.

    Attributes:
        bytes: What the arrays that it holds took when they came in.
    """

    def __init__(self, megabytes: float = _MEGABYTES) -> None:
        self._room = int(megabytes * 2**20)
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._holders: Counter[int] = Counter()
        self._lock = threading.Lock()
        self.bytes = 0

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Serves this thread's calls for one job. A use within a use is part of the same job.

        A job stops adding once its work outgrows the room. Otherwise it would push out its own
        first results, and the next like it would find none.
        """
        job = _job.get()
        token = _job.set(job if job and job.memo is self else _Job(self))
        try:
            yield
        finally:
            _job.reset(token)

    def _call(self, job: _Job, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        key = _key((function, arguments))
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(entry.key)
                job.touch(entry)
                return entry.result
        result = function(*arguments)
        if job.bytes >= self._room:
            return result
        entry = _Entry(key, result, _arrays_in((function, arguments, result)))
        job.touch(entry)
        return self._add(entry).result if job.bytes <= self._room else result

    def _add(self, entry: _Entry) -> _Entry:
        """Returns the entry that stands, which is another thread's if that came first."""
        with self._lock:
            standing = self._entries.setdefault(entry.key, entry)
            if standing is entry:
                held = self.bytes + self._hold(entry, 1)
                while held > self._room:
                    held += self._hold(self._entries.popitem(last=False)[1], -1)
                self.bytes = held
            return standing

    def _hold(self, entry: _Entry, change: int) -> int:
        """Returns the change in bytes. An array that several entries hold is counted once."""
        size = 0
        for identity, array in entry.arrays.items():
            before = self._holders.pop(identity, 0)
            if before + change:
                self._holders[identity] = before + change
            if not (before and before + change):
                size += array.nbytes
        return change * size


def shared(function: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
    """Calls a function, unless the memo in use has its result.

    It must depend on its arguments alone, and on its object if it is a method.
    """
    if (job := _job.get()) is None:
        return function(*arguments)
    return cast(_Result, job.memo._call(job, function, arguments))


def shared_in_job(function: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
    """As `shared`, for work that no other job repeats. A job keeps only the latest such result."""
    if (job := _job.get()) is None:
        return function(*arguments)
    key = _key((function, arguments))
    if job.latest[0] != key:
        job.latest = key, function(*arguments)
    return cast(_Result, job.latest[1])


class _Bits:
    """An array as a key."""

    __slots__ = ("_array", "_hash")

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        sample = array.flat[:: array.size // _HASHED_VALUES + 1]
        self._hash = hash((array.shape, array.dtype, sample.tobytes()))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Bits) or self._hash != other._hash:
            return False
        one, another = self._array, other._array
        is_alike = one.shape == another.shape and one.dtype == another.dtype
        return one is another or (is_alike and one.tobytes() == another.tobytes())


def _key(value: Any) -> Any:
    """Arrays, containers and dataclasses count by what they hold, and the rest as themselves."""
    if type(value) in _SCALARS:
        return value
    if isinstance(value, np.ndarray):
        return _Bits(value)
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    if isinstance(value, dict):
        return _key(list(value.items()))
    if isinstance(value, MethodType):
        return value.__func__, _key(value.__self__)
    if isinstance(value, slice):
        return slice, value.start, value.stop, value.step
    if (names := getattr(type(value), "__dataclass_fields__", None)) is not None:
        return type(value), *(_key(getattr(value, name)) for name in names)
    return value


def _arrays_in(root: object) -> dict[int, NDArray[Any]]:
    """The arrays whose memory an object keeps, by their ids."""
    arrays = {}
    seen = set()
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if type(value) in _SCALARS or id(value) in seen or isinstance(value, type | Enum):
            continue
        seen.add(id(value))
        if isinstance(value, np.ndarray):
            owner = value.base if isinstance(value.base, np.ndarray) else value
            arrays[id(owner)] = owner
        elif isinstance(value, list | tuple):
            waiting += value
        elif isinstance(value, dict):
            waiting += value.values()
        elif isinstance(value, MethodType):
            waiting.append(value.__self__)
        elif not callable(value):
            waiting += getattr(value, "__dict__", {}).values()
    return arrays
