"""Group commit: calls that arrive while one transaction runs all share the next."""

import copy
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Generic, TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass
class _Waiter(Generic[_Job, _Result]):
    """A caller. It is woken when its job is done, or to lead the next group."""

    job: _Job
    woken: threading.Lock = field(default_factory=threading.Lock)
    is_done: bool = False
    follower: "_Waiter[_Job, _Result] | None" = None
    result: _Result | None = None
    error: BaseException | None = None

    def wake_follower(self) -> None:
        if self.follower is not None:
            self.follower.woken.release()


class GroupCommit(Generic[_Job, _Result]):
    """Runs jobs in groups of up to `most`, one group at a time, on the thread of its first caller.

    No job waits for a group to fill, so a lone one runs at once. `run` returns a result for each
    job. If it raises, so does every caller in the group.
    """

    def __init__(
        self, run: Callable[[Sequence[_Job]], Sequence[_Result | None]], most: int
    ) -> None:
        self._run = run
        self._most = most
        # It starts with the group that is running, if one is.
        self._queue: list[_Waiter[_Job, _Result]] = []
        self._lock = threading.Lock()

    def submit(self, job: _Job) -> _Result | None:
        waiter = _Waiter[_Job, _Result](job)
        waiter.woken.acquire()
        with self._lock:
            self._queue.append(waiter)
            is_first = len(self._queue) == 1
        if not is_first:
            waiter.woken.acquire()
        if not waiter.is_done:
            self._lead()
        waiter.wake_follower()
        if waiter.error is not None:
            # Each thread that raises an exception adds to its traceback.
            raise copy.copy(waiter.error)
        return waiter.result

    def _lead(self) -> None:
        with self._lock:
            group = self._queue[: self._most]
        try:
            results = self._run([waiter.job for waiter in group])
            for waiter, result in zip(group, results, strict=True):
                waiter.result = result
        except BaseException as error:
            for waiter in group:
                waiter.error = error
        finally:
            self._hand_over(group)

    def _hand_over(self, group: list[_Waiter[_Job, _Result]]) -> None:
        # Each wakes the next. Woken all at once, they would spend their time queuing for the GIL.
        for waiter, follower in zip_longest(group, group[1:]):
            waiter.is_done = True
            waiter.follower = follower
        with self._lock:
            del self._queue[: len(group)]
            next_leader = self._queue[:1]
        for waiter in next_leader:
            waiter.woken.release()
