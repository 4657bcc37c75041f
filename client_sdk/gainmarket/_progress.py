"""A progress bar for long uploads and batches."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

# A smaller upload or batch is over before a bar could be read.
_FEWEST_VALUES_FOR_A_BAR = 1_000_000
_FEWEST_SERIES_FOR_A_BAR = 10

_Show = Callable[[int], object]


def upload_bar(values: int, wanted: bool | None) -> AbstractContextManager[_Show]:
    return _bar(f"Uploading {values:,} values", values, _FEWEST_VALUES_FOR_A_BAR, wanted)


def series_bar(action: str, series: int, wanted: bool | None) -> AbstractContextManager[_Show]:
    return _bar(f"{action} {series:,} series", series, _FEWEST_SERIES_FOR_A_BAR, wanted)


@contextmanager
def _bar(title: str, total: int, fewest: int, wanted: bool | None) -> Iterator[_Show]:
    """Yields a function that takes how many are done so far."""
    if wanted is None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        wanted = is_watched and total >= fewest
    if not wanted:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)
