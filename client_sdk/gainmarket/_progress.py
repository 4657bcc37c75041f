"""A progress bar for long uploads."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# A smaller upload is over before a bar could be read.
_FEWEST_VALUES_FOR_A_BAR = 1_000_000


@contextmanager
def progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    """Yields a function that takes the number of values sent so far."""
    if wanted is None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        wanted = is_watched and total >= _FEWEST_VALUES_FOR_A_BAR
    if not wanted:
        yield lambda sent: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(f"Uploading {total:,} values", total=total)
        yield lambda sent: bar.update(task, completed=sent)
