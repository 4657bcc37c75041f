"""A stream's columns in a fit, and the noise that a fit is told to expect in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .arrays import Floats, Ints
from .task import Stream


@dataclass(frozen=True)
class Block:
    """A stream ready for a fit: gaps filled, and in units of its own standard deviation."""

    stream: Stream
    values: Floats
    mean: float
    deviation: float
    span: slice = field(default_factory=lambda: slice(None))

    def rows(self, rows: slice) -> "Block":
        """Some rows of a whole block."""
        return Block(self.stream, self.values[:, rows], self.mean, self.deviation, rows)

    @property
    def times(self) -> Ints:
        return self.stream.times[self.stream.lags[:, self.span]]

    @property
    def zero(self) -> float:
        """Where a raw value of 0 lies in these units."""
        return -self.mean / self.deviation


class Degradation(Protocol):
    """The noise in one stream at each of several levels. The caller decides what they mean."""

    def variances(self, block: Block) -> Floats:
        """(levels, lags): the mean variance that each level adds."""

    def degrade(self, block: Block, levels: Sequence[int]) -> Floats:
        """(levels, lags, rows): the block with the noise of each of these levels."""


def mean_and_deviation(values: Floats) -> tuple[float, float] | None:
    """The mean and standard deviation, or `None` if the values do not vary."""
    seen = values[~np.isnan(values)]
    if len(seen) < 2:
        return None
    mean = float(seen.sum()) / len(seen)
    seen -= mean
    deviation = math.sqrt(float(np.einsum("i,i", seen, seen)) / len(seen))
    return (mean, deviation) if deviation > max(1e-13 * abs(mean), 1e-150) else None


def clip_wanted_rows(block: Block, labelled: int) -> Block:
    """Keep the rows to predict near the scored ones, so one wild value cannot wreck a purchase."""
    low = np.fmin.reduce(block.values[0, :labelled])
    high = np.fmax.reduce(block.values[0, :labelled])
    wanted = block.values[:, labelled:]
    wanted.clip(2 * low - high, 2 * high - low, out=wanted)
    return block
