"""One fixed step, such as five minutes or two weeks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..series import Times
from .fit import HOUR, Counts, Fit, Mask, commonest

# As a fraction of the step: room for a logger that stamps its readings a little early or late.
_JITTER = 0.05
# Whole hours are no jitter: they come from a clock change, or from months of unequal length.
_MOST_JITTER = HOUR // 2


@dataclass(frozen=True)
class Even:
    """A slot at `origin`, and at every whole number of steps from it."""

    step: int
    origin: int
    bits: float = 0

    def fit(self, times: Times) -> Fit:
        steps, is_whole = _in_steps(times, self.step)
        jittered = np.count_nonzero(np.diff(times)[is_whole] % self.step)
        return Fit(~is_whole, steps[is_whole] - 1, int(jittered))

    def after(self, time: int, count: int) -> Times:
        passed = (time + _tolerance(self.step) - self.origin) // self.step
        first = self.origin + (passed + 1) * self.step
        if first + count * self.step > np.iinfo(np.int64).max:
            raise OverflowError
        return first + self.step * np.arange(count, dtype=np.int64)


def even_rhythms(times: Times) -> Iterator[Even]:
    lengths = np.sort(np.diff(times))
    # Jitter hides the step from the mode but not the median. Many gaps hide it from both.
    for step in dict.fromkeys([lengths[len(lengths) // 2], commonest(lengths), lengths[0]]):
        _, is_whole = _in_steps(times, step)
        is_exact = np.diff(times) % step == 0
        # The origin is not simply the last time, which may be a stray, or a little late.
        is_trusted = is_exact if is_exact.mean() > 1 / 2 else is_whole
        yield Even(int(step), origin=int(times[1:][is_trusted][-1]))


def _in_steps(times: Times, step: int) -> tuple[Counts, Mask]:
    """The nearest number of steps from each time to the next, and whether that is near enough."""
    lengths = np.diff(times)
    steps = np.maximum((lengths + step // 2) // step, 1)
    return steps, np.abs(lengths - steps * step) <= _tolerance(step)


def _tolerance(step: int) -> int:
    return min(int(_JITTER * step), _MOST_JITTER)
