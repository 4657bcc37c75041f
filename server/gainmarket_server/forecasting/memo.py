"""Work that orders share, such as filtering the same streams at the same times.

A result is found again by its function's arguments, compared bit for bit, so a memo changes no
number. Nothing that goes into a call or comes out of it may be changed afterwards.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import Enum
from itertools import count
from types import MethodType
from typing import Any, TypeVar, TypeVarTuple, cast

import numpy as np
from numpy.typing import NDArray

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")
# A year of hours on 20 streams needs about 10 for each filter and noise level that its orders use.
_MEGABYTES = 128
# A full memo is cleared down to this part, so that it seldom has to sort its entries.
_FULL_AFTER_CLEARING = 0.8
# An array is hashed by so many of its values, and then compared whole.
_HASHED_VALUES = 16


@dataclass
class _Entry:
    """A result, with the arrays that it and its arguments keep in memory, by their ids."""

    result: object
    arrays: dict[int, NDArray[Any]]
    last_used: int


class Memo:
    """Remembers calls, for one thread. It forgets the least recent beyond so many megabytes.

    Attributes:
        bytes: What the arrays that it holds took when they came in.
    """

    def __init__(self, megabytes: float = _MEGABYTES) -> None:
        self._room = int(megabytes * 2**20)
        self._entries: dict[Hashable, _Entry] = {}
        self._holders: Counter[int] = Counter()
        self._latest: dict[object, tuple[Hashable, object]] = {}
        self._calls = count()
        self._job_start = 0
        self._last_forgotten = -1
        self.bytes = 0

    def call(self, function: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
        """`function` must depend on its arguments alone, and on its object if it is a method."""
        return self._find((function, *arguments), lambda: function(*arguments))

    def latest(
        self, function: Callable[[*_Arguments], _Result], *arguments: *_Arguments
    ) -> _Result:
        """As `call`, for work that is repeated at once or never: only its last result is kept."""
        if not self._room:
            return function(*arguments)
        key = _key(arguments)
        if function not in self._latest or self._latest[function][0] != key:
            self._latest[function] = key, function(*arguments)
        return cast(_Result, self._latest[function][1])

    def first(self, likeness: object, value: _Result) -> _Result:
        """The first value of this likeness. An object that is no dataclass equals only itself."""
        return self._find((Memo.first, likeness), lambda: value)

    def end_job(self) -> bool:
        """Forgets the `latest` results. Says whether all else since the last job could be kept."""
        has_fitted = self._last_forgotten < self._job_start
        self._job_start = next(self._calls)
        self._latest.clear()
        return has_fitted

    def _find(self, source: object, make: Callable[[], _Result]) -> _Result:
        if not self._room:
            return make()
        key = _key(source)
        if (entry := self._entries.get(key)) is None:
            result = make()
            arrays = _arrays_in((source, result))
            entry = self._entries[key] = _Entry(result, arrays, next(self._calls))
            self._hold(arrays, 1)
            self._make_room()
        entry.last_used = next(self._calls)
        return cast(_Result, entry.result)

    def _make_room(self) -> None:
        if self.bytes <= self._room:
            return
        for key, entry in sorted(self._entries.items(), key=lambda item: item[1].last_used):
            del self._entries[key]
            self._last_forgotten = entry.last_used
            self._hold(entry.arrays, -1)
            if self.bytes <= _FULL_AFTER_CLEARING * self._room:
                return

    def _hold(self, arrays: dict[int, NDArray[Any]], change: int) -> None:
        """An array that several entries hold is counted once."""
        for identity, array in arrays.items():
            before = self._holders.pop(identity, 0)
            if before + change:
                self._holders[identity] = before + change
            if not (before and before + change):
                self.bytes += change * array.nbytes


NO_MEMO = Memo(megabytes=0)
"""Remembers nothing, and so may be shared."""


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


def _key(value: Any) -> Hashable:
    """Arrays, containers and dataclasses count by what they hold, and the rest as themselves."""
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
    return cast(Hashable, value)


def _arrays_in(root: object) -> dict[int, NDArray[Any]]:
    """The arrays whose memory an object keeps, by their ids."""
    arrays = {}
    seen = set()
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if id(value) in seen or isinstance(value, type | Enum | Memo):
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
