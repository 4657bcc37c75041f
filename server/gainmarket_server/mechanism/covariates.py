"""The sellers' streams that a pretrained model may read, just as one rung has them.

It reads a few that are known ahead, for the steps that were sold. They are those that give the
most of the measured gain, which are also those that the division pays.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..forecasting.arrays import Floats, Ints
from ..forecasting.pretrained.blend import WithStreams
from ..forecasting.pretrained.query import (
    MOST_COVARIATES,
    MOST_STEPS,
    Query,
    as_covariate,
    rows_read,
)
from ..forecasting.series.kept_streams import KeptStream
from ..forecasting.series.stream_set import series_of
from ..forecasting.series.task import SeriesTask
from .allocation import Allocation
from .division.games import Game, weighted_parts, worth
from .ladder import Ladder
from .noise import KeyedNoise

# A stream that adds less than this part of the gain is not worth the time that it takes.
_LEAST_PART = 0.03


@dataclass(frozen=True)
class Covariates:
    """Small and picklable, so that it serves a fit's updates too.

    Attributes:
        labelled: That of the fitted task.
        gains, shares: As in `WithStreams`.
    """

    streams: Sequence[tuple[KeptStream, Allocation]]
    rung: int
    labelled: int
    gains: Floats
    shares: Floats

    @classmethod
    def of(cls, ladder: Ladder[SeriesTask], rung: int) -> "Covariates | None":
        """Choose them, if there are any."""
        task = ladder.task
        sold = [fit.wanted for fit, level in ladder.levels(rung) if level is not None]
        # Or a buyer would be billed for a feeble model's gain, and get a strong one's.
        if not sold or not ladder.model.is_default:
            return None
        is_sold = np.isin(np.arange(len(task.ages)), np.concatenate(sold))
        blocks = [player.block for player in ladder.design.players]
        is_stale = np.array([series_of(block).staleness > 0 for block in blocks])
        # Given a series that stops short of the steps, Chronos does worse than without it.
        covers = is_sold & ~np.logical_or.accumulate(is_stale & is_sold, axis=1)
        covers &= task.ages <= MOST_STEPS
        if not covers.any():
            return None
        game = ladder.game(rung)
        team = _best_few(game, covers.sum(axis=1))
        if not team:
            return None
        is_read = np.logical_and.reduce(covers[list(team)])
        gains, shares = np.zeros((2, len(is_read)))
        for rows, (part, _) in zip(sold, weighted_parts(game), strict=True):
            theirs, whole = part.worths([team, frozenset(range(game.size))]).clip(0, 1)
            gains[rows] = whole
            shares[rows] = min(theirs / whole, 1) * is_read[rows] if whole else 0
        if not shares.any():
            return None
        positions = {stream.key: position for position, stream in enumerate(task.streams)}
        streams = []
        for player in sorted(team):
            position = positions[blocks[player].stream.key]
            kept = KeptStream.of(position, task.streams[position], blocks[player], 0, task.labelled)
            streams.append((kept, ladder.allocations[player]))
        return cls(streams, rung, task.labelled, gains, shares)

    def added_to(self, alone: Query, task: SeriesTask, noise: KeyedNoise) -> WithStreams:
        """Read them in the fitted task or a later one, no further than the last step sold."""
        steps = int(task.ages[self.shares > 0].max())
        covariates = []
        for kept, allocation in self.streams:
            stream = task.streams[kept.position]
            block = kept.block(stream, 0, self.labelled).rows(rows_read(task, steps))
            noisy = allocation.degrade(block, [self.rung], noise)[0]
            covariates.append(as_covariate(stream, noisy, steps))
        return WithStreams(alone.with_covariates(covariates), self.gains, self.shares)


def _best_few(game: Game, reaches: Ints) -> frozenset[int]:
    """Add whichever player adds the most, of those that cover as many steps as the first."""
    least = _LEAST_PART * worth(game, range(game.size))
    team = frozenset[int]()
    reach = 1
    while len(team) < MOST_COVARIATES:
        teams = [team | {n} for n in np.flatnonzero(reaches >= reach).tolist() if n not in team]
        worths = game.worths(teams)
        if not teams or worths.max() <= worth(game, team) + least:
            break
        team = teams[int(worths.argmax())]
        reach = min(reaches[player] for player in team)
    return team
