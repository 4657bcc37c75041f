"""How independent pieces of work are handed out. The caller does not care where they run."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

_Result = TypeVar("_Result")


class Runner(Protocol):
    """Runs jobs, here or elsewhere."""

    def __call__(self, jobs: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
        """Each job's result, in order. Jobs can be pickled. It may raise, to abandon the work."""


def run_here(jobs: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    return (job() for job in jobs)
