"""A stream's columns in a fit, and the noise that a fit is told to expect in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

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
