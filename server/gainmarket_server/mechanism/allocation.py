"""Allocation: how a stream is degraded for a bid b below the price p (Examples 4.1 and 4.2).

    Gaussian noise     X + σ·sd(X)·N(0, 1),  σ = noise_scale · max(0, p − b) / max_bid
    Bernoulli masking  B(θ)·X,               θ = min(b / p, 1) ^ noise_scale

Both are taken at a fixed ladder of rungs, noisiest first and clean last. A bid reaches a rung if
the formula would give it data at least that good.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..forecasting.arrays import Floats
from ..forecasting.blocks import Block
from .noise import KeyedNoise
from .pricing import Offers

# In standard deviations of the stream. Closer rungs would cost more fits and move little money.
NOISE_LEVELS = np.array([8, 4, 2, 1.4, 1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.125, 0.0625, 0])
KEPT_FRACTIONS = np.array([0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1])
RUNGS = len(NOISE_LEVELS)
CLEAN = RUNGS - 1


class Allocation(Protocol):
    """A degradation that leaves each value's expectation as it was."""

    def lowest_bids(self, offers: Offers) -> Floats:
        """(offers, rungs): the lowest bid that reaches each rung, before the reserve."""

    def variances(self, block: Block) -> Floats:
        """(rungs, lags): the mean variance that each rung adds."""

    def degrade(self, block: Block, rungs: Sequence[int], noise: KeyedNoise) -> Floats:
        """(rungs, lags, rows): the block as each of these rungs has it."""


@dataclass(frozen=True)
class GaussianNoise:
    """Adds normal noise, in proportion to the stream's standard deviation."""

    def lowest_bids(self, offers: Offers) -> Floats:
        scales = offers.noise_scales[:, None]
        discounts = NOISE_LEVELS * offers.max_bid / np.where(scales > 0, scales, 1)
        return np.where(scales > 0, offers.prices[:, None] - discounts, 0)

    def variances(self, block: Block) -> Floats:
        return np.repeat(NOISE_LEVELS[:, None] ** 2, len(block.values), axis=1)

    def degrade(self, block: Block, rungs: Sequence[int], noise: KeyedNoise) -> Floats:
        deviations = [NOISE_LEVELS[rung] * block.deviation for rung in rungs]
        return (
            block.values
            + noise.gaussian(block.stream.key, block.times, deviations) / block.deviation
        )


@dataclass(frozen=True)
class BernoulliMask:
    """Kept values are divided by θ, which tells a model nothing and keeps their expectation.

    Attributes:
        scaled: Whether θ follows the offer's noise scale. If not, it is the paper's b / p.
    """

    scaled: bool = True

    def lowest_bids(self, offers: Offers) -> Floats:
        scales = offers.noise_scales[:, None] if self.scaled else np.ones((1, 1))
        fractions = KEPT_FRACTIONS ** (1 / np.where(scales > 0, scales, 1))
        return np.where(scales > 0, offers.prices[:, None] * fractions, 0)

    def variances(self, block: Block) -> Floats:
        return np.outer(
            1 / KEPT_FRACTIONS - 1, np.nanmean((block.values - block.zero) ** 2, axis=1)
        )

    def degrade(self, block: Block, rungs: Sequence[int], noise: KeyedNoise) -> Floats:
        kept = KEPT_FRACTIONS[list(rungs), None, None]
        mask = noise.uniform(block.stream.key, block.times) < kept
        degraded: Floats = (block.values - block.zero) * mask / kept + block.zero
        return degraded


@dataclass(frozen=True)
class KeyedAllocation:
    """An allocation with the market's noise, in the form that model fitting takes."""

    allocation: Allocation
    noise: KeyedNoise

    def variances(self, block: Block) -> Floats:
        return self.allocation.variances(block)

    def degrade(self, block: Block, levels: Sequence[int]) -> Floats:
        return self.allocation.degrade(block, levels, self.noise)


def _masking_for_bits(values: Floats) -> Allocation:
    are_bits = ((values == 0) | (values == 1) | np.isnan(values)).all()
    # One noise scale cannot suit both formulas, so here it governs the Gaussian one alone.
    return BernoulliMask(scaled=False) if are_bits else GaussianNoise()


AllocationRule = Callable[[Floats], Allocation]
"""Picks a stream's allocation from its raw values on the labelled rows."""

ALLOCATIONS: dict[str, AllocationRule] = {
    "gaussian": lambda values: GaussianNoise(),
    "masking": lambda values: BernoulliMask(),
    "mixed": _masking_for_bits,
}
