"""Algorithm 3 (Theorem 5.4): a Shapley share, less a penalty for being like the others.

    ψ(m) = φ(m) · f(Σ similarity(m, j) over j ≠ m),   f(x) = exp(−λx) in the paper

Replication cannot pay if and only if (c + 1)·f(x + c) ≤ f(x) for all x ≥ 0 and whole c ≥ 0
(Proposition 5.2). What the penalty takes is withheld.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...forecasting.arrays import Floats
from ...forecasting.errors import ArgumentError
from ..ladder import Ladder
from .rules import Sale, ShapleyRule, Shares
from .shapley import Effort

Similarity = Callable[[Floats], Floats]
"""From (streams, rows) to (streams, streams), in [0, 1]."""

Penalty = Callable[[float], float]

# More bins would tell histograms apart more finely, but leave each with few values.
_BINS = 32


def cosine_similarity(streams: Floats) -> Floats:
    """|⟨a, b⟩| / (‖a‖·‖b‖)."""
    unit = streams / np.linalg.norm(streams, axis=1, keepdims=True)
    similarity: Floats = np.minimum(np.abs(unit @ unit.T), 1)
    return similarity


def hellinger_similarity(streams: Floats) -> Floats:
    """1 − √(½·Σ(√p − √q)²), between histograms on bins that all the streams share."""
    edges = np.unique(np.quantile(streams, np.linspace(0, 1, _BINS + 1), method="lower"))
    counts = [np.bincount(np.searchsorted(edges, row), minlength=len(edges)) for row in streams]
    roots = np.sqrt(np.array(counts) / streams.shape[1])
    similarity: Floats = 1 - np.sqrt(np.sum((roots[:, None] - roots) ** 2, axis=2) / 2)
    return np.maximum(similarity, 0)


SIMILARITIES: dict[str, Similarity] = {
    "cosine": cosine_similarity,
    "hellinger": hellinger_similarity,
}

PENALTIES: dict[str, Callable[[float], Penalty]] = {
    "exponential": lambda rate: lambda x: math.exp(-rate * x),
    "stepped": lambda rate: lambda x: math.exp(-rate * math.floor(x + 1e-9)),
    "factorial": lambda rate: lambda x: math.exp(-rate / math.log(2) * math.lgamma(x + 2)),
}
"""Families of f, by λ. Each has f(0) = 1 and f(1) = exp(−λ), and is robust from λ = ln 2 up."""


def check_penalty(penalty: Penalty) -> None:
    """Refuse an f that breaks (c + 1)·f(x + c) ≤ f(x), or leaves [0, 1], on a fine grid."""
    for x in np.arange(0, 64, 1 / 16).tolist():
        if not 0 <= penalty(x) <= 1:
            raise ArgumentError(
                "penalty", f"The penalty f({x:g}) is {penalty(x):g}. Keep it within [0, 1]."
            )
        # One copy is the hardest case: halving at each step gives 2^c ≥ c + 1.
        if 2 * penalty(x + 1) > penalty(x) * (1 + 1e-9):
            raise ArgumentError(
                "penalty",
                f"Copying would pay, since (c + 1)·f(x + c) > f(x) at x = {x:g}, c = 1. "
                "Use a penalty that falls faster, such as a penalty_rate of ln 2 (0.6932) or more.",
            )


@dataclass(frozen=True)
class RobustRule:
    """Divides by Algorithm 3, and withholds what its penalty takes."""

    effort: Effort = field(default_factory=Effort)
    similarity: Similarity = cosine_similarity
    penalty: Penalty = field(default_factory=lambda: PENALTIES["exponential"](math.log(2)))

    def __post_init__(self) -> None:
        check_penalty(self.penalty)

    def record(self, ladder: Ladder, rung: int, owners: Sequence[int] | None = None) -> Sale:
        blocks = (player.block for player in ladder.design.players)
        rows = ladder.design.labelled
        samples = [np.nan_to_num(block.stream.freshest[rows], nan=block.mean) for block in blocks]
        return Sale.of(ladder, rung, samples, owners)

    def divide(self, sale: Sale) -> Shares:
        fair = ShapleyRule(self.effort).divide(sale)
        similarity = self.similarity(np.array(sale.samples))
        likeness = similarity.sum(axis=1) - np.diag(similarity)
        kept = np.array([self.penalty(max(0.0, float(x))) for x in likeness])
        return Shares(
            fair.paid * kept, fair.errors * kept, fair.paid * (1 - kept), fair.permutations
        )
