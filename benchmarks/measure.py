"""Clocks, memory gauges and the rows of the table. Memory is read from Linux's /proc."""

import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Row:
    """`target` is a ceiling on `ratio`, unless `at_least`."""

    work: str
    measured: str
    beside: str = ""
    ratio: float | None = None
    target: float | None = None
    at_least: bool = False
    megabytes: float | None = None

    def __str__(self) -> str:
        cells = [self.work, self.measured, self.beside, "", "", "", ""]
        if self.ratio is not None:
            cells[3] = f"{self.ratio:.3g}×" if self.ratio < 1000 else f"{self.ratio:,.0f}×"
        if self.ratio is not None and self.target is not None:
            met = self.ratio >= self.target if self.at_least else self.ratio <= self.target
            cells[4:6] = (
                f"{'≥' if self.at_least else '≤'} {self.target:.3g}×",
                "yes" if met else "NO",
            )
        if self.megabytes is not None:
            cells[6] = f"{self.megabytes:,.0f} MB"
        return f"| {' | '.join(cells)} |"


def show(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(rounds: int, *measures: Callable[[], float]) -> list[float]:
    """The median of each, taken in turns so that a slow spell of the machine hits all alike."""
    results = [[measure() for measure in measures] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*results[1:], strict=True)]


def at_best_threads(work: Callable[[], object], rounds: int = 5) -> tuple[Callable[[], float], int]:
    """A measure of `work` at its fastest number of BLAS threads, and that number."""

    def with_threads(count: int) -> Callable[[], float]:
        def measure() -> float:
            with threadpool_limits(count):
                seconds = timed(work)
            # Idle BLAS threads spin for a while, which would slow whatever is measured next.
            time.sleep(0.15 * (count > 1))
            return seconds

        return measure

    measures = {count: with_threads(count) for count in {1, os.cpu_count() or 1}}
    _, best = min(zip(side_by_side(rounds, *measures.values()), measures, strict=True))
    return measures[best], best


class Memory:
    """A process's resident memory from now on, in megabytes."""

    def __init__(self, pid: int | None = None) -> None:
        self._folder = Path(f"/proc/{pid or 'self'}")
        (self._folder / "clear_refs").write_text("5")
        self.start = self._read("VmRSS")

    @property
    def peak(self) -> float:
        return self._read("VmHWM")

    @property
    def growth(self) -> float:
        return self.peak - self.start

    def _read(self, name: str) -> float:
        lines = (self._folder / "status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(name)) / 1024
