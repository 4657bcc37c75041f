"""Price: online learning over a fixed set of candidate offers (Algorithm 1, Theorem 5.2).

    Algorithm 1  w ← w · (1 + δ·g),   δ = √(ln K / N), on an ε-net with ε = 1 / (L·√N)
    AdaHedge     w ∝ exp(η · Σ g),    η = ln K / Δ, where Δ sums the mixability gaps so far

g is the revenue that a candidate would have earned, divided by `max_bid`. AdaHedge is from de
Rooij, van Erven, Grünwald and Koolen, "Follow the Leader If You Can, Hedge If You Must" (2014).
A learner's state is one flat array, so that it can be stored anywhere.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..forecasting.arrays import Floats
from ..forecasting.errors import ArgumentError

# Neighbouring prices are a tenth apart. More candidates would take longer to learn.
_PRICES = 64
_PRICE_RANGE = 500
# The noise at a bid of 0, in standard deviations; under masking, the power of b / p.
_STEEPNESS = np.array([1.0, 2.0, 4.0, 8.0, 16.0])
# Every order reads and rewrites one weight for each price in the net.
_MAX_NET = 200_000
# The sum of 1/n has no bound, so it is cut off here.
_COUNTED_ORDERS = 100
# Beside a fixed price. Steeper noise earns up to a quarter more, and turns away bids just below it.
_FIXED_STEEPNESS = 1.5
# A new market draws among so many prices, up to this part of `max_bid`, at this steepness. There
# are several so that no buyer knows its own.
_OPENING_PRICES = 5
_HIGHEST_OPENING = 0.1
_OPENING_STEEPNESS = 2.0

OPENING_BUYERS = 10
"""A market keeps its opening offers for so many buyers: more than one account can count as."""


@dataclass(frozen=True)
class Offers:
    """Candidate (price, noise scale) pairs, by rising price. Any unit of money will do."""

    prices: Floats
    noise_scales: Floats
    max_bid: float

    @classmethod
    def grid(
        cls, prices: Floats, max_bid: float, noise_scale: float | None, *, masking: bool = False
    ) -> "Offers":
        """Each price with the fixed `noise_scale`, or if that is `None` with a range of them."""
        if noise_scale is not None:
            return cls(prices, np.full(len(prices), float(noise_scale)), max_bid)
        repeated = np.repeat(prices, len(_STEEPNESS))
        scales = np.tile(_STEEPNESS, len(prices))
        if not masking:
            scales = scales * max_bid / np.where(repeated > 0, repeated, max_bid)
        return cls(repeated, scales, max_bid)

    @classmethod
    def fixed(
        cls, price: float, max_bid: float, noise_scale: float | None, *, masking: bool = False
    ) -> "Offers":
        """One offer, so that the same order always costs the same."""
        if noise_scale is None:
            noise_scale = _FIXED_STEEPNESS * (max_bid / price if price and not masking else 1)
        return cls.grid(np.array([price]), max_bid, noise_scale)

    def only(self, offer: int) -> "Offers":
        return Offers(self.prices[[offer]], self.noise_scales[[offer]], self.max_bid)

    def __len__(self) -> int:
        return len(self.prices)


class Learner(Protocol):
    """Learns which offer earns the most, from what each would have earned."""

    def prices(self, max_bid: float) -> Floats:
        """The candidate prices, rising."""

    def start(self, candidates: int) -> Floats:
        """The state before any buyer."""

    def weights(self, state: Floats) -> Floats:
        """The probability of making each offer."""

    def update(self, state: Floats, revenues: Floats) -> Floats:
        """The state after a buyer who would have brought these revenues, each in [0, 1]."""


@dataclass(frozen=True)
class AdaHedge:
    """Needs no horizon and no scale. The state is Δ, then each candidate's total revenue."""

    def prices(self, max_bid: float) -> Floats:
        return np.geomspace(max_bid / _PRICE_RANGE, max_bid, _PRICES, dtype=np.float64)

    def start(self, candidates: int) -> Floats:
        return np.zeros(1 + candidates)

    def weights(self, state: Floats) -> Floats:
        return self._mix(state[0], state[1:])[0]

    def opening_weights(self, candidates: int) -> Floats:
        """For the first `OPENING_BUYERS`, on a grid of its own prices.

        `weights` starts even over a 500-fold range, and then follows each early buyer. Putting
        these in its place adds at most those buyers' revenue to the regret.
        """
        weights = np.zeros(candidates).reshape(_PRICES, -1)
        prices = np.flatnonzero(self.prices(1) <= _HIGHEST_OPENING)[-_OPENING_PRICES:]
        learns_noise = weights.shape[1] > 1
        steepness = _STEEPNESS.searchsorted(_OPENING_STEEPNESS) if learns_noise else 0
        weights[prices, steepness] = 1 / len(prices)
        return weights.ravel()

    def update(self, state: Floats, revenues: Floats) -> Floats:
        gap = state[0]
        totals = state[1:]
        weights, before = self._mix(gap, totals)
        _, after = self._mix(gap, totals + revenues)
        gap += max(0.0, after - before - float(weights @ revenues))
        return np.concatenate([[gap], totals + revenues])

    @staticmethod
    def _mix(gap: float, totals: Floats) -> tuple[Floats, float]:
        """The weights, and the soft maximum of the totals, at the rate that `gap` sets."""
        best = float(totals.max())
        if gap == 0 or len(totals) == 1:
            return (totals == best) / np.count_nonzero(totals == best), best
        rate = math.log(len(totals)) / gap
        weights = np.exp(rate * (totals - best))
        return weights / weights.sum(), best + math.log(weights.mean()) / rate


@dataclass(frozen=True)
class MultiplicativeWeights:
    """Algorithm 1 as written. The state is ln w, which cannot overflow.

    Attributes:
        buyers: N, the number of buyers expected.
        lipschitz: L, the most that revenue changes for one unit of price.
        unit: One unit of money, in the numbers that prices are given in. ε is in such units.
    """

    buyers: int
    lipschitz: float = 1.0
    unit: float = 1.0

    @property
    def epsilon(self) -> float:
        return self.unit / (self.lipschitz * math.sqrt(self.buyers))

    def delta(self, candidates: int) -> float:
        return math.sqrt(math.log(candidates) / self.buyers)

    def prices(self, max_bid: float) -> Floats:
        """A minimal ε-net of [0, max_bid]."""
        size = math.ceil(max_bid / (2 * self.epsilon))
        if size > _MAX_NET:
            raise ArgumentError(
                "expected_buyers",
                f"The ε-net would hold {size:,} prices, and {_MAX_NET:,} is the most. "
                "Lower expected_buyers, lipschitz or max_bid.",
            )
        return (np.arange(size, dtype=np.float64) + 0.5) * (max_bid / size)

    def start(self, candidates: int) -> Floats:
        return np.zeros(candidates)

    def weights(self, state: Floats) -> Floats:
        weights: Floats = np.exp(state - state.max())
        return weights / float(weights.sum())

    def update(self, state: Floats, revenues: Floats) -> Floats:
        return state + np.log1p(self.delta(len(state)) * revenues)


def draw_offer(weights: Floats, quantile: float) -> int:
    """The candidate at this quantile, in [0, 1), of the weights."""
    cumulative = np.cumsum(weights)
    return int(np.searchsorted(cumulative[:-1], quantile * cumulative[-1], side="right"))


def influence(earlier_orders: int) -> float:
    """How much an order counts, given the account's earlier ones in the same time window.

    The n-th counts 1/n and none counts after the 100th, so one account weighs less than 5.2 buyers.
    """
    return 1 / (earlier_orders + 1) if earlier_orders < _COUNTED_ORDERS else 0.0
